/* trio.h: a rig of three nodes, as a suite's fixture. Each test has a process, and so a rig, of its own. */
#pragma once

#include "tests/unit/peers/rig.h"

extern struct rig *rig;
extern struct node *n1, *n2, *n3;

/* None of them is started. */
void trio_new(void);
/* All are started and linked. */
void trio_linked(void);
void trio_free(void);

/* archivist.h: a client that takes one backup after another, through any node.
 *
 * Each finished file is loaded as a restore would, and goes into the history as one read of every key, at
 * some instant between the backup's first command and the reply to that. */
#pragma once

#include "tests/sim/stage.h"

struct archivist;

struct archivist *archivist_new(struct stage *stage, struct dice *dice);
void archivist_free(struct archivist *archivist);
void archivist_tick(struct archivist *archivist);
/* Drops the backup under way. */
void archivist_leave(struct archivist *archivist);

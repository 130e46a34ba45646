/* planner.h: works out where each segment's copies should be, and which of them is its home. It uses no I/O.
 *
 * Among the members with a share, the numbers of copies differ by one at most, and so do those of homes. It
 * starts from the replicas as they are, and changes no more of them than that takes. */
#pragma once

#include "coordinator/ledger/ledger.h"

/* Appends the goals of an ENTRY_PLAN. Some member must have a share. */
void planner_plan(const struct ledger *ledger, struct buf *goals);

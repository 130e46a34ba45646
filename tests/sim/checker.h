/* checker.h: decides whether a history is strictly serializable. */
#pragma once

#include "tests/sim/history.h"

enum verdict {
    VERDICT_SERIALIZABLE,
    VERDICT_VIOLATED,
    VERDICT_UNDECIDED, /* Too many unknown outcomes to search them all. */
};

/* Looks for one order of the operations that respects real time and each connection's order, and in which the
 * model gives every reply. If there is one, `*end` is the state after it. If not, `why` shows how far any
 * order gets. */
enum verdict check_history(const struct history *history, struct model *end, struct buf *why);

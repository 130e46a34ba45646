/* front.h: stands in for the coordinator. It implements txn.h, stores nothing, and ends transactions as told.
 *
 * A step's result is the status "+NAME KEY". The linker takes these functions in place of the library's. */
#pragma once

#include "base/buf.h"
#include "base/list.h"
#include "coordinator/txn.h"

struct front {
    struct list started;

    bool stalled;                    /* Transactions stay under way. */
    unsigned restarts;               /* Each program is first started this many times in vain. */
    const char *bad_key;             /* A transaction with a step on this key ends in ... */
    enum txn_outcome outcome;        /* ... this. */
    enum txn_outcome commit_outcome; /* Of an interactive transaction that is not doomed. */
    size_t result_bytes;             /* If not 0, each result is a bulk string this long. */

    /* What committed, as "set a, get b; incr c@2; ", with the database after the @ unless it is 0.
     * Statements are there too, between "begin; " and "commit; " or "rollback; ". */
    struct buf history;
    size_t attempts, commits, most_steps, unwatches;
};

/* Ends the transactions that have been started, and says whether there were any. */
bool front_turn(struct front *front);

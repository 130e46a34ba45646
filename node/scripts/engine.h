/* engine.h: what the scripts of one node share: the texts, the interpreters, and the loop's time. */
#pragma once

#include "coordinator/txn.h"
#include "node/scripts/shelf.h"
#include "node/scripts/vm.h"

struct script_stats {
    uint64_t runs, restarts, stopped; /* The last by a limit, or by SCRIPT KILL. */
};

struct script_engine {
    struct io *io;
    uint64_t time_limit_ms;
    struct script_shelf shelf;
    struct vm_pool vms;
    struct script_stats stats;

    struct list queue;    /* Of tickets. The first has waited longest. */
    uint64_t spent_us[2]; /* In this turn: by scripts that did not have to queue, and by those that did. */
    uint64_t warned_until_ms;
};

/* A script's claim on the loop. */
struct script_ticket {
    struct list link; /* In the queue, or in no list. */
    struct txn *txn;
};

/* `broadcast` may be NULL. */
struct script_engine *script_engine_new(struct io *io, struct broadcast *broadcast, uint64_t time_limit_ms);
/* After every session. */
void script_engine_free(struct script_engine *engine);
/* At the end of each turn. */
void script_engine_turn(struct script_engine *engine);

/* The rest is for a program's `plan`. */

/* False if scripts have had their share of this turn. The transaction is then suspended until the next. */
bool script_engine_admit(struct script_engine *engine, struct script_ticket *ticket);
/* Before a slice. One instruction on a large string or table may outlast a lease, so the other nodes are
 * warned if the interpreter could hold one. */
void script_engine_warn(struct script_engine *engine, const struct vm *vm);
/* Ends what was admitted. With `wants_more` the transaction is suspended, and goes to the back of the queue.
 */
void script_engine_release(struct script_engine *engine, struct script_ticket *ticket, uint64_t spent_us,
                           bool wants_more);

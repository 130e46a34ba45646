/* teller.h: a client of the workload that runs interactive transactions, with savepoints and rollbacks.
 *
 * A transaction that commits is one operation. One that does not must still have seen the store at one
 * instant, with its own writes: that is an operation too, whose writes go when it ends. */
#pragma once

#include "tests/sim/client.h"
#include "tests/sim/stage.h"

enum statement_kind {
    STATEMENT_BEGIN,
    STATEMENT_ORDER,
    STATEMENT_SAVEPOINT,
    STATEMENT_ROLLBACK_TO,
    STATEMENT_COMMIT,
    STATEMENT_ROLLBACK,
};

struct statement {
    enum statement_kind kind;
    struct order order;
    uint32_t savepoint;
};

struct teller {
    struct stage *stage;
    size_t number, node;
    uint32_t think_ms;
    struct client *client; /* NULL between connections. */
    struct client *admin;  /* Asks for checkpoints, and never looks at the replies. */
    size_t last_done;      /* In the history. */
    VEC(struct statement) sent;
    size_t answered;
    uint64_t act_at_us; /* When it sends again, or gives up waiting. */

    /* Of the transaction, if one is open. */
    bool open, doomed, will_commit, has_paused, bare;
    uint32_t statements_left, savepoint_count;
    struct receipt receipt;
    struct operation operation;
};

/* Sends or gives up, if it is time to. It ends its transaction even when the stage rests. */
void teller_tick(struct teller *teller);
/* Closes the connections and frees what the teller holds; it may go on later. */
void teller_leave(struct teller *teller);

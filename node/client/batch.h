/* batch.h: runs the commands that a connection has sent as one transaction, and answers in order (rule T4).
 *
 * The session fills the batch while it is open, then runs it until it is empty. A *unit* is what succeeds or
 * fails as one: a command, a WATCH, a COMMIT, or an EXEC with all that it queued. Inside BEGIN, what would
 * have been a transaction is a statement of the open one. */
#pragma once

#include "base/io.h"
#include "node/client/crowding.h"
#include "node/client/savepoints.h"
#include "node/client/watchlist.h"
#include "node/commands/command.h"
#include "node/pubsub/post.h"
#include "node/resp/reader.h"

#define ERROR_NOT_RUN "ERR unavailable: not run, because an earlier command on this connection failed"

/* A command that has passed the checks of its row. */
struct order {
    const struct command *command;
    struct request request;
};

struct batch_call;
struct batch_unit;
struct script_runner;

struct batch_hooks {
    struct io *io;
    const struct reader *reader; /* Holds the arguments until the batch is empty. */
    struct buf *output;
    struct session *session;                   /* For `local` commands. */
    void (*finished)(struct session *session); /* A transaction has ended, so the batch may be run again; or
                                                  has blocked. */
};

struct batch {
    struct batch_hooks hooks;
    struct txn *txn;

    VEC(struct batch_unit) units;
    VEC(struct batch_call) calls;
    size_t answered;     /* Units. */
    struct buf text;     /* Replies that are known already, and wait for the units before them. */
    size_t text_written; /* Bytes of it that are in the output. */
    bool closed;         /* Its last unit runs alone, and what follows depends on the outcome. */

    bool writes; /* It holds a command that may write. */

    bool running;
    uint64_t started_us;
    size_t running_units, running_calls, planned_calls;
    size_t max_units; /* In one transaction. It shrinks to find the unit to blame for a refusal. */
    bool failing;     /* An outcome was unknown or unavailable. Units fail until the session resets this. */
    bool blocked;     /* The command under way waits for an element, or for an owner. */
    bool abandoned;   /* Such a command got no reply, because its client had hung up. */

    struct footprint footprint;

    struct watchlist watchlist;
    struct savepoints savepoints;
    struct post post;
    struct script_runner *scripts; /* NULL unless the running transaction has any. */
};

void batch_init(struct batch *batch, struct front *front, const struct batch_hooks *hooks);
/* A transaction under way may still commit. */
void batch_free(struct batch *batch);
/* Gives back spare memory, if the batch is empty. */
void batch_trim(struct batch *batch);

static inline bool batch_empty(const struct batch *batch) {
    return batch->units.count == 0;
}

/* Whether a transaction runs, or the messages of one are on their way. */
static inline bool batch_under_way(const struct batch *batch) {
    return batch->running || post_holds_output(&batch->post);
}

/* Where a reply that needs no transaction goes, to keep its place in the order. */
static inline struct buf *batch_text(struct batch *batch) {
    return batch_empty(batch) ? batch->hooks.output : &batch->text;
}

/* A `local` command added here runs once everything before it has been answered. */
void batch_add(struct batch *batch, struct order order, uint8_t db, bool resp3);
/* Starts an EXEC, which checks and ends the watch. Its commands follow, by batch_add_to_exec(). */
void batch_add_exec(struct batch *batch, bool resp3);
void batch_add_to_exec(struct batch *batch, struct order order, uint8_t db, bool resp3);
/* Copies the keys. */
void batch_add_watch(struct batch *batch, uint8_t db, size_t count, const struct slice *keys);
void batch_unwatch(struct batch *batch);

/* Whether BEGIN is in force for what is added next. Whatever begins or ends it closes the batch. */
static inline bool batch_interactive(const struct batch *batch) {
    return txn_interactive(batch->txn);
}

/* These two are for when everything before them has been answered. Outside BEGIN the second does nothing. */
void batch_begin_interactive(struct batch *batch);
void batch_roll_back(struct batch *batch);
void batch_add_commit(struct batch *batch);
/* Returns true, having written the error, if the interactive transaction has been rolled back. */
bool batch_tell_aborted(const struct batch *batch, struct buf *out);
/* Runs a `local` command now, unless an aborted transaction bars it. */
void batch_run_local(struct batch *batch, struct order order, struct buf *out);

/* Starts a transaction for the next units, or answers at once those that need none. */
void batch_run(struct batch *batch);

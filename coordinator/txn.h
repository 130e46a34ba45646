/* txn.h: runs a program of steps as one transaction, on whichever nodes own its keys.
 *
 * The front retries by itself whatever surely did not commit, so a program may be started many times, and
 * has no effect of its own until it is told the outcome. Callbacks never run from inside these calls. */
#pragma once

#include "base/ids.h"
#include "base/slice.h"

struct front;
/* One per connection, reused for one transaction after another. */
struct txn;

/* An operation that reads a whole segment has it loaded only if it has arguments. Without, it may count. */
enum step_kind {
    STEP_READ,          /* Locks the key for sharing. The operation must change nothing. */
    STEP_WRITE,         /* Locks the key exclusively. */
    STEP_WATCH,         /* Registers the key under the connection's watch. No operation runs. */
    STEP_CHECK_WATCH,   /* Locks the key; ends all in TXN_WATCH_FAILED if it changed. No operation runs. */
    STEP_SURVEY,        /* Reads a segment's committed keys without a lock. Only among its own kind. */
    STEP_SEGMENT_READ,  /* Locks the whole segment, and changes nothing. */
    STEP_SEGMENT_WRITE, /* Locks the whole segment. */
    STEP_CHECKPOINT, /* Waits for a new image of the segment. No operation runs. Only among its own kind. */
    STEP_WAIT,       /* Only through txn_await(). */
    STEP_RESTORE,    /* A STEP_SEGMENT_WRITE of the restore whose run is argv[1], in decimal (rule D2). */
    STEP_KIND_COUNT,
};

struct step_spec {
    enum step_kind kind;
    uint8_t db;
    bool resp3;
    uint32_t target; /* Of a step on a key, the key's index in argv. Otherwise the segment. */
    size_t argc;
    const struct slice *argv; /* Copied. The owner gives them to the node's step_run_fn. */
};

enum txn_outcome {
    TXN_COMMITTED,
    TXN_UNKNOWN, /* It may have committed, or may yet. With each outcome below, it surely has no effect. */
    TXN_UNAVAILABLE,
    TXN_WATCH_FAILED,
    TXN_TOO_LARGE, /* Past `result_limit_bytes` or LIMIT_TRANSACTION_BYTES on one owner. */
    TXN_NO_SPACE,
    TXN_DAMAGED,
    TXN_NO_MEMORY,
    TXN_ABORTED,     /* Of an interactive transaction: it is rolled back whole. */
    TXN_TIMED_OUT,   /* This and the next two end a wait. */
    TXN_INTERRUPTED, /* `why` is the error given to txn_unblock(). */
    TXN_ABANDONED,   /* See txn_hang_up(). */
    TXN_GIVEN_UP,    /* See txn_give_up(). */
    TXN_OUTCOME_COUNT,
};

struct txn_program {
    /* Adds steps. Round 0 starts an attempt from scratch; each later round comes when all earlier steps
     * have their results. Steps on one key run in the order added. Returns true if no round follows, which
     * saves a round trip. A round may add no steps. */
    bool (*plan)(void *ctx, struct txn *txn, uint32_t round);
    /* `why` says what failed, for the client; NULL if committed, and only then are there results. The
     * callback may start the next transaction or free the txn. */
    void (*finish)(void *ctx, struct txn *txn, enum txn_outcome outcome, const char *why);
    /* The transaction has begun to wait for others, or for an owner. Once before `finish`, at most. */
    void (*on_block)(void *ctx);
};

struct txn *txn_new(struct front *front, const struct txn_program *program, void *ctx);
/* At any time but inside `plan`. A transaction under way may still commit. Ends the watch. */
void txn_free(struct txn *txn);
/* None may be under way. */
void txn_start(struct txn *txn, size_t result_limit_bytes);

/* Only inside `plan`. Returns the step's number, counted from 0 in each attempt. */
uint32_t txn_add_step(struct txn *txn, const struct step_spec *spec);
/* In the last round, if its steps are the transaction's only writes, and are on one key that is locked
 * exclusively already. The other owners are then let go before the commit, and take no part in it. */
void txn_shed_readers(struct txn *txn);
/* Only inside `plan`. */
uint32_t txn_segment_count(const struct txn *txn);
/* Only inside `plan`, which then returns false: the program waits for something that is not a step. The next
 * round comes after txn_resume(), or earlier if this one has steps. The time limit runs on. */
void txn_suspend(struct txn *txn);
/* Does nothing unless the transaction waits for it. */
void txn_resume(struct txn *txn);
/* What the step wrote. Borrowed until the callback returns. */
struct slice txn_result(const struct txn *txn, uint32_t step);
/* Only inside `plan`, which then returns false: the transaction is rolled back, and not repeated. */
void txn_give_up(struct txn *txn, const char *why);
/* Only inside `plan`, before anything that a node of release 0.1 would not understand (rule G1). If it is
 * false, `plan` returns false too, and the attempt is repeated while there is time. */
bool txn_require_upgrade(struct txn *txn);

struct txn_mark {
    size_t steps, bytes;
};
/* For a program with very many rounds. Both only inside `plan`, while every step has its result. The second
 * drops the results of the steps added since the mark, whose numbers are then used again. */
struct txn_mark txn_mark(const struct txn *txn);
void txn_forget_results(struct txn *txn, struct txn_mark mark);

/* False in a store of one node, and before there is a store. */
bool txn_may_span_owners(const struct txn *txn);
/* If it may: who owns the key at present, or 0. */
member_id txn_owner_of(const struct txn *txn, struct slice key);

/* Forgets every STEP_WATCH so far. No transaction may be under way. */
void txn_unwatch(struct txn *txn);

/* A transaction that *waits* is not finished by an attempt that finds nothing, or finds an owner away. It
 * holds no locks meanwhile, and starts another attempt when one of its keys may have something for it. */

/* What it waits for: any change, which wakes all; or its turn at a key that has this enum value_type. */
#define WANT_CHANGE 0U
#define WANT_TYPE(type) (1U + (unsigned)(type))

enum txn_turn {
    TURN_EMPTY,
    TURN_WRONG_TYPE,
    TURN_NOW,
    TURN_LATER, /* There are elements, but others came first. */
    TURN_KINDS,
};

/* Only inside round 0 of `plan`, in every attempt. The first one's timeout counts, and 0 is for ever. */
void txn_begin_wait(struct txn *txn, unsigned wanted, uint64_t timeout_ms);
/* Like txn_add_step(): locks the key, and takes a place in its line or keeps it. Every attempt awaits the
 * same keys in the same order, though it may stop early. */
uint32_t txn_await(struct txn *txn, uint8_t db, struct slice name);
/* With TURN_NOW, the key is locked exclusively. */
enum txn_turn txn_turn(const struct txn *txn, uint32_t step);
/* In the last round, which then adds no steps: no key has anything. Copies the note. */
void txn_block(struct txn *txn, struct slice note);
/* Likewise, after a TURN_LATER. */
void txn_defer(struct txn *txn);
/* Whether an earlier attempt has committed a txn_block(). If so, gives its note. */
bool txn_has_blocked(const struct txn *txn, struct slice *note);
/* Ends the wait in TXN_INTERRUPTED, or without an error in TXN_TIMED_OUT. False: there is none, or it may
 * have taken something already. */
bool txn_unblock(struct txn *txn, const char *error);
/* The client is gone, or may be: from now on every wait ends in TXN_ABANDONED rather than take or block. */
void txn_hang_up(struct txn *txn);

/* Begins an interactive transaction; none may be under way. Each txn_start() then runs a *statement*, which
 * keeps its locks, and whose TXN_COMMITTED only says that it has run. Its results rest on committed data, and
 * on one consistent state. A statement that fails ends in TXN_ABORTED, and so does every later one. */
void txn_begin(struct txn *txn);
bool txn_interactive(const struct txn *txn);
/* Why the interactive transaction has been rolled back, or NULL. That also happens between statements. */
const char *txn_doom(const struct txn *txn);

/* The rest is for between statements. */

/* Like txn_start() without a program: `finish` brings the outcome, and the transaction is over by then. */
void txn_commit(struct txn *txn);
void txn_rollback(struct txn *txn);
/* Rolls it back and dooms it, as a conflict would. */
void txn_abort(struct txn *txn, const char *why);
/* Savepoints count from 0. Returns the new one's number. */
size_t txn_savepoint(struct txn *txn);
/* Takes back the changes since that savepoint, and forgets the later ones. The locks stay. */
void txn_rollback_to(struct txn *txn, size_t savepoint);

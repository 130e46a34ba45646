/* transactions.c: MULTI, EXEC and WATCH; BEGIN, COMMIT and savepoints. The session's batch does the work. */
#include "node/client/limits.h"
#include "node/client/session.h"
#include "node/resp/args.h"
#include "node/resp/reply.h"

static void run_multi(struct session *session, size_t argc, const struct slice *argv, struct buf *out) {
    (void)argc;
    (void)argv;
    if (session->multi.open) {
        reply_error(out, "ERR MULTI calls can not be nested");
        return;
    }
    session->multi.open = true;
    session->multi.weight_before = session->reader.weight;
    reply_ok(out);
}

static void run_exec(struct session *session, size_t argc, const struct slice *argv, struct buf *out) {
    (void)argc;
    (void)argv;
    if (!session->multi.open) {
        reply_error(out, "ERR EXEC without MULTI");
    } else if (session->multi.doom != NULL) {
        reply_error(out, session->multi.doom);
        session_discard(session);
    } else if (session->batch.watchlist.doomed) {
        REACHED(session->server->io, "an EXEC is refused because a command failed under its WATCH");
        /* Not a null, which clients take for a conflict and retry by themselves. */
        reply_error(out, "ERR unavailable: not run, because its WATCH or a command since then failed");
        session_discard(session);
    } else {
        session_exec(session);
    }
}

static void run_discard(struct session *session, size_t argc, const struct slice *argv, struct buf *out) {
    (void)argc;
    (void)argv;
    if (!session->multi.open) {
        reply_error(out, "ERR DISCARD without MULTI");
        return;
    }
    session_discard(session);
    reply_ok(out);
}

static void run_watch(struct session *session, size_t argc, const struct slice *argv, struct buf *out) {
    if (session->multi.open) {
        reply_error(out, "ERR WATCH inside MULTI is not allowed");
        return;
    }
    batch_add_watch(&session->batch, session->db, argc - 1, argv + 1);
}

static void run_unwatch(struct session *session, size_t argc, const struct slice *argv, struct buf *out) {
    (void)argc;
    (void)argv;
    batch_unwatch(&session->batch);
    reply_ok(out);
}

static void run_begin(struct session *session, size_t argc, const struct slice *argv, struct buf *out) {
    (void)argc;
    (void)argv;
    if (batch_interactive(&session->batch)) {
        reply_error(out, "ERR BEGIN calls can not be nested: use SAVEPOINT");
        return;
    }
    batch_begin_interactive(&session->batch);
    reply_ok(out);
}

static bool require_begin(const struct session *session, const char *name, struct buf *out) {
    if (batch_interactive(&session->batch)) return true;
    reply_errorf(out, "ERR %s without BEGIN", name);
    return false;
}

static void run_commit(struct session *session, size_t argc, const struct slice *argv, struct buf *out) {
    (void)argc;
    (void)argv;
    if (require_begin(session, "COMMIT", out)) batch_add_commit(&session->batch);
}

static void run_savepoint(struct session *session, size_t argc, const struct slice *argv, struct buf *out) {
    (void)argc;
    struct batch *batch = &session->batch;
    if (!require_begin(session, "SAVEPOINT", out)) return;
    if (argv[1].len > SAVEPOINT_NAME_BYTES) {
        reply_errorf(out, "ERR too large: a savepoint's name has %d bytes at most", SAVEPOINT_NAME_BYTES);
    } else if (savepoints_count(&batch->savepoints) == SAVEPOINTS) {
        reply_errorf(out, "ERR too large: a transaction has %d savepoints at most", SAVEPOINTS);
    } else {
        post_savepoint(&batch->post, savepoints_count(&batch->savepoints));
        savepoints_add(&batch->savepoints, batch->txn, argv[1]);
        reply_ok(out);
    }
}

static void roll_back_to(struct batch *batch, struct slice name, struct buf *out) {
    if (batch_tell_aborted(batch, out)) return;
    if (savepoints_return_to(&batch->savepoints, batch->txn, name)) {
        post_rollback_to(&batch->post, savepoints_count(&batch->savepoints) - 1);
        reply_ok(out);
    } else {
        reply_errorf(out, "ERR no such savepoint '%.*s'", ARG_QUOTED(name));
    }
}

static void run_rollback(struct session *session, size_t argc, const struct slice *argv, struct buf *out) {
    if (argc != 1 && (argc != 3 || !arg_is(argv[1], "to"))) {
        reply_error(out, ERROR_SYNTAX);
        return;
    }
    if (!require_begin(session, "ROLLBACK", out)) return;
    if (argc == 3) {
        roll_back_to(&session->batch, argv[2], out);
        return;
    }
    batch_roll_back(&session->batch);
    reply_ok(out);
}

static const struct command rows[] = {
    {.name = "begin",
     .arity = 1,
     .flags = COMMAND_FAST | COMMAND_ALONE | COMMAND_NO_MULTI,
     .group = GROUP_TRANSACTIONS,
     .local = run_begin,
     .summary =
         "Starts a transaction whose commands run at once and lock their keys, until COMMIT or ROLLBACK."},
    {.name = "commit",
     .arity = 1,
     .flags = COMMAND_NO_MULTI | COMMAND_ENDS_BEGIN,
     .group = GROUP_TRANSACTIONS,
     .local = run_commit,
     .summary = "Makes all changes since BEGIN durable and visible at once, or answers ABORTED."},
    {.name = "discard",
     .arity = 1,
     .flags = COMMAND_FAST | COMMAND_UNQUEUED,
     .group = GROUP_TRANSACTIONS,
     .local = run_discard,
     .summary = "Drops the queued commands, and ends the watch."},
    {.name = "exec",
     .arity = 1,
     .flags = COMMAND_UNQUEUED,
     .group = GROUP_TRANSACTIONS,
     .local = run_exec,
     .summary = "Runs the queued commands as one transaction, on whichever nodes own their keys.",
     .differences = "Queued commands that touch no key, such as CLIENT SETNAME, run after the commit."},
    {.name = "multi",
     .arity = 1,
     .flags = COMMAND_FAST | COMMAND_UNQUEUED | COMMAND_NO_BEGIN,
     .group = GROUP_TRANSACTIONS,
     .local = run_multi,
     .summary = "Queues the commands that follow, until EXEC or DISCARD."},
    {.name = "rollback",
     .arity = -1,
     .flags = COMMAND_ALONE | COMMAND_NO_MULTI | COMMAND_ENDS_BEGIN,
     .group = GROUP_TRANSACTIONS,
     .local = run_rollback,
     .arguments = "[TO name]",
     .summary =
         "Takes back all changes since BEGIN and ends the transaction, or only those since a savepoint."},
    {.name = "savepoint",
     .arity = 2,
     .flags = COMMAND_FAST | COMMAND_ALONE | COMMAND_NO_MULTI,
     .group = GROUP_TRANSACTIONS,
     .local = run_savepoint,
     .arguments = "name",
     .summary = "Names the present state of the transaction, for ROLLBACK TO."},
    {.name = "unwatch",
     .arity = 1,
     .flags = COMMAND_FAST,
     .group = GROUP_TRANSACTIONS,
     .local = run_unwatch,
     .summary = "Forgets all watched keys."},
    {.name = "watch",
     .arity = -2,
     .flags = COMMAND_FAST | COMMAND_UNQUEUED | COMMAND_NO_BEGIN,
     .keys = KEYS_ALL,
     .group = GROUP_TRANSACTIONS,
     .local = run_watch,
     .arguments = "key [key ...]",
     .summary = "Makes the next EXEC return null if one of the keys changes or expires first.",
     .differences = "EXEC also returns null if a key's segment has moved or its owner has restarted."},
};

const struct command_family transaction_commands = COMMAND_FAMILY(rows);

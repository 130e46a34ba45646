/* transactions.c: MULTI, EXEC and WATCH. The session queues, and its batch runs. */
#include "node/client/session.h"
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
    } else if (session->batch.watch_doomed) {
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

static const struct command rows[] = {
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
     .flags = COMMAND_FAST | COMMAND_UNQUEUED,
     .group = GROUP_TRANSACTIONS,
     .local = run_multi,
     .summary = "Queues the commands that follow, until EXEC or DISCARD."},
    {.name = "unwatch",
     .arity = 1,
     .flags = COMMAND_FAST,
     .group = GROUP_TRANSACTIONS,
     .local = run_unwatch,
     .summary = "Forgets all watched keys."},
    {.name = "watch",
     .arity = -2,
     .flags = COMMAND_FAST | COMMAND_UNQUEUED,
     .keys = KEYS_ALL,
     .group = GROUP_TRANSACTIONS,
     .local = run_watch,
     .arguments = "key [key ...]",
     .summary = "Makes the next EXEC return null if one of the keys changes or expires first.",
     .differences = "EXEC also returns null if a key's segment has moved or its owner has restarted."},
};

const struct command_family transaction_commands = COMMAND_FAMILY(rows);

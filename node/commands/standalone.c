/* standalone.c: the answers by which every node looks to a client like one standalone Redis. */
#include "node/client/session.h"
#include "node/commands/help.h"
#include "node/resp/args.h"
#include "node/resp/reply.h"

#define CLUSTER_SUMMARY "Fails as in a standalone Redis."

static void run_role(struct session *session, size_t argc, const struct slice *argv, struct buf *out) {
    (void)session;
    (void)argc;
    (void)argv;
    reply_array(out, 3);
    reply_bulk_text(out, "master");
    reply_integer(out, 0);
    reply_array(out, 0);
}

static void run_wait(struct session *session, size_t argc, const struct slice *argv, struct buf *out) {
    (void)argc;
    const struct server *server = session->server;
    int64_t replicas;
    int64_t timeout_ms;
    if (!arg_int64(argv[1], &replicas)) {
        reply_error(out, ERROR_NOT_INTEGER);
    } else if (!arg_int64(argv[2], &timeout_ms)) {
        reply_error(out, "ERR timeout is not an integer or out of range");
    } else if (timeout_ms < 0) {
        reply_error(out, "ERR timeout is negative");
    } else if (session->batch.failing) {
        reply_error(out, ERROR_NOT_RUN);
    } else {
        /* Promise P1: in a cluster, what was acknowledged is on the disk of one more node at least. */
        reply_integer(out, server->view.member_count(server->view_ctx) > 1);
    }
}

/* Clients that try cluster mode first know this text, and fall back on a plain connection. */
static void run_cluster(struct session *session, size_t argc, const struct slice *argv, struct buf *out) {
    (void)session;
    (void)argc;
    (void)argv;
    reply_error(out, "ERR This instance has cluster support disabled");
}

static void run_function_flush(struct session *session, size_t argc, const struct slice *argv,
                               struct buf *out) {
    (void)session;
    if (argc == 2 || (argc == 3 && (arg_is(argv[2], "sync") || arg_is(argv[2], "async")))) {
        reply_ok(out);
    } else {
        reply_error(out, "ERR FUNCTION FLUSH only supports SYNC|ASYNC option");
    }
}

static void run_function_list(struct session *session, size_t argc, const struct slice *argv,
                              struct buf *out) {
    (void)session;
    for (size_t i = 2; i < argc; i++) {
        if (arg_is(argv[i], "libraryname") && i + 1 < argc) {
            i++;
        } else if (!arg_is(argv[i], "withcode")) {
            reply_error(out, ERROR_SYNTAX);
            return;
        }
    }
    reply_array(out, 0);
}

static const struct command function_rows[] = {
    {.name = "function|flush",
     .arity = -2,
     .group = GROUP_SERVER,
     .local = run_function_flush,
     .arguments = "[ASYNC | SYNC]",
     .summary = "Returns OK, since no function can be loaded."},
    HELP_ROW("function", GROUP_SERVER),
    {.name = "function|list",
     .arity = -2,
     .group = GROUP_SERVER,
     .local = run_function_list,
     .arguments = "[LIBRARYNAME pattern] [WITHCODE]",
     .summary = "Returns an empty list."},
};
static const struct command_family function_subcommands = COMMAND_FAMILY(function_rows);

static const struct command rows[] = {
    {.name = "asking",
     .arity = 1,
     .flags = COMMAND_FAST,
     .group = GROUP_SERVER,
     .local = run_cluster,
     .summary = CLUSTER_SUMMARY},
    {.name = "cluster",
     .arity = -2,
     .group = GROUP_SERVER,
     .local = run_cluster,
     .arguments = "subcommand [argument ...]",
     .summary = CLUSTER_SUMMARY,
     .differences = "Use a client that is not in cluster mode: every node serves every key."},
    {.name = "function",
     .arity = -2,
     .group = GROUP_SERVER,
     .subcommands = &function_subcommands,
     .summary = "Answers as a Redis with no functions does."},
    {.name = "readonly",
     .arity = 1,
     .flags = COMMAND_FAST,
     .group = GROUP_SERVER,
     .local = run_cluster,
     .summary = CLUSTER_SUMMARY},
    {.name = "readwrite",
     .arity = 1,
     .flags = COMMAND_FAST,
     .group = GROUP_SERVER,
     .local = run_cluster,
     .summary = CLUSTER_SUMMARY},
    {.name = "role",
     .arity = 1,
     .flags = COMMAND_FAST,
     .group = GROUP_SERVER,
     .local = run_role,
     .summary = "Returns `master`, since every node takes writes.",
     .differences = "It lists no replicas: REDOUBT STATUS has them."},
    {.name = "wait",
     .arity = 3,
     .flags = COMMAND_ALONE,
     .group = GROUP_SERVER,
     .local = run_wait,
     .arguments = "numreplicas timeout",
     .summary = "Returns how many further nodes surely have the acknowledged writes on disk.",
     .differences = "It never waits for more: the answer is 1 in a cluster, and 0 in a one-node store."},
};

const struct command_family standalone_commands = COMMAND_FAMILY(rows);

/* slowlog.c: SLOWLOG. */
#include "node/client/session.h"
#include "node/commands/help.h"
#include "node/resp/args.h"
#include "node/resp/reply.h"

#define DEFAULT_COUNT 10

static void run_get(struct session *session, size_t argc, const struct slice *argv, struct buf *out) {
    const struct slowlog *log = &session->server->slowlog;
    int64_t wanted = DEFAULT_COUNT;
    if (argc > 3) {
        reply_errorf(out, "ERR unknown subcommand or wrong number of arguments for '%.*s'. Try SLOWLOG HELP.",
                     ARG_QUOTED(argv[1]));
        return;
    }
    if (argc == 3 && (!arg_int64(argv[2], &wanted) || wanted < -1)) {
        reply_error(out, "ERR count should be greater than or equal to -1");
        return;
    }
    size_t count = wanted == -1 ? log->entries.count : min_u64((uint64_t)wanted, log->entries.count);
    reply_array(out, count);
    for (size_t i = 1; i <= count; i++)
        buf_add_slice(out, buf_slice(RING_AT(&log->entries, log->entries.count - i)));
}

static void run_len(struct session *session, size_t argc, const struct slice *argv, struct buf *out) {
    (void)argc;
    (void)argv;
    reply_integer(out, (int64_t)session->server->slowlog.entries.count);
}

static void run_reset(struct session *session, size_t argc, const struct slice *argv, struct buf *out) {
    (void)argc;
    (void)argv;
    slowlog_trim(&session->server->slowlog, 0);
    reply_ok(out);
}

static const struct command subcommand_rows[] = {
    {.name = "slowlog|get",
     .arity = -2,
     .flags = COMMAND_ADMIN | COMMAND_ALONE,
     .group = GROUP_SERVER,
     .local = run_get,
     .arguments = "[count]",
     .summary = "Returns this node's latest slow commands, newest first: 10, or with -1 all.",
     .differences =
         "The time includes waiting for other nodes and for the commit. A pipeline or an `EXEC` is one "
         "entry, which ends in `... (N more commands)`."},
    HELP_ROW("slowlog", GROUP_SERVER),
    {.name = "slowlog|len",
     .arity = 2,
     .flags = COMMAND_ADMIN | COMMAND_ALONE,
     .group = GROUP_SERVER,
     .local = run_len,
     .summary = "Counts the entries."},
    {.name = "slowlog|reset",
     .arity = 2,
     .flags = COMMAND_ADMIN | COMMAND_ALONE,
     .group = GROUP_SERVER,
     .local = run_reset,
     .summary = "Drops the entries."},
};
static const struct command_family subcommands = COMMAND_FAMILY(subcommand_rows);

static const struct command rows[] = {
    {.name = "slowlog",
     .arity = -2,
     .group = GROUP_SERVER,
     .subcommands = &subcommands,
     .summary = "Shows the commands that took long."},
};

const struct command_family slowlog_commands = COMMAND_FAMILY(rows);

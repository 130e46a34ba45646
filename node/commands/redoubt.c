/* redoubt.c: REDOUBT, the commands about segments and nodes. */
#include "node/backup/commands.h"
#include "node/client/session.h"
#include "node/commands/help.h"
#include "node/commands/keys_common.h"
#include "node/resp/args.h"
#include "node/resp/reply.h"

static bool plan_checkpoint(struct call *call) {
    for (uint32_t segment = 0; segment < call_segment_count(call); segment++) {
        call_segment_step(call, STEP_CHECKPOINT, segment, call->argc, call->argv);
    }
    return true;
}

static void reply_checkpoint(const struct call *call, struct buf *out) {
    (void)call;
    reply_ok(out);
}

static void run_locate(struct session *session, size_t argc, const struct slice *argv, struct buf *out) {
    (void)argc;
    const struct server *server = session->server;
    uint32_t segment;
    const char *owner;
    if (!server->view.locate(server->view_ctx, argv[2], &segment, &owner)) {
        reply_error(out, "ERR unavailable: this key's segment has no owner now; REDOUBT STATUS says why");
        return;
    }
    reply_array(out, 2);
    reply_integer(out, segment);
    reply_bulk_text(out, owner);
}

static void run_remove(struct session *session, size_t argc, const struct slice *argv, struct buf *out) {
    const struct server *server = session->server;
    if (argc > 4 || (argc == 4 && !arg_is(argv[3], "force"))) {
        reply_error(out, ERROR_SYNTAX);
        return;
    }
    struct err text;
    enum request_state state = server->view.remove(server->view_ctx, argv[2], argc == 4, &text);
    if (state == REQUEST_DONE) {
        reply_ok(out);
    } else if (state == REQUEST_UNDER_WAY) {
        reply_bulk_text(out, text.text);
    } else {
        reply_errorf(out, "ERR %s: %s", state == REQUEST_WAITS ? "unavailable" : "refused", text.text);
    }
}

static void run_status(struct session *session, size_t argc, const struct slice *argv, struct buf *out) {
    (void)argc;
    (void)argv;
    struct buf json = {0};
    session->server->view.status_json(session->server->view_ctx, &json);
    reply_bulk(out, buf_slice(&json));
    buf_free(&json);
}

/* For the commands that only the program's own subcommands send. */
#define OWN_USE (COMMAND_ADMIN | COMMAND_ALONE | COMMAND_NO_MULTI | COMMAND_NO_BEGIN)

static const struct command subcommand_rows[] = {
    {"redoubt|backup-begin", 2, OWN_USE, .group = GROUP_SERVER, .local = backup_run_begin,
     .summary = "For `redoubt backup`: has the nodes keep the present state for this connection."},
    {"redoubt|backup-read", 4, OWN_USE, .group = GROUP_SERVER, .local = backup_run_read,
     .arguments = "segment offset", .summary = "For `redoubt backup`: returns the next bytes of that state."},
    {.name = "redoubt|checkpoint",
     .arity = 2,
     .flags = COMMAND_ADMIN | COMMAND_ALONE | COMMAND_NO_MULTI | COMMAND_NO_BEGIN,
     .group = GROUP_SERVER,
     .plan = plan_checkpoint,
     .reply = reply_checkpoint,
     .summary = "Returns OK once every segment has a new image, without waiting for open transactions."},
    HELP_ROW("redoubt", GROUP_SERVER),
    {.name = "redoubt|locate",
     .arity = 3,
     .flags = COMMAND_FAST | COMMAND_ALONE,
     .group = GROUP_SERVER,
     .local = run_locate,
     .arguments = "key",
     .summary = "Returns the number of the key's segment, and the name of its owner."},
    {.name = "redoubt|remove",
     .arity = -3,
     .flags = COMMAND_ADMIN | COMMAND_ALONE | COMMAND_NO_MULTI | COMMAND_NO_BEGIN,
     .group = GROUP_SERVER,
     .local = run_remove,
     .arguments = "name [FORCE]",
     .summary = "Begins to remove a node, as `redoubt remove` does. Repeat it: it returns the progress, and "
                "at last OK."},
    {"redoubt|restore-clear", 4, OWN_USE, .group = GROUP_SERVER, .plan = restore_plan_clear,
     .reply = reply_ok_after_steps, .arguments = "run segment",
     .summary = "For `redoubt restore`: empties a segment."},
    {"redoubt|restore-count", 3, OWN_USE, .group = GROUP_SERVER, .plan = restore_plan_count,
     .reply = reply_sum_of_steps, .arguments = "run",
     .summary = "For `redoubt restore`: counts the keys of all databases."},
    {"redoubt|restore-load", -4, OWN_USE, .group = GROUP_SERVER, .plan = restore_plan_load,
     .reply = reply_ok_after_steps, .arguments = "run bytes [bytes ...]",
     .summary = "For `redoubt restore`: stores pieces of a backup, up to 256 MiB."},
    {"redoubt|restore-mark", 6, OWN_USE, .group = GROUP_SERVER, .local = restore_run_mark,
     .arguments = "old-run stage backup run",
     .summary = "For `redoubt restore`: replaces the store's mark, which keeps clients out."},
    {"redoubt|restore-state", 2, OWN_USE, .group = GROUP_SERVER, .local = restore_run_state,
     .summary =
         "For `redoubt restore`: returns the mark's stage, backup and run, and the number of segments."},
    {.name = "redoubt|status",
     .arity = 2,
     .flags = COMMAND_ALONE,
     .group = GROUP_SERVER,
     .local = run_status,
     .summary = "Returns the nodes, the segments and their health, as the JSON of `redoubt status --json`."},
};
static const struct command_family subcommands = COMMAND_FAMILY(subcommand_rows);

static const struct command rows[] = {
    {.name = "redoubt",
     .arity = -2,
     .group = GROUP_SERVER,
     .subcommands = &subcommands,
     .summary = "Shows and checkpoints segments."},
    {"restore.clear", 3, COMMAND_OPERATION, .group = GROUP_SERVER, .step = restore_step_clear},
    {"restore.count", 3, COMMAND_OPERATION, .group = GROUP_SERVER, .step = restore_step_count},
    {"restore.load", 3, COMMAND_OPERATION, .group = GROUP_SERVER, .step = restore_step_load},
};

const struct command_family redoubt_commands = COMMAND_FAMILY(rows);

#include "node/scripts/nested.h"

#include "node/client/limits.h"
#include "node/client/session.h"
#include "node/commands/absent.h"
#include "node/commands/table.h"
#include "node/resp/reply.h"

static bool is_one_of(const struct command *command, const char *const *names) {
    size_t len = strcspn(command->name, "|");
    for (; *names != NULL; names++) {
        if (slice_equal(slice_of(*names), (struct slice){command->name, len})) return true;
    }
    return false;
}

/* A `local` command may have effects that no rollback undoes, so only those known to have none are let in. */
static bool allowed(const struct command *command) {
    static const char *const harmless[] = {"command", "echo", "info", "ping", "select", "time", NULL};
    if (command->local != NULL) return is_one_of(command, harmless);
    return (command->flags & (COMMAND_ADMIN | COMMAND_NO_MULTI)) == 0 && command->group != GROUP_SCRIPTING &&
           (command->plan != NULL || command->step != NULL);
}

static bool has_effect(const struct command *command) {
    static const char *const publishing[] = {"publish", "spublish", NULL};
    return (command->flags & COMMAND_WRITE) != 0 || is_one_of(command, publishing);
}

const char *nested_begin(struct nested_call *nested, const struct call *outer, size_t argc,
                         const struct slice *argv, bool resp3) {
    const struct command *command = command_find(argv[0]);
    const char *parent = command != NULL && command->subcommands != NULL && argc > 1 ? command->name : NULL;
    if (parent != NULL) command = command_find_sub(command, argv[1]);
    if (command == NULL) {
        return command_is_absent(parent, argv[parent != NULL])
                   ? "ERR Unknown Redis command called from script: Redoubt does not offer it"
                   : "ERR Unknown Redis command called from script";
    }
    if (!command_accepts(command, argc) ||
        ((command->flags & COMMAND_LISTS) != 0 && argc > LISTED_ARGUMENTS)) {
        return "ERR Wrong number of args calling Redis command from script";
    }
    if (!allowed(command)) return "ERR This Redis command is not allowed from script";
    if (nested->read_only && has_effect(command)) {
        return "ERR Write commands are not allowed from read-only scripts.";
    }
    nested->wrote |= (command->flags & COMMAND_WRITE) != 0;
    nested->marked |= txn_mark(outer->txn).steps == 0;
    nested->command = command;
    nested->planned = false;
    nested->call = (struct call){.argc = argc,
                                 .argv = argv,
                                 .db = nested->db,
                                 .resp3 = resp3,
                                 .txn = outer->txn,
                                 .session = outer->session,
                                 .post = outer->post,
                                 .replies_early = true,
                                 .in_multi = true};
    return NULL;
}

/* The client's own session is left as it is: a script's SELECT ends with the script. */
static void run_local(struct nested_call *nested, struct buf *out) {
    const struct call *call = &nested->call;
    struct session stand_in = {.server = call->session->server, .db = nested->db, .resp3 = call->resp3};
    nested->command->local(&stand_in, call->argc, call->argv, out);
    nested->db = stand_in.db;
}

/* Returns true if the reply needs no further round. */
static bool plan(struct nested_call *nested) {
    const struct command *command = nested->command;
    struct call *call = &nested->call;
    uint32_t steps_before = call->step_count;
    if (command->plan != NULL) {
        nested->planned = command->plan(call);
        call->round += !nested->planned;
    } else {
        bool exclusive = (command->flags & COMMAND_WRITE) != 0 || nested->exclusive;
        call_whole_step(call, exclusive ? STEP_WRITE : STEP_READ, (uint32_t)command->keys.first);
        nested->planned = true;
    }
    return nested->planned && call->step_count == steps_before;
}

bool nested_continue(struct nested_call *nested, struct buf *out) {
    struct call *call = &nested->call;
    if (nested->command->local != NULL) {
        run_local(nested, out);
        return true;
    }
    if (!nested->planned && !plan(nested)) return false;
    call_write_reply(call, nested->command, out);
    if (call->step_count == 0) return true;
    /* Until the first command has had a round, steps of the calls before the script may lack results. */
    if (nested->marked) txn_forget_results(call->txn, nested->mark);
    nested->mark = txn_mark(call->txn);
    nested->marked = true;
    return true;
}

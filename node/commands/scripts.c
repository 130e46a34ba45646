/* scripts.c: EVAL and its relatives, and SCRIPT. All are programs, so they keep their order inside MULTI. */
#include "node/client/session.h"
#include "node/commands/help.h"
#include "node/resp/args.h"
#include "node/resp/reply.h"
#include "node/scripts/runner.h"
#include "node/scripts/shebang.h"

#define ERROR_NO_SCRIPT "NOSCRIPT No matching script. Please use EVAL."
#define ERROR_SCRIPT_SIZE "ERR too large: a script may have 4 MiB at most"
#define FIRST_KEY 3

static const char *check_key_count(const struct call *call, int64_t *count) {
    if (!arg_int64(call->argv[2], count)) return ERROR_NOT_INTEGER;
    if (*count < 0) return "ERR Number of keys can't be negative";
    if ((uint64_t)*count > call->argc - FIRST_KEY)
        return "ERR Number of keys can't be greater than number of args";
    return NULL;
}

/* Gives a reference. A script that is new enters the cache only once it has compiled. */
static struct script *script_with_text(struct script_runner *runner, struct slice text) {
    struct script_sha sha = script_sha_of(text, NULL, NULL);
    struct script *known = script_cache_find(&runner->engine->shelf.cache, &sha);
    return known != NULL ? script_retain(known) : script_new(&sha, text);
}

/* Takes the reference. False if the error is written instead. */
static bool start(struct script_runner *runner, const struct call *call, struct script *script,
                  bool read_only) {
    struct shebang shebang;
    bool valid = shebang_parse(script->text, &shebang, &runner->replies);
    if (valid && read_only && shebang.present && !shebang.no_writes) {
        reply_error(&runner->replies, "ERR Can not execute a script with write flag using *_ro command.");
        valid = false;
    }
    if (valid) {
        script_runner_start(runner, call, script, shebang.code, read_only || shebang.no_writes);
    } else {
        script_release(script);
    }
    return valid;
}

static bool plan_run(struct call *call, bool by_sha, bool read_only) {
    struct script_runner *runner = script_runner_of(call);
    struct script_shelf *shelf = &runner->engine->shelf;
    if (runner->script == NULL) {
        int64_t key_count;
        struct script_sha sha;
        if (by_sha && call->argv[1].len != SCRIPT_SHA_BYTES) return call_fail(call, ERROR_NO_SCRIPT);
        const char *error = check_key_count(call, &key_count);
        if (error != NULL) return call_fail(call, error);
        if (call->argv[1].len > SCRIPT_BYTES) return call_fail(call, ERROR_SCRIPT_SIZE);
        struct script *script = by_sha ? NULL : script_with_text(runner, call->argv[1]);
        if (by_sha && script_sha_parse(call->argv[1], &sha)) {
            const struct script_lookup *lookup = script_runner_fetch(runner, &sha);
            if (lookup == NULL) return false;
            if (lookup->found != NULL) script = script_retain(lookup->found);
        }
        if (script == NULL) {
            reply_error(&runner->replies, ERROR_NO_SCRIPT);
            return script_runner_end_call(runner, call);
        }
        if (!start(runner, call, script, read_only)) return script_runner_end_call(runner, call);
        script_runner_set_arguments(runner, (size_t)key_count, call->argc - FIRST_KEY,
                                    call->argv + FIRST_KEY);
    }
    bool was_compiled = runner->job.compiled, ended = script_runner_continue(runner, call);
    if (!by_sha && !was_compiled && runner->job.compiled)
        script_cache_add(&shelf->cache, runner->script, false);
    return ended && script_runner_end_call(runner, call);
}

static bool plan_eval(struct call *call) {
    return plan_run(call, false, false);
}

static bool plan_eval_ro(struct call *call) {
    return plan_run(call, false, true);
}

static bool plan_evalsha(struct call *call) {
    return plan_run(call, true, false);
}

static bool plan_evalsha_ro(struct call *call) {
    return plan_run(call, true, true);
}

/* A node that misses the text asks for it later, so its silence is no error. */
static bool plan_load(struct call *call) {
    struct script_runner *runner = script_runner_of(call);
    if (call->argv[2].len > SCRIPT_BYTES) return call_fail(call, ERROR_SCRIPT_SIZE);
    if (runner->script == NULL) {
        if (!start(runner, call, script_with_text(runner, call->argv[2]), false)) {
            return script_runner_end_call(runner, call);
        }
        runner->job.compile_only = true;
    }
    if (runner->vm != NULL && !script_runner_continue(runner, call)) return false;
    if (runner->job.compiled) {
        if (!shelf_load(&runner->engine->shelf, &runner->errand, call->txn, runner->script)) return false;
        reply_bulk_text(&runner->replies, runner->script->sha.hex);
    }
    return script_runner_end_call(runner, call);
}

static bool plan_exists(struct call *call) {
    struct script_runner *runner = script_runner_of(call);
    size_t count = call->argc - 2;
    const struct script_lookup *lookup = script_runner_check(runner, count, call->argv + 2);
    if (lookup == NULL) return false;
    reply_array(&runner->replies, count);
    for (size_t i = 0; i < count; i++) reply_integer(&runner->replies, lookup->known.data[i]);
    return script_runner_end_call(runner, call);
}

static bool plan_flush(struct call *call) {
    struct script_runner *runner = script_runner_of(call);
    if (call->argc > 3 ||
        (call->argc == 3 && !arg_is(call->argv[2], "sync") && !arg_is(call->argv[2], "async"))) {
        return call_fail(call, "ERR SCRIPT FLUSH only support SYNC|ASYNC option");
    }
    if (!shelf_flush(&runner->engine->shelf, &runner->errand, call->txn)) return false;
    if (runner->errand.failure.len > 0) {
        reply_errorf(&runner->replies, "ERR outcome unknown: %s", runner->errand.failure.data);
    } else {
        reply_ok(&runner->replies);
    }
    return script_runner_end_call(runner, call);
}

static void run_kill(struct session *session, size_t argc, const struct slice *argv, struct buf *out) {
    (void)argc;
    (void)argv;
    bool any = false;
    LIST_EACH(link, &session->server->sessions) {
        struct script_runner *runner = CONTAINER_OF(link, struct session, link)->batch.scripts;
        if (runner != NULL) any |= script_runner_kill(runner);
    }
    if (any) {
        reply_ok(out);
    } else {
        reply_error(out, "NOTBUSY No scripts in execution right now.");
    }
}

#define PROGRAM(function) .group = GROUP_SCRIPTING, .plan = (function), .reply = script_runner_reply
#define KEYS_AND_ARGUMENTS " numkeys [key ...] [arg ...]"

// clang-format off
static const struct command script_rows[] = {
    {"script|exists", -3, COMMAND_ALONE | COMMAND_LISTS, PROGRAM(plan_exists),
     .arguments = "sha1 [sha1 ...]", .summary = "Tells which of the scripts any node knows."},
    {"script|flush", -2, COMMAND_ALONE, PROGRAM(plan_flush),
     .arguments = "[ASYNC | SYNC]", .summary = "Makes all nodes forget their scripts."},
    HELP_ROW("script", GROUP_SCRIPTING),
    {"script|kill", 2, COMMAND_ALONE, .group = GROUP_SCRIPTING, .local = run_kill,
     .summary = "Stops this node's scripts that have run for 100 ms or more.",
     .differences = "One that has written is stopped too, and rolled back."},
    {"script|load", 3, COMMAND_ALONE, PROGRAM(plan_load),
     .arguments = "script", .summary = "Makes a script known on all nodes, and gives its SHA-1."},
};
static const struct command_family script_family = COMMAND_FAMILY(script_rows);

static const struct command rows[] = {
    {"eval", -3, COMMAND_ALONE, PROGRAM(plan_eval), .key_count_at = 2,
     .arguments = "script" KEYS_AND_ARGUMENTS, .summary = "Runs a Lua script as one transaction, on any keys.",
     .differences = "One that passes its time or memory limit is rolled back: see [scripts.md](scripts.md)."},
    {"eval_ro", -3, COMMAND_ALONE | COMMAND_READONLY, PROGRAM(plan_eval_ro), .key_count_at = 2,
     .arguments = "script" KEYS_AND_ARGUMENTS, .summary = "Runs a Lua script that may not write."},
    {"evalsha", -3, COMMAND_ALONE, PROGRAM(plan_evalsha), .key_count_at = 2,
     .arguments = "sha1" KEYS_AND_ARGUMENTS, .summary = "Runs a script that any node knows."},
    {"evalsha_ro", -3, COMMAND_ALONE | COMMAND_READONLY, PROGRAM(plan_evalsha_ro), .key_count_at = 2,
     .arguments = "sha1" KEYS_AND_ARGUMENTS, .summary = "Runs a known script that may not write."},
    {"script", -2, .group = GROUP_SCRIPTING, .subcommands = &script_family,
     .summary = "Manages the scripts that the nodes know."},
};
// clang-format on

const struct command_family script_commands = COMMAND_FAMILY(rows);

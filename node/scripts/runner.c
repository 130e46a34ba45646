#include "node/scripts/runner.h"

#include "base/limits.h"
#include "base/log.h"
#include "node/client/session.h"
#include "node/resp/reply.h"

#include <inttypes.h>
#include <stdio.h>

#define SLICE_US 1000
#define COMMANDS_PER_SLICE 256
/* A longer wait for one round is a lock, a failover or a recovery, and not the script's doing. */
#define COUNTED_WAIT_US 50000
#define KILLABLE_AFTER_US 100000

struct script_runner *script_runner_of(const struct call *call) {
    struct batch *batch = &call->session->batch;
    if (batch->scripts != NULL) return batch->scripts;
    struct script_runner *runner = batch->scripts = NEW(struct script_runner);
    runner->engine = call->session->server->scripts;
    runner->ticket.txn = call->txn;
    list_init(&runner->ticket.link);
    return runner;
}

static bool looked_up_before(const struct script_runner *runner) {
    return runner->lookups_used < runner->lookups.count;
}

static const struct script_lookup *take_lookup(struct script_runner *runner) {
    if (!looked_up_before(runner)) {
        struct shelf_errand *errand = &runner->errand;
        *VEC_PUSH(&runner->lookups) = (struct script_lookup){errand->found, buf_take(&errand->known)};
        errand->found = NULL;
    }
    return &runner->lookups.items[runner->lookups_used++];
}

const struct script_lookup *script_runner_fetch(struct script_runner *runner, const struct script_sha *sha) {
    bool done = looked_up_before(runner) ||
                shelf_fetch(&runner->engine->shelf, &runner->errand, runner->ticket.txn, sha);
    return done ? take_lookup(runner) : NULL;
}

const struct script_lookup *script_runner_check(struct script_runner *runner, size_t count,
                                                const struct slice *names) {
    bool done = looked_up_before(runner) ||
                shelf_check(&runner->engine->shelf, &runner->errand, runner->ticket.txn, count, names);
    return done ? take_lookup(runner) : NULL;
}

void script_runner_start(struct script_runner *runner, const struct call *call, struct script *script,
                         struct slice code, bool read_only) {
    struct script_engine *engine = runner->engine;
    runner->script = script;
    runner->job = (struct job){.script = script,
                               .code = code,
                               .client_resp3 = call->resp3,
                               .io = engine->io,
                               .reply = &runner->replies,
                               .log = &runner->log};
    runner->nested = (struct nested_call){
        .db = call->db, .read_only = read_only, .exclusive = script->contended && !read_only};
    runner->vm = vm_take(&engine->vms, job_run, &runner->job);
    runner->elapsed_us = runner->left_at_us = 0;
    runner->in_command = false;
    engine->stats.runs++;
}

void script_runner_set_arguments(struct script_runner *runner, size_t key_count, size_t argc,
                                 const struct slice *argv) {
    size_t bytes = 0;
    for (size_t i = 0; i < argc; i++) bytes += argv[i].len;
    struct slice *copies = runner->arguments = mem_alloc(argc * sizeof *copies + bytes + 1);
    char *at = (char *)(copies + argc);
    for (size_t i = 0; i < argc; at += argv[i++].len) {
        if (argv[i].len > 0) memcpy(at, argv[i].data, argv[i].len);
        copies[i] = (struct slice){at, argv[i].len};
    }
    runner->job.key_count = key_count;
    runner->job.argc = argc;
    runner->job.argv = copies;
}

static void drop_vm(struct script_runner *runner) {
    if (runner->vm != NULL) vm_give_back(runner->vm);
    runner->vm = NULL;
    free(runner->arguments);
    runner->arguments = NULL;
    VEC_FREE(&runner->job.command);
    buf_free(&runner->job.answer);
    list_remove(&runner->ticket.link);
}

static void drop_call(struct script_runner *runner) {
    drop_vm(runner);
    shelf_errand_clear(&runner->errand);
    script_release(runner->script);
    runner->script = NULL;
}

/* VM_WAITING means for a round. */
static enum vm_status run_slice(struct script_runner *runner, const struct call *call, uint64_t until_us) {
    struct job *job = &runner->job;
    for (int commands = 0; commands < COMMANDS_PER_SLICE; commands++) {
        if (runner->in_command && !nested_continue(&runner->nested, &job->answer)) return VM_WAITING;
        runner->in_command = false;
        if (commands > 1 && job->io->now_us(job->io) >= until_us) break;
        enum vm_status status = vm_resume(runner->vm, until_us);
        if (status != VM_WAITING) return status;
        buf_clear(&job->answer);
        const char *error =
            nested_begin(&runner->nested, call, job->command.count, job->command.items, job->resp3);
        if (error != NULL) reply_error(&job->answer, error);
        runner->in_command = error == NULL;
    }
    return VM_SLICE_OVER;
}

static bool stop(struct script_runner *runner, const char *why) {
    REACHED(runner->engine->io, "a script is stopped and rolled back");
    runner->engine->stats.stopped++;
    txn_give_up(runner->ticket.txn, why);
    return false;
}

static bool stop_at_limit(struct script_runner *runner, const char *what, uint64_t limit, const char *unit) {
    char why[128];
    (void)snprintf(why, sizeof why, "%s limit of %" PRIu64 " %s", what, limit, unit);
    return stop(runner, why);
}

bool script_runner_continue(struct script_runner *runner, const struct call *call) {
    struct script_engine *engine = runner->engine;
    uint64_t began_us = engine->io->now_us(engine->io);
    uint64_t away_us = runner->left_at_us != 0 ? began_us - runner->left_at_us : 0;
    runner->elapsed_us += min_u64(away_us, COUNTED_WAIT_US);
    runner->left_at_us = began_us;
    if (runner->killed) return stop(runner, "the script was killed by SCRIPT KILL");
    if (runner->elapsed_us / 1000 >= engine->time_limit_ms) {
        return stop_at_limit(runner, "the script passed its time", engine->time_limit_ms, "ms");
    }
    if (!script_engine_admit(engine, &runner->ticket)) return false;

    script_engine_warn(engine, runner->vm);
    enum vm_status status = run_slice(runner, call, began_us + SLICE_US);
    runner->left_at_us = engine->io->now_us(engine->io);
    runner->elapsed_us += runner->left_at_us - began_us;
    script_engine_release(engine, &runner->ticket, runner->left_at_us - began_us, status == VM_SLICE_OVER);
    call->session->batch.writes |= runner->nested.wrote;
    if (status == VM_WAITING || status == VM_SLICE_OVER) return false;

    /* At once, so that the other scripts of this turn find the memory free. */
    drop_vm(runner);
    if (status == VM_OVER_MEMORY) {
        return stop_at_limit(runner, "the script passed its memory", VM_MEMORY_BYTES / MIB, "MiB");
    }
    if (status == VM_POOL_OVER_MEMORY) {
        return stop_at_limit(runner, "this node's scripts together passed their memory",
                             VM_POOL_MEMORY_BYTES / MIB, "MiB");
    }
    if (runner->replies.len > LIMIT_TRANSACTION_BYTES) {
        return stop_at_limit(runner, "the scripts' replies passed their", LIMIT_TRANSACTION_BYTES / MIB,
                             "MiB");
    }
    return true;
}

bool script_runner_end_call(struct script_runner *runner, struct call *call) {
    call->memo[0] = runner->reply_at;
    call->memo[1] = runner->reply_at = runner->replies.len;
    drop_call(runner);
    return true;
}

void script_runner_reply(const struct call *call, struct buf *out) {
    buf_add(out, script_runner_of(call)->replies.data + call->memo[0], call->memo[1] - call->memo[0]);
}

bool script_runner_kill(struct script_runner *runner) {
    if (runner->vm == NULL || runner->elapsed_us < KILLABLE_AFTER_US) return false;
    runner->killed = true;
    return true;
}

void script_runner_restart(struct script_runner *runner) {
    if (runner->vm != NULL) {
        REACHED(runner->engine->io, "a script starts over");
        runner->engine->stats.restarts++;
        /* Scripts that read a key and then write it all get to read it, and then wound each other. */
        runner->script->contended |= runner->nested.wrote;
    }
    drop_call(runner);
    runner->replies.len = runner->log.len = runner->reply_at = runner->lookups_used = 0;
}

void script_runner_free(struct script_runner *runner, bool committed) {
    const struct buf *log = &runner->log;
    for (size_t at = 0; committed && at < log->len; at += 2 + strlen(log->data + at + 1)) {
        log_line(runner->engine->io, (enum log_level)log->data[at], "a script says: %s", log->data + at + 1);
    }
    drop_call(runner);
    for (size_t i = 0; i < runner->lookups.count; i++) {
        script_release(runner->lookups.items[i].found);
        buf_free(&runner->lookups.items[i].known);
    }
    VEC_FREE(&runner->lookups);
    buf_free(&runner->replies);
    buf_free(&runner->log);
    free(runner);
}

/* runner.h: runs the scripts of one connection's transaction, each as a program of steps (call.h).
 *
 * U1. A script starts from scratch in each attempt, and nothing that an attempt did outlasts it: its writes
 * are undone, its messages and log lines wait for the commit, and its interpreter keeps no state. Inside
 * BEGIN, where a statement that has ended is never repeated, log lines wait only for that end. U2. A script
 * that passes a limit fails the whole transaction. U3. A load or a flush is not undone, so each attempt gets
 * the answers about scripts that the first got. */
#pragma once

#include "node/scripts/engine.h"
#include "node/scripts/job.h"
#include "node/scripts/nested.h"

struct script_lookup {
    struct script *found; /* For EVALSHA: a reference, or NULL. */
    struct buf known;     /* For SCRIPT EXISTS: a byte for each name. */
};

struct script_runner {
    struct script_engine *engine;
    struct buf replies, log;
    VEC(struct script_lookup) lookups; /* In the order of the calls. */
    size_t lookups_used;               /* By this attempt. */

    /* The call in hand. */
    size_t reply_at;
    struct shelf_errand errand;
    struct script *script;
    struct vm *vm; /* NULL unless a script is under way. */
    struct job job;
    struct slice *arguments;
    struct nested_call nested;
    bool in_command, killed;
    struct script_ticket ticket;
    uint64_t elapsed_us, left_at_us;
};

/* The session's, made when it is first needed. */
struct script_runner *script_runner_of(const struct call *call);

/* These two return NULL, having suspended the transaction, until the answer is there. It is borrowed until
 * the next lookup, and a call takes it once. */
const struct script_lookup *script_runner_fetch(struct script_runner *runner, const struct script_sha *sha);
const struct script_lookup *script_runner_check(struct script_runner *runner, size_t count,
                                                const struct slice *names);

/* Takes the reference to `script`. The caller then gives it arguments, or sets the job's `compile_only`. */
void script_runner_start(struct script_runner *runner, const struct call *call, struct script *script,
                         struct slice code, bool read_only);
/* Copies them, because input that arrives between two slices moves a call's arguments. */
void script_runner_set_arguments(struct script_runner *runner, size_t key_count, size_t argc,
                                 const struct slice *argv);
/* In each round. Returns true once the script has ended, and its reply is in `replies`. */
bool script_runner_continue(struct script_runner *runner, const struct call *call);
/* Makes what was added to `replies` the call's reply. Returns true, for `plan` to return. */
bool script_runner_end_call(struct script_runner *runner, struct call *call);
/* The `reply` of such calls. */
void script_runner_reply(const struct call *call, struct buf *out);
/* Has the script stopped, if it has been running for a while, and says whether it has. */
bool script_runner_kill(struct script_runner *runner);

/* The batch's: at round 0, and when the transaction or the connection has ended. */
void script_runner_restart(struct script_runner *runner);
void script_runner_free(struct script_runner *runner, bool committed);

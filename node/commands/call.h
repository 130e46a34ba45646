/* call.h: what a command's program may do at the front: add steps, and read their results.
 *
 * A call shares its transaction with its neighbours in a pipeline or a MULTI. Its steps run after those of
 * the calls before it, and the calls after it are planned only once its last round is. */
#pragma once

#include "coordinator/txn.h"

struct buf;
struct command;
struct post;
struct session;

struct call {
    size_t argc;
    const struct slice *argv;
    uint8_t db;
    bool resp3;
    uint32_t round;      /* From 0. The results of all earlier rounds are there. */
    uint32_t step_count; /* Added so far. A call numbers its steps from 0, across its rounds. */
    uint64_t memo[2];    /* The program's own, from one round to the next and to `reply`. 0 at first. */

    /* The batch's. */
    struct txn *txn;
    struct session *session;
    struct post *post;  /* Takes what the call publishes. */
    bool replies_early; /* `reply` runs before the commit: inside BEGIN, or in a script. */
    uint32_t first_step;
    bool in_multi;
    bool may_block; /* See waiting.h. */
    const char *error;
};

/* Adds a step that locks the key argv[1] and runs the `step` of the row that argv[0] names. `kind` is
 * STEP_READ or STEP_WRITE. The arguments are copied. */
void call_key_step(struct call *call, enum step_kind kind, size_t argc, const struct slice *argv);
/* Likewise on a whole segment. Inside MULTI, a STEP_SURVEY becomes a STEP_SEGMENT_READ; outside, a command
 * that surveys must be COMMAND_ALONE. */
void call_segment_step(struct call *call, enum step_kind kind, uint32_t segment, size_t argc,
                       const struct slice *argv);
uint32_t call_segment_count(const struct call *call);

/* Whatever bytes the call's step number `step` wrote. Borrowed until `plan` or `reply` returns. */
struct slice call_result(const struct call *call, uint32_t step);

/* In `plan`: `return call_fail(call, ERROR_SYNTAX)` makes this constant text the reply, in place of the
 * row's `reply`. Steps already added still run. */
bool call_fail(struct call *call, const char *error);

/* Appends the reply of a call that is not `local`, once its steps have their results. */
void call_write_reply(const struct call *call, const struct command *command, struct buf *out);

/* The batch's: makes the whole command one step on the key argv[key]; forgets an earlier attempt. */
void call_whole_step(struct call *call, enum step_kind kind, uint32_t key);
static inline void call_restart(struct call *call) {
    call->round = call->step_count = 0;
    call->memo[0] = call->memo[1] = 0;
    call->error = NULL;
}

/* The commands that empty databases: one transaction that locks every segment (rule T6). */
#include "node/commands/keys_common.h"

#include "base/limits.h"

static void run_flushdb_segment(struct step *step) {
    step_flush(step, step->db);
}

static void run_flushall_segment(struct step *step) {
    for (uint8_t db = 0; db < LIMIT_DATABASES; db++) step_flush(step, db);
}

static bool plan_flush(struct call *call) {
    if (call->argc > 2 ||
        (call->argc == 2 && !arg_is(call->argv[1], "sync") && !arg_is(call->argv[1], "async"))) {
        return call_fail(call, ERROR_SYNTAX);
    }
    call_each_segment(call, STEP_SEGMENT_WRITE, 1, call->argv);
    return true;
}

#define EITHER_WAY                                                                                           \
    "With either option the keys are gone before the reply, and their memory is freed after it."

// clang-format off
static const struct command rows[] = {
    {"flushall", -1, COMMAND_WRITE | COMMAND_ALONE, {0}, GROUP_SERVER,
     .step = run_flushall_segment, .plan = plan_flush, .reply = reply_ok_after_steps,
     .arguments = "[ASYNC | SYNC]", .summary = "Empties every database, on all nodes at once.",
     .differences = EITHER_WAY},
    {"flushdb", -1, COMMAND_WRITE | COMMAND_ALONE, {0}, GROUP_SERVER,
     .step = run_flushdb_segment, .plan = plan_flush, .reply = reply_ok_after_steps,
     .arguments = "[ASYNC | SYNC]", .summary = "Empties the selected database, on all nodes at once.",
     .differences = EITHER_WAY},
};
// clang-format on

const struct command_family flush_commands = COMMAND_FAMILY(rows);

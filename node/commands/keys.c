/* The commands on keys of any type. */
#include "node/commands/keys_common.h"

static void run_del_one(struct step *step) {
    reply_integer(step->result, step_delete(step));
}

static bool plan_del(struct call *call) {
    call_each_key(call, STEP_WRITE, SLICE("del"), 1);
    return true;
}

static void run_exists_one(struct step *step) {
    struct value value;
    reply_integer(step->result, step_get(step, &value));
}

static bool plan_exists(struct call *call) {
    call_each_key(call, STEP_READ, SLICE("exists"), 1);
    return true;
}

static void run_type(struct step *step) {
    struct value value;
    reply_status(step->result, step_get(step, &value) ? value_type_name(value.type) : "none");
}

// clang-format off
static const struct command rows[] = {
    {"del", -2, COMMAND_WRITE, KEYS_ALL, GROUP_GENERIC,
     .step = run_del_one, .plan = plan_del, .reply = reply_sum_of_steps,
     .arguments = "key [key ...]", .summary = "Deletes keys, and tells how many there were."},
    {"exists", -2, COMMAND_READONLY | COMMAND_FAST, KEYS_ALL, GROUP_GENERIC,
     .step = run_exists_one, .plan = plan_exists, .reply = reply_sum_of_steps,
     .arguments = "key [key ...]", .summary = "Tells how many of the keys exist."},
    {"touch", -2, COMMAND_READONLY | COMMAND_FAST, KEYS_ALL, GROUP_GENERIC,
     .plan = plan_exists, .reply = reply_sum_of_steps,
     .arguments = "key [key ...]", .summary = "The same as EXISTS: no key has a time of last use."},
    {"type", 2, COMMAND_READONLY | COMMAND_FAST, KEYS_FIRST, GROUP_GENERIC, .step = run_type,
     .arguments = "key", .summary = "Names the type of a key's value."},
    {"unlink", -2, COMMAND_WRITE | COMMAND_FAST, KEYS_ALL, GROUP_GENERIC,
     .plan = plan_del, .reply = reply_sum_of_steps,
     .arguments = "key [key ...]", .summary = "The same as DEL."},
};
// clang-format on

const struct command_family key_commands = COMMAND_FAMILY(rows);

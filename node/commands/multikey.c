/* The commands on several strings. Each is one step for each key. */
#include "node/commands/keys_common.h"

static void run_mget_one(struct step *step) {
    struct value value;
    if (step_get(step, &value) && value.type == VALUE_STRING) {
        reply_bulk(step->result, value.bytes);
    } else {
        reply_null(step->result, step->resp3);
    }
}

static bool plan_mget(struct call *call) {
    call_each_key(call, STEP_READ, SLICE("mget"), 1);
    return true;
}

static void reply_mget(const struct call *call, struct buf *out) {
    reply_array(out, call->step_count);
    for (uint32_t i = 0; i < call->step_count; i++) buf_add_slice(out, call_result(call, i));
}

static void run_mset_one(struct step *step) {
    step_put_string(step, step->argv[2], NO_DEADLINE);
}

static bool plan_mset(struct call *call) {
    if (call->argc % 2 == 0) return call_fail(call, "ERR wrong number of arguments for 'mset' command");
    call_each_key(call, STEP_WRITE, SLICE("mset"), 2);
    return true;
}

static bool plan_msetnx(struct call *call) {
    if (call->argc % 2 == 0) return call_fail(call, "ERR wrong number of arguments for 'msetnx' command");
    if (call->round == 0) {
        /* Exclusively from the start: two of these that both had to upgrade a lock would wound each other. */
        for (size_t at = 1; at < call->argc; at += 2) {
            call_key_step(call, STEP_WRITE, 2, (struct slice[]){SLICE("exists"), call->argv[at]});
        }
        return false;
    }
    for (uint32_t i = 0; i < call->step_count; i++) {
        if (!slice_equal(call_result(call, i), SLICE(":0\r\n"))) return true;
    }
    return plan_mset(call);
}

static void reply_msetnx(const struct call *call, struct buf *out) {
    size_t pairs = call->argc / 2;
    if (!reply_first_error(call, out)) reply_integer(out, call->step_count > pairs);
}

// clang-format off
static const struct command rows[] = {
    {"mget", -2, COMMAND_READONLY | COMMAND_FAST, KEYS_ALL, GROUP_STRING,
     .step = run_mget_one, .plan = plan_mget, .reply = reply_mget,
     .arguments = "key [key ...]", .summary = "Gives the strings of several keys, as of one moment."},
    {"mset", -3, COMMAND_WRITE | COMMAND_GROWS, KEYS_PAIRS, GROUP_STRING,
     .step = run_mset_one, .plan = plan_mset, .reply = reply_ok_after_steps,
     .arguments = "key value [key value ...]", .summary = "Stores several strings at once."},
    {"msetnx", -3, COMMAND_WRITE | COMMAND_GROWS, KEYS_PAIRS, GROUP_STRING,
     .plan = plan_msetnx, .reply = reply_msetnx,
     .arguments = "key value [key value ...]",
     .summary = "Stores several strings at once, or none if any of the keys exists."},
};
// clang-format on

const struct command_family multikey_commands = COMMAND_FAMILY(rows);

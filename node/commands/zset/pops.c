/* The commands that take the lowest or highest members of a sorted set. */
#include "node/commands/mpop.h"
#include "node/commands/zset/common.h"

static void pop(struct step *step, const struct held_zset *zset, bool highest, uint64_t wanted, bool nested) {
    size_t count = min_u64(wanted, zset->count);
    struct zset_span span = {highest ? zset->count - count : 0, count, highest};
    reply_span((struct member_listing){step->result, step->resp3, true, nested}, &zset->value, span);
    step_remove_span(step, zset, span);
}

static void pop_from_end(struct step *step, bool highest) {
    int64_t wanted = 1;
    struct held_zset zset;
    if (step->argc > 3) {
        reply_error(step->result, ERROR_SYNTAX);
    } else if (step->argc == 3 && (!arg_int64(step->argv[2], &wanted) || wanted < 0)) {
        reply_error(step->result, "ERR value is out of range, must be positive");
    } else if (step_get_zset(step, &zset)) {
        pop(step, &zset, highest, (uint64_t)wanted, step->resp3 && step->argc == 3);
    }
}

static void run_zpopmin(struct step *step) {
    pop_from_end(step, false);
}

static void run_zpopmax(struct step *step) {
    pop_from_end(step, true);
}

/* ZMPOP's step: key, MIN or MAX, count. */
static void run_zmpop_one(struct step *step) {
    int64_t wanted = 0;
    struct held_zset zset;
    if (!step_integer_arg(step, step->argv[3], &wanted) || !step_get_zset(step, &zset)) return;
    if (zset.count == 0) {
        reply_null_array(step->result, step->resp3);
        return;
    }
    reply_array(step->result, 2);
    reply_bulk(step->result, step->key);
    pop(step, &zset, arg_is(step->argv[2], "max"), (uint64_t)wanted, true);
}

/* Locks and counts all keys but the last, and then pops from the first that is there, or else the last. */
static bool plan_zmpop(struct call *call) {
    struct mpop zmpop;
    const char *error = parse_mpop(call, 1, "min", "max", &zmpop);
    if (error != NULL) return call_fail(call, error);
    const struct slice *keys = zmpop.keys;
    if (call->round == 0 && zmpop.key_count > 1) {
        for (size_t i = 0; i + 1 < zmpop.key_count; i++) {
            call_key_step(call, STEP_WRITE, 2, (struct slice[]){SLICE("zcard"), keys[i]});
        }
        return false;
    }
    uint32_t chosen = 0;
    while (chosen < call->step_count && slice_equal(call_result(call, chosen), SLICE(":0\r\n"))) chosen++;
    call_key_step(call, STEP_WRITE, 4,
                  (struct slice[]){SLICE("zmpop"), keys[chosen], zmpop.end, zmpop.count});
    return true;
}

static void reply_zmpop(const struct call *call, struct buf *out) {
    buf_add_slice(out, call_result(call, call->step_count - 1));
}

// clang-format off
static const struct command rows[] = {
    {"zmpop", -4, COMMAND_WRITE, {0}, GROUP_ZSET, .key_count_at = 1,
     .step = run_zmpop_one, .plan = plan_zmpop, .reply = reply_zmpop,
     .arguments = "numkeys key [key ...] MIN | MAX [COUNT count]",
     .summary = "Takes the lowest or highest members of the first sorted set that has any."},
    {"zpopmax", -2, COMMAND_WRITE | COMMAND_FAST, KEYS_FIRST, GROUP_ZSET, .step = run_zpopmax,
     .arguments = "key [count]", .summary = "Takes the members with the highest scores."},
    {"zpopmin", -2, COMMAND_WRITE | COMMAND_FAST, KEYS_FIRST, GROUP_ZSET, .step = run_zpopmin,
     .arguments = "key [count]", .summary = "Takes the members with the lowest scores."},
};
// clang-format on

const struct command_family zset_pop_commands = COMMAND_FAMILY(rows);

/* The commands on the members of a set. */
#include "node/commands/fields_common.h"
#include "partition/draw.h"

static void run_sadd(struct step *step) {
    struct value set;
    if (!step_get_fields(step, VALUE_SET, &set) || !step_has_room(step, &set, 2)) return;
    struct buf members = {0};
    for (size_t i = 2; i < step->argc; i++) {
        if (!fields_find(&set, step->argv[i], NULL)) packed_add(&members, step->argv[i]);
    }
    size_t added = 0;
    if (members.len > 0) {
        size_t before = fields_count(&set);
        step_put_fields(step, &set, buf_slice(&members));
        step_get(step, &set);
        added = fields_count(&set) - before;
    }
    reply_integer(step->result, (int64_t)added);
    buf_free(&members);
}

static void reply_members(struct step *step, const struct value *set) {
    reply_set(step->result, step->resp3, fields_count(set));
    struct fields_walk walk = fields_walk(set);
    for (struct field member; !step_result_full(step) && fields_next(&walk, &member);) {
        reply_bulk(step->result, member.name);
    }
}

static void run_smembers(struct step *step) {
    struct value set;
    if (step_get_fields(step, VALUE_SET, &set)) reply_members(step, &set);
}

static void run_smismember(struct step *step) {
    struct value set;
    if (!step_get_fields(step, VALUE_SET, &set)) return;
    reply_array(step->result, step->argc - 2);
    for (size_t i = 2; i < step->argc; i++)
        reply_integer(step->result, fields_find(&set, step->argv[i], NULL));
}

/* Replies with each member, and logs which they were. */
static void pop_members(struct step *step, const struct value *set, size_t count) {
    struct picker picker;
    picker_init(&picker, set);
    struct draw draw = draw_begin(step);
    size_t *indexes = draw_distinct(&draw, count, picker.count);
    struct buf members = {0};
    for (size_t i = 0; i < count; i++) {
        struct slice member = picker_at(&picker, indexes[i]).name;
        reply_bulk(step->result, member);
        packed_add(&members, member);
    }
    if (count > 0) step_remove_fields(step, buf_slice(&members));
    buf_free(&members);
    free(indexes);
}

static void run_spop(struct step *step) {
    int64_t count = 1;
    if (step->argc > 3) {
        reply_error(step->result, ERROR_SYNTAX);
        return;
    }
    if (step->argc == 3 && (!arg_int64(step->argv[2], &count) || count < 0)) {
        reply_error(step->result, "ERR value is out of range, must be positive");
        return;
    }
    struct value set;
    if (!step_get_fields(step, VALUE_SET, &set)) return;
    if (step->argc == 2 && set.bytes.len == 0) {
        reply_null(step->result, step->resp3);
    } else if (step->argc == 3 && (uint64_t)count >= fields_count(&set)) {
        reply_members(step, &set);
        step_delete(step);
    } else {
        if (step->argc == 3) reply_set(step->result, step->resp3, (size_t)count);
        pop_members(step, &set, (size_t)count);
    }
}

static void run_scard(struct step *step) {
    run_fields_count(step, VALUE_SET);
}

static void run_sismember(struct step *step) {
    run_fields_exists(step, VALUE_SET);
}

static void run_srandmember(struct step *step) {
    run_fields_pick(step, VALUE_SET);
}

static void run_srem(struct step *step) {
    run_fields_remove(step, VALUE_SET);
}

static void run_sscan(struct step *step) {
    run_fields_scan(step, VALUE_SET);
}

/* Gives the error that SADD would, or nothing. */
static void run_check_add(struct step *step) {
    struct value set;
    if (step_get_fields(step, VALUE_SET, &set)) step_has_room(step, &set, 2);
}

enum smove_step {
    SMOVE_COUNT_SOURCE,
    SMOVE_FIND_MEMBER,
    SMOVE_CHECK_DESTINATION,
};

static bool plan_smove(struct call *call) {
    struct slice source = call->argv[1];
    struct slice destination = call->argv[2];
    struct slice member = call->argv[3];
    if (call->round == 0) {
        call_key_step(call, STEP_WRITE, 2, (struct slice[]){SLICE("scard"), source});
        call_key_step(call, STEP_WRITE, 3, (struct slice[]){SLICE("sismember"), source, member});
        call_key_step(call, STEP_WRITE, 3, (struct slice[]){SLICE("set.check_add"), destination, member});
        return slice_equal(source, destination);
    }
    if (reply_read_integer(call_result(call, SMOVE_FIND_MEMBER)) == 1 &&
        !reply_is_error(call_result(call, SMOVE_CHECK_DESTINATION))) {
        call_key_step(call, STEP_WRITE, 3, (struct slice[]){SLICE("srem"), source, member});
        call_key_step(call, STEP_WRITE, 3, (struct slice[]){SLICE("sadd"), destination, member});
    }
    return true;
}

/* Without a source, Redis does not look at the destination's type. */
static void reply_smove(const struct call *call, struct buf *out) {
    if (slice_equal(call_result(call, SMOVE_COUNT_SOURCE), SLICE(":0\r\n")) ||
        !reply_first_error(call, out)) {
        buf_add_slice(out, call_result(call, SMOVE_FIND_MEMBER));
    }
}

// clang-format off
static const struct command rows[] = {
    {"sadd", -3, FAST_GROWTH, KEYS_FIRST, GROUP_SET, .step = run_sadd,
     .arguments = "key member [member ...]", .summary = "Adds members, and gives how many are new."},
    {"scard", 2, FAST_READ, KEYS_FIRST, GROUP_SET, .step = run_scard,
     .arguments = "key", .summary = "Gives the number of members in a set."},
    {"set.check_add", 3, COMMAND_OPERATION, KEYS_FIRST, GROUP_SET, .step = run_check_add},
    {"sismember", 3, FAST_READ, KEYS_FIRST, GROUP_SET, .step = run_sismember,
     .arguments = "key member", .summary = "Tells whether a set has a member."},
    {"smembers", 2, COMMAND_READONLY, KEYS_FIRST, GROUP_SET, .step = run_smembers,
     .arguments = "key", .summary = "Gives all members of a set."},
    {"smismember", -3, FAST_READ, KEYS_FIRST, GROUP_SET, .step = run_smismember,
     .arguments = "key member [member ...]", .summary = "Tells for each member whether a set has it."},
    {"smove", 4, COMMAND_WRITE | COMMAND_FAST, KEYS_TWO, GROUP_SET, .plan = plan_smove, .reply = reply_smove,
     .arguments = "source destination member", .summary = "Moves a member from one set to another."},
    {"spop", -2, COMMAND_WRITE | COMMAND_FAST, KEYS_FIRST, GROUP_SET, .step = run_spop,
     .arguments = "key [count]", .summary = "Removes random members, and gives them."},
    {"srandmember", -2, COMMAND_READONLY, KEYS_FIRST, GROUP_SET, .step = run_srandmember,
     .arguments = "key [count]", .summary = "Gives random members. With a negative count they may repeat.",
     .differences = PICK_DIFFERENCES},
    {"srem", -3, COMMAND_WRITE | COMMAND_FAST, KEYS_FIRST, GROUP_SET, .step = run_srem,
     .arguments = "key member [member ...]", .summary = "Removes members, and gives how many were there."},
    {"sscan", -3, COMMAND_READONLY, KEYS_FIRST, GROUP_SET, .step = run_sscan,
     .arguments = "key cursor [MATCH pattern] [COUNT count]",
     .summary = "Gives some members, and the cursor for the next call.", .differences = SCAN_DIFFERENCES},
};
// clang-format on

const struct command_family set_commands = COMMAND_FAMILY(rows);

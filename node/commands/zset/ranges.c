/* The commands that list, count, remove or copy a range of a sorted set. */
#include "node/commands/zset/common.h"
#include "node/commands/zset/query.h"

/* Comes before the encoded members in a step's result. No error starts with it. */
#define SELECTION_MARK "+"

struct selection {
    struct held_zset zset;
    struct zset_span span;
    bool scores;
};

/* False, with the error as the step's result, for bad arguments or a key of another type. */
static bool step_select(struct step *step, struct range_form form, struct selection *selection) {
    struct range_query query;
    if (step_refuses(step, range_parse(form, step->argc - 2, step->argv + 2, &query))) return false;
    if (!step_get_zset(step, &selection->zset)) return false;
    selection->span = range_span(&query, &selection->zset.value);
    selection->scores = query.scores;
    return true;
}

static void list_range(struct step *step, struct range_form form) {
    struct selection selected;
    if (!step_select(step, form, &selected)) return;
    reply_span(member_listing(step->result, step->resp3, selected.scores), &selected.zset.value,
               selected.span);
}

static void run_zrange(struct step *step) {
    list_range(step, (struct range_form){.chooses = true});
}

static void run_zrevrange(struct step *step) {
    list_range(step, (struct range_form){.kind = RANGE_OF_RANKS, .descending = true});
}

static void run_zrangebyscore(struct step *step) {
    list_range(step, (struct range_form){.kind = RANGE_OF_SCORES});
}

static void run_zrevrangebyscore(struct step *step) {
    list_range(step, (struct range_form){.kind = RANGE_OF_SCORES, .descending = true});
}

static void run_zrangebylex(struct step *step) {
    list_range(step, (struct range_form){.kind = RANGE_OF_NAMES});
}

static void run_zrevrangebylex(struct step *step) {
    list_range(step, (struct range_form){.kind = RANGE_OF_NAMES, .descending = true});
}

static void count_range(struct step *step, enum range_kind kind) {
    struct selection selected;
    if (!step_select(step, (struct range_form){.kind = kind}, &selected)) return;
    reply_integer(step->result, (int64_t)selected.span.count);
}

static void run_zcount(struct step *step) {
    count_range(step, RANGE_OF_SCORES);
}

static void run_zlexcount(struct step *step) {
    count_range(step, RANGE_OF_NAMES);
}

static void remove_range(struct step *step, enum range_kind kind) {
    struct selection selected;
    if (!step_select(step, (struct range_form){.kind = kind}, &selected)) return;
    step_remove_span(step, &selected.zset, selected.span);
    reply_integer(step->result, (int64_t)selected.span.count);
}

static void run_zremrangebyrank(struct step *step) {
    remove_range(step, RANGE_OF_RANKS);
}

static void run_zremrangebyscore(struct step *step) {
    remove_range(step, RANGE_OF_SCORES);
}

static void run_zremrangebylex(struct step *step) {
    remove_range(step, RANGE_OF_NAMES);
}

/* ZRANGESTORE's step at its source. It has the command's arguments without the destination. */
static void run_select_for_store(struct step *step) {
    struct selection selected;
    if (!step_select(step, (struct range_form){.chooses = true, .stores = true}, &selected)) return;
    selected.span.descending = false;
    buf_add_slice(step->result, SLICE(SELECTION_MARK));
    zset_visit(&selected.zset.value, selected.span, pack_member, step->result);
}

static bool plan_zrangestore(struct call *call) {
    if (call->round == 0) {
        call_type_step(call, STEP_WRITE, call->argv[1]);
        struct slice *argv = mem_alloc((call->argc - 1) * sizeof *argv);
        argv[0] = SLICE("zrangestore");
        memcpy(argv + 1, call->argv + 2, (call->argc - 2) * sizeof *argv);
        call_key_step(call, STEP_READ, call->argc - 1, argv);
        free(argv);
        return false;
    }
    struct slice selected = call_result(call, 1);
    if (selected.len > 0 && !reply_is_error(selected)) {
        call_store_members(call, slice_skip(selected, strlen(SELECTION_MARK)));
    }
    return true;
}

// clang-format off
static const struct command rows[] = {
    {"zcount", 4, COMMAND_READONLY | COMMAND_FAST, KEYS_FIRST, GROUP_ZSET, .step = run_zcount,
     .arguments = "key min max", .summary = "Counts the members in a range of scores."},
    {"zlexcount", 4, COMMAND_READONLY | COMMAND_FAST, KEYS_FIRST, GROUP_ZSET, .step = run_zlexcount,
     .arguments = "key min max",
     .summary = "Counts the members in a range of names, in a set whose scores are all equal."},
    {"zrange", -4, COMMAND_READONLY, KEYS_FIRST, GROUP_ZSET, .step = run_zrange,
     .arguments = "key start stop [BYSCORE | BYLEX] [REV] [LIMIT offset count] [WITHSCORES]",
     .summary = "Gives the members in a range of ranks, scores or names."},
    {"zrangebylex", -4, COMMAND_READONLY, KEYS_FIRST, GROUP_ZSET, .step = run_zrangebylex,
     .arguments = "key min max [LIMIT offset count]",
     .summary = "Gives the members in a range of names, in a set whose scores are all equal."},
    {"zrangebyscore", -4, COMMAND_READONLY, KEYS_FIRST, GROUP_ZSET, .step = run_zrangebyscore,
     .arguments = "key min max [WITHSCORES] [LIMIT offset count]",
     .summary = "Gives the members in a range of scores."},
    {"zrangestore", -5, COMMAND_WRITE | COMMAND_GROWS, KEYS_TWO, GROUP_ZSET,
     .step = run_select_for_store, .plan = plan_zrangestore, .reply = reply_stored_count,
     .arguments = "destination source start stop [BYSCORE | BYLEX] [REV] [LIMIT offset count]",
     .summary = "Stores a range of one sorted set as another."},
    {"zremrangebylex", 4, COMMAND_WRITE, KEYS_FIRST, GROUP_ZSET, .step = run_zremrangebylex,
     .arguments = "key min max",
     .summary = "Removes the members in a range of names, in a set whose scores are all equal."},
    {"zremrangebyrank", 4, COMMAND_WRITE, KEYS_FIRST, GROUP_ZSET, .step = run_zremrangebyrank,
     .arguments = "key start stop", .summary = "Removes the members in a range of ranks."},
    {"zremrangebyscore", 4, COMMAND_WRITE, KEYS_FIRST, GROUP_ZSET, .step = run_zremrangebyscore,
     .arguments = "key min max", .summary = "Removes the members in a range of scores."},
    {"zrevrange", -4, COMMAND_READONLY, KEYS_FIRST, GROUP_ZSET, .step = run_zrevrange,
     .arguments = "key start stop [WITHSCORES]",
     .summary = "Gives the members in a range of ranks, counted from the highest score."},
    {"zrevrangebylex", -4, COMMAND_READONLY, KEYS_FIRST, GROUP_ZSET, .step = run_zrevrangebylex,
     .arguments = "key max min [LIMIT offset count]", .summary = "As ZRANGEBYLEX, highest first."},
    {"zrevrangebyscore", -4, COMMAND_READONLY, KEYS_FIRST, GROUP_ZSET, .step = run_zrevrangebyscore,
     .arguments = "key max min [WITHSCORES] [LIMIT offset count]",
     .summary = "As ZRANGEBYSCORE, highest first."},
};
// clang-format on

const struct command_family zset_range_commands = COMMAND_FAMILY(rows);

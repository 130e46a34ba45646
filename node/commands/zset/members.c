/* The sorted set commands that name single members, and ZCARD. */
#include "node/commands/zset/common.h"
#include "partition/packed.h"

static void run_zcard(struct step *step) {
    struct held_zset zset;
    if (step_get_zset(step, &zset)) reply_integer(step->result, (int64_t)zset.count);
}

static void reply_score_of(struct step *step, const struct held_zset *zset, struct slice name) {
    double score = 0;
    if (zset_score(&zset->value, name, &score)) {
        reply_score(step->result, step->resp3, score);
    } else {
        reply_null(step->result, step->resp3);
    }
}

static void run_zscore(struct step *step) {
    struct held_zset zset;
    if (step_get_zset(step, &zset)) reply_score_of(step, &zset, step->argv[2]);
}

static void run_zmscore(struct step *step) {
    struct held_zset zset;
    if (!step_get_zset(step, &zset)) return;
    reply_array(step->result, step->argc - 2);
    for (size_t i = 2; i < step->argc; i++) reply_score_of(step, &zset, step->argv[i]);
}

static void reply_rank(struct step *step, bool descending) {
    struct held_zset zset;
    if (!step_get_zset(step, &zset)) return;
    struct zset_cut cut = {.by = ZSET_BY_BOTH, .at.name = step->argv[2]};
    if (!zset_score(&zset.value, cut.at.name, &cut.at.score)) {
        reply_null(step->result, step->resp3);
        return;
    }
    size_t rank = zset_rank(&zset.value, &cut);
    reply_integer(step->result, (int64_t)(descending ? zset.count - 1 - rank : rank));
}

static void run_zrank(struct step *step) {
    reply_rank(step, false);
}

static void run_zrevrank(struct step *step) {
    reply_rank(step, true);
}

static void run_zrem(struct step *step) {
    struct held_zset zset;
    if (!step_get_zset(step, &zset)) return;
    size_t before = zset.count;
    struct buf names = {0};
    for (size_t i = 2; i < step->argc; i++) {
        double score = 0;
        if (zset_score(&zset.value, step->argv[i], &score)) packed_add(&names, step->argv[i]);
    }
    if (names.len > 0) {
        struct value_edit edit = zset_change(buf_slice(&names), SLICE(""));
        step_edit(step, &edit);
        /* Counted afterwards, since a name may come twice. */
        if (step_get_zset(step, &zset) && zset.count == 0) step_delete(step);
    }
    reply_integer(step->result, (int64_t)(before - zset.count));
    buf_free(&names);
}

// clang-format off
static const struct command rows[] = {
    {"zcard", 2, COMMAND_READONLY | COMMAND_FAST, KEYS_FIRST, GROUP_ZSET, .step = run_zcard,
     .arguments = "key", .summary = "Counts the members of a sorted set."},
    {"zmscore", -3, COMMAND_READONLY | COMMAND_FAST, KEYS_FIRST, GROUP_ZSET, .step = run_zmscore,
     .arguments = "key member [member ...]", .summary = "Gives the scores of several members."},
    {"zrank", 3, COMMAND_READONLY | COMMAND_FAST, KEYS_FIRST, GROUP_ZSET, .step = run_zrank,
     .arguments = "key member", .summary = "Gives a member's rank, counted from the lowest score."},
    {"zrem", -3, COMMAND_WRITE | COMMAND_FAST, KEYS_FIRST, GROUP_ZSET, .step = run_zrem,
     .arguments = "key member [member ...]", .summary = "Removes members from a sorted set."},
    {"zrevrank", 3, COMMAND_READONLY | COMMAND_FAST, KEYS_FIRST, GROUP_ZSET, .step = run_zrevrank,
     .arguments = "key member", .summary = "Gives a member's rank, counted from the highest score."},
    {"zscore", 3, COMMAND_READONLY | COMMAND_FAST, KEYS_FIRST, GROUP_ZSET, .step = run_zscore,
     .arguments = "key member", .summary = "Gives a member's score."},
};
// clang-format on

const struct command_family zset_member_commands = COMMAND_FAMILY(rows);

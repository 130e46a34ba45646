/* ZADD and ZINCRBY. Each works out all its changes first, and then makes them in one edit. */
#include "base/limits.h"
#include "node/commands/zset/common.h"

#include <math.h>

#define FEW_PAIRS 8

struct options {
    bool nx, xx, gt, lt, ch, incr;
    size_t first_pair; /* An index into argv. */
    size_t pair_count;
};

struct pair {
    struct zset_member given;
    const struct pair *earlier; /* The nearest one before it that has the same name. */
    /* The member, once this pair has had its turn. */
    bool present;
    double score;
};

struct outcome {
    struct buf changed; /* Encoded members. */
    size_t count, weight;
    bool small;
    size_t added, updated;
    bool accepted; /* Some pair met the conditions. */
    double accepted_score;
};

static bool *flag_named(struct options *options, struct slice arg) {
    if (arg_is(arg, "nx")) return &options->nx;
    if (arg_is(arg, "xx")) return &options->xx;
    if (arg_is(arg, "gt")) return &options->gt;
    if (arg_is(arg, "lt")) return &options->lt;
    if (arg_is(arg, "ch")) return &options->ch;
    return arg_is(arg, "incr") ? &options->incr : NULL;
}

static const char *parse_options(const struct step *step, struct options *options) {
    size_t at = 2;
    for (bool *flag; at < step->argc && (flag = flag_named(options, step->argv[at])) != NULL; at++)
        *flag = true;
    options->first_pair = at;
    options->pair_count = (step->argc - at) / 2;
    if (options->pair_count == 0 || (step->argc - at) % 2 != 0) return ERROR_SYNTAX;
    if (options->nx && options->xx) return "ERR XX and NX options at the same time are not compatible";
    if (options->nx + options->gt + options->lt > 1) {
        return "ERR GT, LT, and/or NX options at the same time are not compatible";
    }
    if (options->incr && options->pair_count > 1) {
        return "ERR INCR option supports a single increment-element pair";
    }
    return NULL;
}

static const char *parse_pairs(const struct slice *argv, struct pair *pairs, size_t count) {
    for (size_t i = 0; i < count; i++) {
        pairs[i] = (struct pair){.given.name = argv[2 * i + 1]};
        if (!score_parse(argv[2 * i], &pairs[i].given.score)) return "ERR value is not a valid float";
    }
    return NULL;
}

static int compare_pairs(const void *a, const void *b) {
    const struct pair *left = *(struct pair *const *)a;
    const struct pair *right = *(struct pair *const *)b;
    int order = zset_compare_names(left->given.name, right->given.name);
    return order != 0 ? order : (left > right) - (left < right);
}

static void link_repeats(struct pair *pairs, size_t count) {
    if (count < 2) return;
    struct pair **sorted = (struct pair **)mem_alloc(count * sizeof(struct pair *));
    for (size_t i = 0; i < count; i++) sorted[i] = &pairs[i];
    qsort((void *)sorted, count, sizeof(struct pair *), compare_pairs);
    for (size_t i = 1; i < count; i++) {
        if (slice_equal(sorted[i - 1]->given.name, sorted[i]->given.name)) sorted[i]->earlier = sorted[i - 1];
    }
    free((void *)sorted);
}

static void note_change(struct outcome *outcome, struct pair *pair, double score) {
    struct slice name = pair->given.name;
    if (pair->present) {
        outcome->updated++;
    } else {
        outcome->added++;
        outcome->weight += items_weight(1, name.len);
        if (++outcome->count > ZSET_SMALL_MEMBERS || name.len > ZSET_SMALL_NAME_BYTES) outcome->small = false;
    }
    pair->present = true;
    pair->score = outcome->small ? score_in_small_set(score) : score;
    zset_pack(&outcome->changed, (struct zset_member){name, pair->score});
}

static const char *take_turn(const struct options *options, struct pair *pair, struct outcome *outcome) {
    double score = pair->given.score;
    if (pair->present ? options->nx : options->xx) return NULL;
    if (pair->present) {
        if (options->incr) score += pair->score;
        if (isnan(score)) return "ERR resulting score is not a number (NaN)";
        if ((options->gt && score <= pair->score) || (options->lt && score >= pair->score)) return NULL;
    }
    outcome->accepted = true;
    outcome->accepted_score = score;
    if (!pair->present || score != pair->score) note_change(outcome, pair, score);
    return outcome->weight > LIMIT_COLLECTION_BYTES ? ERROR_COLLECTION_FULL : NULL;
}

static const char *take_turns(const struct options *options, const struct value *value, struct pair *pairs,
                              struct outcome *outcome) {
    link_repeats(pairs, options->pair_count);
    for (struct pair *pair = pairs; pair < pairs + options->pair_count; pair++) {
        if (pair->earlier != NULL) {
            pair->present = pair->earlier->present;
            pair->score = pair->earlier->score;
        } else {
            pair->present = zset_score(value, pair->given.name, &pair->score);
        }
        const char *error = take_turn(options, pair, outcome);
        if (error != NULL) return error;
    }
    return NULL;
}

static void write_changes(struct step *step, const struct held_zset *zset, const struct outcome *outcome) {
    if (outcome->changed.len == 0) return;
    if (zset->count == 0) step_put(step, &(struct value){VALUE_ZSET, SLICE(""), NO_DEADLINE});
    struct value_edit edit = zset_change(SLICE(""), buf_slice(&outcome->changed));
    step_edit(step, &edit);
}

static void reply_outcome(struct step *step, const struct options *options, const struct outcome *outcome) {
    if (!options->incr) {
        reply_integer(step->result, (int64_t)(outcome->added + (options->ch ? outcome->updated : 0)));
    } else if (outcome->accepted) {
        reply_score(step->result, step->resp3, outcome->accepted_score);
    } else {
        reply_null(step->result, step->resp3);
    }
}

static void add_pairs(struct step *step, const struct options *options, struct pair *pairs) {
    struct held_zset zset;
    if (!step_get_zset(step, &zset)) return;
    struct outcome outcome = {
        .count = zset.count, .weight = value_weight(&zset.value), .small = zset_is_small(&zset.value)};
    if (!step_refuses(step, take_turns(options, &zset.value, pairs, &outcome))) {
        write_changes(step, &zset, &outcome);
        reply_outcome(step, options, &outcome);
    }
    buf_free(&outcome.changed);
}

static void add(struct step *step, struct options options) {
    if (step_refuses(step, parse_options(step, &options))) return;
    struct pair few[FEW_PAIRS];
    struct pair *pairs =
        options.pair_count <= FEW_PAIRS ? few : mem_alloc(options.pair_count * sizeof *pairs);
    if (!step_refuses(step, parse_pairs(step->argv + options.first_pair, pairs, options.pair_count))) {
        add_pairs(step, &options, pairs);
    }
    if (pairs != few) free(pairs);
}

static void run_zadd(struct step *step) {
    add(step, (struct options){0});
}

static void run_zincrby(struct step *step) {
    add(step, (struct options){.incr = true});
}

// clang-format off
static const struct command rows[] = {
    {"zadd", -4, COMMAND_WRITE | COMMAND_GROWS | COMMAND_FAST, KEYS_FIRST, GROUP_ZSET, .step = run_zadd,
     .arguments = "key [NX | XX] [GT | LT] [CH] [INCR] score member [score member ...]",
     .summary = "Adds members to a sorted set, or changes their scores.",
     .differences = "As in Redis, a small set stores -0 as 0 and a large one keeps the sign. A set that has "
                    "shrunk may count as small sooner than in Redis."},
    {"zincrby", 4, COMMAND_WRITE | COMMAND_GROWS | COMMAND_FAST, KEYS_FIRST, GROUP_ZSET, .step = run_zincrby,
     .arguments = "key increment member", .summary = "Adds to a member's score, which starts at 0."},
};
// clang-format on

const struct command_family zset_add_commands = COMMAND_FAMILY(rows);

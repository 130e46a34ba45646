#include "node/commands/zset/combine.h"

#include <math.h>

/* One member of one input, with its score already weighted. */
struct occurrence {
    struct zset_member member;
    const struct input *input;
};

struct occurrences {
    VEC(struct occurrence) all;
};

/* By name, and then smallest input first. Rounding makes a sum depend on its order, and this is Redis's. */
static int compare_occurrences(const void *a, const void *b) {
    const struct occurrence *left = a;
    const struct occurrence *right = b;
    int order = zset_compare_names(left->member.name, right->member.name);
    if (order != 0) return order;
    if (left->input->count != right->input->count) return left->input->count < right->input->count ? -1 : 1;
    return (left->input > right->input) - (left->input < right->input);
}

static int compare_members(const void *a, const void *b) {
    return zset_compare(*(const struct zset_member *)a, *(const struct zset_member *)b);
}

static struct occurrences sorted_occurrences(const struct input *inputs, size_t count) {
    struct occurrences found = {0};
    for (const struct input *input = inputs; input < inputs + count; input++) {
        struct zset_member member;
        for (struct slice rest = input->members; zset_unpack(&rest, &member);) {
            member.score *= input->factor;
            *VEC_PUSH(&found.all) = (struct occurrence){member, input};
        }
    }
    if (found.all.count > 1) {
        qsort(found.all.items, found.all.count, sizeof *found.all.items, compare_occurrences);
    }
    return found;
}

static double zero_if_nan(double score) {
    return isnan(score) ? 0 : score;
}

static double fold(enum aggregate aggregate, double so_far, double score) {
    if (aggregate == AGGREGATE_SUM) return zero_if_nan(so_far + score);
    bool wins = aggregate == AGGREGATE_MIN ? score < so_far : score > so_far;
    return wins ? score : so_far;
}

/* Infinity times 0 counts as 0, but Redis's intersection passes it on as NaN for all inputs but the first. */
static double score_of_group(enum combination combination, enum aggregate aggregate,
                             const struct occurrence *group, size_t size) {
    double total = zero_if_nan(group[0].member.score);
    for (size_t i = 1; i < size; i++) {
        double score = group[i].member.score;
        total = fold(aggregate, total, combination == COMBINE_UNION ? zero_if_nan(score) : score);
    }
    return total;
}

struct combined combine(enum combination combination, enum aggregate aggregate, const struct input *inputs,
                        size_t count) {
    struct combined result = {0};
    struct occurrences found = sorted_occurrences(inputs, count);
    for (size_t at = 0, size = 0; at < found.all.count; at += size) {
        const struct occurrence *group = &found.all.items[at];
        struct slice name = group->member.name;
        for (size = 1; at + size < found.all.count && slice_equal(group[size].member.name, name);) size++;
        if (combination == COMBINE_INTERSECTION && size < count) continue;
        if (combination == COMBINE_DIFFERENCE && (size > 1 || group->input != inputs)) continue;
        double score = score_of_group(combination, aggregate, group, size);
        *VEC_PUSH(&result.members) = (struct zset_member){name, score};
    }
    VEC_FREE(&found.all);
    if (result.members.count > 1) {
        qsort(result.members.items, result.members.count, sizeof *result.members.items, compare_members);
    }
    return result;
}

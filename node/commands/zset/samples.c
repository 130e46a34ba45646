/* The commands that show some of a sorted set's members, in no set order: ZRANDMEMBER and ZSCAN. */
#include "base/limits.h"
#include "node/commands/pattern.h"
#include "node/commands/scan_options.h"
#include "node/commands/zset/common.h"
#include "partition/draw.h"

#include <inttypes.h>
#include <stdio.h>

#define MOST_REPEATS 1048576
#define ERROR_MANY_REPEATS "ERR too large: a negative count may ask for 1048576 members and 64 MiB at most"

struct members {
    VEC(struct zset_member) all;
    struct pattern *pattern; /* NULL takes every member. */
};

static void collect(void *ctx, struct zset_member member) {
    struct members *members = ctx;
    if (members->pattern == NULL || pattern_matches(members->pattern, member.name)) {
        *VEC_PUSH(&members->all) = member;
    }
}

static void reply_at_rank(struct member_listing *listing, const struct held_zset *zset, size_t rank) {
    zset_visit(&zset->value, (struct zset_span){.first = rank, .count = 1}, reply_member, listing);
}

static void reply_distinct(struct step *step, const struct held_zset *zset, size_t count, bool scores) {
    struct member_listing listing = member_listing(step->result, step->resp3, scores);
    if (count >= zset->count) {
        reply_span(listing, &zset->value, (struct zset_span){.count = zset->count, .descending = true});
        return;
    }
    struct draw draw = draw_begin(step);
    size_t *ranks = draw_distinct(&draw, count, zset->count);
    reply_members_header(&listing, count);
    for (size_t i = 0; i < count; i++) reply_at_rank(&listing, zset, ranks[i]);
    free(ranks);
}

static void reply_repeats(struct step *step, const struct held_zset *zset, size_t count, bool scores) {
    if (step_refuses(step, count > MOST_REPEATS ? ERROR_MANY_REPEATS : NULL)) return;
    struct member_listing listing = member_listing(step->result, step->resp3, scores);
    /* With more draws than members, an array of them all is cheaper than a search for each draw. */
    struct members members = {0};
    if (count > zset->count) {
        zset_visit(&zset->value, (struct zset_span){.count = zset->count}, collect, &members);
    }
    size_t start = step->result->len;
    struct draw draw = draw_begin(step);
    reply_members_header(&listing, count);
    for (size_t i = 0; i < count; i++) {
        if (step->result->len - start > LIMIT_VALUE_BYTES) {
            step->result->len = start;
            reply_error(step->result, ERROR_MANY_REPEATS);
            break;
        }
        size_t rank = draw_below(&draw, zset->count);
        if (rank < members.all.count) {
            reply_member(&listing, members.all.items[rank]);
        } else {
            reply_at_rank(&listing, zset, rank);
        }
    }
    VEC_FREE(&members.all);
}

static const char *parse_count(const struct step *step, int64_t *count) {
    if (!arg_int64(step->argv[2], count)) return ERROR_NOT_INTEGER;
    if (*count == INT64_MIN) {
        return "ERR value is out of range, value must between -9223372036854775807 and 9223372036854775807";
    }
    if (step->argc == 3) return NULL;
    if (step->argc > 4 || !arg_is(step->argv[3], "withscores")) return ERROR_SYNTAX;
    return imaxabs(*count) > INT64_MAX / 2 ? "ERR value is out of range" : NULL;
}

static void run_zrandmember(struct step *step) {
    int64_t count = 0;
    struct held_zset zset;
    if (step->argc > 2 && step_refuses(step, parse_count(step, &count))) return;
    if (!step_get_zset(step, &zset)) return;
    if (step->argc == 2 && zset.count == 0) {
        reply_null(step->result, step->resp3);
    } else if (step->argc == 2) {
        struct draw draw = draw_begin(step);
        struct member_listing listing = member_listing(step->result, step->resp3, false);
        reply_at_rank(&listing, &zset, draw_below(&draw, zset.count));
    } else if (count >= 0 || zset.count == 0) {
        reply_distinct(step, &zset, (size_t)imaxabs(count), step->argc == 4);
    } else {
        reply_repeats(step, &zset, (size_t)imaxabs(count), step->argc == 4);
    }
}

static void reply_page(struct buf *out, uint64_t cursor, const struct members *members, bool small) {
    char text[sizeof "18446744073709551615"];
    reply_array(out, 2);
    reply_bulk(out, (struct slice){text, (size_t)snprintf(text, sizeof text, "%" PRIu64, cursor)});
    reply_array(out, 2 * members->all.count);
    for (size_t i = 0; i < members->all.count; i++) {
        reply_bulk(out, members->all.items[i].name);
        reply_scanned_score(out, small, members->all.items[i].score);
    }
}

static void run_zscan(struct step *step) {
    uint64_t cursor = 0;
    struct held_zset zset;
    if (step_refuses(step, scan_parse_cursor(step->argv[2], &cursor) ? NULL : ERROR_CURSOR)) return;
    if (!step_get_zset(step, &zset)) return;
    /* Redis does not read the options for an absent key. */
    size_t option_count = zset.count == 0 ? 0 : step->argc - 3;
    struct scan_options options;
    if (step_refuses(step, scan_parse_options(option_count, step->argv + 3, false, &options))) return;
    struct members members = {.pattern = pattern_compile(options.pattern)};
    cursor = zset_scan(&zset.value, cursor, options.wanted, collect, &members);
    if (pattern_gave_up(members.pattern)) {
        reply_error(step->result, ERROR_COSTLY_PATTERN);
    } else {
        reply_page(step->result, cursor, &members, zset_is_small(&zset.value));
    }
    pattern_free(members.pattern);
    VEC_FREE(&members.all);
}

// clang-format off
static const struct command rows[] = {
    {"zrandmember", -2, COMMAND_READONLY, KEYS_FIRST, GROUP_ZSET, .step = run_zrandmember,
     .arguments = "key [count [WITHSCORES]]", .summary = "Gives members chosen at random.",
     .differences = "A negative count may ask for 1048576 members and 64 MiB at most."},
    {"zscan", -3, COMMAND_READONLY, KEYS_FIRST, GROUP_ZSET, .step = run_zscan,
     .arguments = "key cursor [MATCH pattern] [COUNT count]",
     .summary = "Gives the members of a sorted set and their scores, a page at a time.",
     .differences = "If the key moves to another node, a scan starts again and so repeats members."},
};
// clang-format on

const struct command_family zset_sample_commands = COMMAND_FAMILY(rows);

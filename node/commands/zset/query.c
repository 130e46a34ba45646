#include "node/commands/zset/query.h"

#include "base/mem.h"
#include "node/commands/zset/scores.h"
#include "node/resp/args.h"
#include "node/resp/reply.h"

#define NO_LIMIT (-1)

static const char *parse_options(struct range_form form, size_t argc, const struct slice *argv,
                                 struct range_query *query) {
    for (size_t at = 0; at < argc; at++) {
        bool chooses_kind = form.chooses && query->kind == RANGE_OF_RANKS;
        if (!form.stores && arg_is(argv[at], "withscores")) {
            query->scores = true;
        } else if (arg_is(argv[at], "limit") && at + 2 < argc) {
            if (!arg_int64(argv[at + 1], &query->offset) || !arg_int64(argv[at + 2], &query->limit)) {
                return ERROR_NOT_INTEGER;
            }
            at += 2;
        } else if (form.chooses && !query->descending && arg_is(argv[at], "rev")) {
            query->descending = true;
        } else if (chooses_kind && arg_is(argv[at], "byscore")) {
            query->kind = RANGE_OF_SCORES;
        } else if (chooses_kind && arg_is(argv[at], "bylex")) {
            query->kind = RANGE_OF_NAMES;
        } else {
            return ERROR_SYNTAX;
        }
    }
    return NULL;
}

static bool parse_score_end(struct slice arg, bool upper, struct range_end *end) {
    bool open = arg.len > 0 && arg.data[0] == '(';
    end->cut = (struct zset_cut){.by = ZSET_BY_SCORE, .after = upper != open};
    return score_parse_bound(slice_skip(arg, open), &end->cut.at.score);
}

static bool parse_name_end(struct slice arg, bool upper, struct range_end *end) {
    if (arg.len == 0) return false;
    char mark = arg.data[0];
    if (mark == '-' || mark == '+') {
        end->place = mark == '-' ? END_BELOW_ALL : END_ABOVE_ALL;
        return arg.len == 1 || arg.data[1] == '\0';
    }
    bool open = mark == '(';
    end->cut = (struct zset_cut){.by = ZSET_BY_NAME, .at.name = slice_skip(arg, 1), .after = upper != open};
    return open || mark == '[';
}

static const char *parse_ends(const struct slice *argv, struct range_query *query) {
    if (query->kind == RANGE_OF_RANKS) {
        bool good = arg_int64(argv[0], &query->from.rank) && arg_int64(argv[1], &query->to.rank);
        return good ? NULL : ERROR_NOT_INTEGER;
    }
    struct slice lower = argv[query->descending];
    struct slice upper = argv[!query->descending];
    if (query->kind == RANGE_OF_SCORES) {
        bool good = parse_score_end(lower, false, &query->from) && parse_score_end(upper, true, &query->to);
        return good ? NULL : "ERR min or max is not a float";
    }
    bool good = parse_name_end(lower, false, &query->from) && parse_name_end(upper, true, &query->to);
    return good ? NULL : "ERR min or max not valid string range item";
}

const char *range_parse(struct range_form form, size_t argc, const struct slice *argv,
                        struct range_query *query) {
    *query = (struct range_query){.kind = form.kind, .descending = form.descending, .limit = NO_LIMIT};
    const char *error = parse_options(form, argc - 2, argv + 2, query);
    if (error != NULL) return error;
    if (query->kind == RANGE_OF_RANKS && query->limit != NO_LIMIT) {
        return "ERR syntax error, LIMIT is only supported in combination with either BYSCORE or BYLEX";
    }
    if (query->kind == RANGE_OF_NAMES && query->scores) {
        return "ERR syntax error, WITHSCORES not supported in combination with BYLEX";
    }
    return parse_ends(argv, query);
}

/* At most `limit` members of the span, after the first `offset` in its own direction. */
static struct zset_span narrow(struct zset_span span, uint64_t offset, uint64_t limit) {
    offset = min_u64(offset, span.count);
    size_t count = min_u64(limit, span.count - offset);
    span.first += span.descending ? span.count - offset - count : offset;
    span.count = count;
    return span;
}

static struct zset_span span_of_ranks(const struct range_query *query, size_t count) {
    int64_t first = query->from.rank < 0 ? query->from.rank + (int64_t)count : query->from.rank;
    int64_t last = query->to.rank < 0 ? query->to.rank + (int64_t)count : query->to.rank;
    if (first < 0) first = 0;
    struct zset_span all = {0, count, query->descending};
    return narrow(all, (uint64_t)first, last < first ? 0 : (uint64_t)(last - first) + 1);
}

static size_t rank_of_end(const struct range_end *end, const struct value *value) {
    if (end->place == END_AT_CUT) return zset_rank(value, &end->cut);
    return end->place == END_BELOW_ALL ? 0 : zset_count(value);
}

struct zset_span range_span(const struct range_query *query, const struct value *value) {
    if (query->kind == RANGE_OF_RANKS) return span_of_ranks(query, zset_count(value));
    size_t first = rank_of_end(&query->from, value);
    size_t end = max_u64(first, rank_of_end(&query->to, value));
    /* A negative offset skips all, and a negative limit is none: as unsigned numbers, both are huge. */
    struct zset_span between = {first, end - first, query->descending};
    return narrow(between, (uint64_t)query->offset, (uint64_t)query->limit);
}

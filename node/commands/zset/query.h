/* query.h: reads a range of a sorted set from a command's arguments, and finds the ranks that it covers. */
#pragma once

#include "partition/zset.h"

enum range_kind {
    RANGE_OF_RANKS,
    RANGE_OF_SCORES,
    RANGE_OF_NAMES
};

/* What a command's name already says about its range. */
struct range_form {
    enum range_kind kind;
    bool descending;
    bool chooses; /* It takes BYSCORE, BYLEX and REV. */
    bool stores;  /* It does not take WITHSCORES. */
};

struct range_end {
    enum {
        END_AT_CUT,
        END_BELOW_ALL,
        END_ABOVE_ALL
    } place;
    struct zset_cut cut;
    int64_t rank; /* In place of the others, for RANGE_OF_RANKS. */
};

struct range_query {
    enum range_kind kind;
    bool descending, scores;
    struct range_end from, to;
    int64_t offset, limit;
};

/* `argv` is the two ends and then the options; the query borrows from it. Returns the error, or NULL. */
const char *range_parse(struct range_form form, size_t argc, const struct slice *argv,
                        struct range_query *query);
/* O(log n), whatever the offset. */
struct zset_span range_span(const struct range_query *query, const struct value *value);

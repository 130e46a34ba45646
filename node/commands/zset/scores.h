/* scores.h: reads and prints scores the way Redis 7.0 does. */
#pragma once

#include "partition/zset.h"

/* A score or a weight: all of `arg`, with no leading space, and within a double's range. Never NaN. */
bool score_parse(struct slice arg, double *score);
/* One end of a range: whatever strtod() takes, up to the first zero byte, and even nothing. Never NaN. */
bool score_parse_bound(struct slice arg, double *score);

/* Redis's small sets hold whole numbers as integers, so they lose the sign of -0. */
static inline double score_in_small_set(double score) {
    return score == 0 ? 0 : score;
}

/* A double in RESP3, else a bulk string. */
void reply_score(struct buf *out, bool resp3, double score);
/* A bulk string. Whole numbers from a small set have no exponent. */
void reply_scanned_score(struct buf *out, bool small, double score);

/* How a reply lists members. */
struct member_listing {
    struct buf *out;
    bool resp3;
    bool scores; /* Each name is followed by its score... */
    bool nested; /* ...in an array of two. */
};

/* The usual one, which nests only in RESP3. */
static inline struct member_listing member_listing(struct buf *out, bool resp3, bool scores) {
    return (struct member_listing){out, resp3, scores, scores && resp3};
}

void reply_members_header(const struct member_listing *listing, size_t count);
/* A zset_visit_fn, whose `ctx` is the listing. */
void reply_member(void *ctx, struct zset_member member);
/* The header and the members. */
void reply_span(struct member_listing listing, const struct value *value, struct zset_span span);

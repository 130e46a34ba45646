/* zset.h: sorted sets, as commands see them.
 *
 * Members are ordered by score, and then by name as memcmp() orders it. A member's rank is its place in that
 * order, from 0. No score is NaN.
 *
 * Encoded, a sorted set is a packed sequence (packed.h) of names and scores in turn, in rank order. A score
 * is the bytes of its IEEE 754 double, highest first, without the zero bytes at their end.
 *
 * A small set stays in that form in memory, and is searched from its start. A larger one becomes a hash table
 * and a tree, whose costs are the ones below.
 *
 * The functions take a VALUE_ZSET from step_get(), or one with no bytes. What they give is borrowed until the
 * key changes. */
#pragma once

#include "base/buf.h"
#include "partition/value.h"

#define ZSET_SMALL_MEMBERS 128
#define ZSET_SMALL_NAME_BYTES 64

struct zset_member {
    struct slice name;
    double score;
};

/* Both return what memcmp() does. */
int zset_compare_names(struct slice a, struct slice b);
static inline int zset_compare(struct zset_member a, struct zset_member b) {
    if (a.score != b.score) return a.score < b.score ? -1 : 1;
    return zset_compare_names(a.name, b.name);
}

/* Appends one member in the encoded form. */
void zset_pack(struct buf *out, struct zset_member member);
/* Takes the first member off well-formed encoded bytes; false if none is left. */
bool zset_unpack(struct slice *rest, struct zset_member *member);

/* O(1). */
bool zset_is_small(const struct value *value);
size_t zset_count(const struct value *value);
bool zset_score(const struct value *value, struct slice name, double *score);

/* A place between members: just before all that equal `at`, or just after them. */
struct zset_cut {
    enum zset_cut_kind {
        ZSET_BY_SCORE,
        ZSET_BY_NAME, /* Means something only if all scores are equal. */
        ZSET_BY_BOTH,
    } by;
    struct zset_member at;
    bool after;
};

/* How many members come before the cut. O(log n). */
size_t zset_rank(const struct value *value, const struct zset_cut *cut);

/* The members with ranks from `first` to `first + count - 1`, all of which exist. */
struct zset_span {
    size_t first, count;
    bool descending; /* The order in which to visit them. */
};

typedef void zset_visit_fn(void *ctx, struct zset_member member);
/* O(log n + count). */
void zset_visit(const struct value *value, struct zset_span span, zset_visit_fn *visit, void *ctx);
/* As hashtable_scan(). A small set is visited whole, whatever the cursor. */
uint64_t zset_scan(const struct value *value, uint64_t cursor, uint64_t wanted, zset_visit_fn *visit,
                   void *ctx);

/* Each costs O(log n) for every member that it touches. */
enum zset_verb {
    /* Removes the packed names in bytes[0], and then adds or moves the encoded members in bytes[1]. These may
     * come in any order; if a name comes twice, its last score counts. */
    ZSET_CHANGE,
    /* Removes numbers[1] members, from rank numbers[0] on. */
    ZSET_REMOVE_RANKS,
};

static inline struct value_edit zset_change(struct slice removed_names, struct slice put_members) {
    return (struct value_edit){ZSET_CHANGE, {0}, {removed_names, put_members}};
}

static inline struct value_edit zset_remove_ranks(struct zset_span span) {
    return (struct value_edit){ZSET_REMOVE_RANKS, {(int64_t)span.first, (int64_t)span.count}, {{0}, {0}}};
}

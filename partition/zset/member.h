/* member.h: the order and the encoded form of a sorted set's members. Private to partition/. */
#pragma once

#include "partition/zset.h"

/* The most that a member of a small set takes: its name, its score, and a length for each. */
#define SMALL_MEMBER_BYTES (ZSET_SMALL_NAME_BYTES + sizeof(double) + 2)

/* Writes the encoded member at `to`, and returns its end. */
char *member_write(char *to, struct zset_member member);
/* Whether bytes from outside are encoded members, in whatever order. */
bool members_check(struct slice encoded);

static inline bool member_is_before(struct zset_member member, const struct zset_cut *cut) {
    if (cut->by != ZSET_BY_NAME && member.score != cut->at.score) return member.score < cut->at.score;
    int order = cut->by == ZSET_BY_SCORE ? 0 : zset_compare_names(member.name, cut->at.name);
    return order == 0 ? cut->after : order < 0;
}

/* deeds.h: the model of collections: what each of the workload's commands on them does, and answers.
 *
 * A collection is an array of items: a list in its own order, any other by name. A bitmap counts as one, with
 * an item for each bit that was ever set or cleared. A stream has an item for each entry, named by the
 * sequence of its ID, and a last one with the name that the next entry will get. A cell holds only the hash
 * of the array, and the shelf holds the array for each hash, so that the checker can copy and compare models
 * cheaply. */
#pragma once

#include "base/idmap.h"
#include "base/mem.h"

#include <stdbool.h>

#define DEED_KEYS 3
/* A word of a command or a reply is digits, and perhaps padding. Its code is their number times this, plus
 * the padding's length. So the codes of members, which have equally many digits, sort as the words do. */
#define WORD_UNIT 65536
#define FIRST_MEMBER 100000 /* The digits of member 0. */
#define WORD_NIL (-1)
#define WORD_OK (-2)
#define WORD_ERROR (-3)

enum deed_kind {
    DEED_LRANGE_ALL,
    DEED_LRANGE,
    DEED_LLEN,
    DEED_LPUSH,
    DEED_RPUSH,
    DEED_LPOP,
    DEED_RPOP,
    DEED_LSET,
    DEED_LINSERT,
    DEED_LREM,
    DEED_LTRIM,
    DEED_LMOVE,
    DEED_HGETALL,
    DEED_HGET,
    DEED_HSET,
    DEED_HSETNX,
    DEED_HINCRBY,
    DEED_HDEL,
    DEED_SMEMBERS,
    DEED_SINTER,
    DEED_SADD,
    DEED_SREM,
    DEED_SPOP,
    DEED_SMOVE,
    DEED_SUNIONSTORE,
    DEED_SINTERSTORE,
    DEED_SDIFFSTORE,
    DEED_ZRANGE_ALL,
    DEED_ZRANK,
    DEED_ZADD,
    DEED_ZINCRBY,
    DEED_ZREM,
    DEED_ZPOPMIN,
    DEED_ZREMRANGEBYRANK,
    DEED_ZRANGESTORE,
    DEED_ZUNIONSTORE,
    DEED_ZINTERSTORE,
    DEED_XRANGE_ALL,
    DEED_XRANGE,
    DEED_XREVRANGE,
    DEED_XREAD,
    DEED_XLEN,
    DEED_XADD,
    DEED_XADD_CAPPED,
    DEED_XDEL,
    DEED_XTRIM,
    DEED_GET_BITS,
    DEED_SETBIT,
    DEED_BITOP_XOR,
    DEED_RENAME,
    DEED_RENAMENX,
    DEED_COPY,
    DEED_KIND_COUNT,
};

/* One command. Its keys are in the order of its arguments. */
struct deed {
    enum deed_kind kind;
    uint32_t keys[DEED_KEYS];
    uint32_t member, member_count; /* A run of members, by number; a bit's offset; or a sequence. */
    uint32_t long_every;           /* Every so many members, one is too long for a small collection. */
    int64_t value;                 /* A field's value, a score or a bit. Each further member gets one more. */
    int64_t from, to;              /* Indexes; `from` is also a count. */
    uint64_t answer;               /* answer_digest() of the reply; 0 if there was none. */
};

/* The codes of a reply's words, without its arrays. */
struct answer {
    VEC(int64_t) words;
};

/* All zeroes is empty. */
struct shelf {
    struct idmap arrays;
};

struct model;

/* The code of the deed's member with this index. */
int64_t deed_member(const struct deed *deed, uint32_t index);
/* Frees the answer. Never 0. */
uint64_t answer_digest(struct answer *answer);
/* False if the deed would have had another answer; the model is then spoilt. */
bool deed_apply(const struct deed *deed, bool writes, struct model *model, struct shelf *shelf);
void shelf_free(struct shelf *shelf);

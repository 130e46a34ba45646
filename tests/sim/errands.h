/* errands.h: the workload's commands on collections: how each is drawn and spelt, and how its reply is read.
 */
#pragma once

#include "tests/sim/history.h"
#include "tests/world/dice.h"

enum family {
    FAMILY_LIST,
    FAMILY_HASH,
    FAMILY_SET,
    FAMILY_ZSET,
    FAMILY_STREAM,
    FAMILY_BITS,
    FAMILY_COUNT,
};

/* One seed's collections and habits. A key keeps to its family. */
struct pantry {
    key_set families[FAMILY_COUNT];
    uint32_t weights[DEED_KIND_COUNT];
    uint32_t usual_members, long_every, bulk_one_in;
    int64_t last_value;
    uint64_t pushed_bytes;
};

enum errand_freedom {
    ERRAND_READS,
    ERRAND_WRITES,
    ERRAND_CHOOSES, /* Also what the store decides at random: the reply must be seen before the commit. */
};

/* Makes collections of these keys. */
void pantry_draw(struct pantry *pantry, struct dice *dice, key_set keys);
/* A bound on how large the collections have ever been together. */
uint64_t pantry_most_bytes(const struct pantry *pantry);

/* An ACTION_QUERY or an ACTION_DEED on some of these collections. */
struct action errand_draw(struct pantry *pantry, struct dice *dice, key_set among,
                          enum errand_freedom freedom);
/* The ACTION_QUERY that reads all of a collection. */
struct action errand_read_all(const struct pantry *pantry, uint32_t key);
/* An XADD, whose reply tells the ID that the stream had reached. No read shows that of a deleted entry. */
struct action errand_extend_stream(struct pantry *pantry, struct dice *dice, uint32_t key);
/* Appends the command, with its newline. */
void errand_spell(const struct deed *deed, const char (*names)[KEY_NAME_BYTES], struct buf *line);
/* Takes the deed's reply off `*reply`, and notes it in the deed. False: no deed has such a reply. */
bool errand_read_reply(struct deed *deed, struct slice *reply);

/* hashtable.h: the table behind large hashes, sets and sorted sets.
 *
 * It maps byte strings to byte strings, hashing with the node's secret. It grows and shrinks by one bucket
 * at a time, so no call rehashes more than a few items. Items are also numbered from 0 without gaps, in an
 * order that does not depend on the secret: that is how to walk them, or to pick one at random. */
#pragma once

#include "partition/segment.h"

/* Stays where it is until it is removed, or its value changes length. */
struct hashtable_item {
    uint32_t name_len, value_len;
    char bytes[]; /* The value, aligned to 8 bytes and the caller's to change, and then the name. */
};

static inline struct slice hashtable_name(const struct hashtable_item *item) {
    return (struct slice){item->bytes + item->value_len, item->name_len};
}

static inline struct slice hashtable_value(const struct hashtable_item *item) {
    return (struct slice){item->bytes, item->value_len};
}

struct hashtable {
    size_t count;
    size_t content_bytes; /* Of all names and values. */

    /* The table's own. */
    struct hash_secret secret;
    struct hashtable_slot *slots;
    uint32_t *buckets;
    size_t capacity, bucket_count;
};

#define HASHTABLE_ABSENT SIZE_MAX

/* Allocates nothing. */
void hashtable_init(struct hashtable *table, const struct hash_secret *secret);
/* Frees up to `budget` items and returns how many. Fewer than `budget` says that the table holds no memory
 * any more; until then it is good for nothing but this call. */
size_t hashtable_dismantle(struct hashtable *table, size_t budget);

/* The item's number, or HASHTABLE_ABSENT. */
size_t hashtable_index(const struct hashtable *table, struct slice name);
/* `index` is below the count. */
struct hashtable_item *hashtable_at(const struct hashtable *table, size_t index);
/* NULL if there is none. */
struct hashtable_item *hashtable_find(const struct hashtable *table, struct slice name);

/* Adds an item, which takes the next number, or replaces its value. Copies both, so neither may borrow from
 * that item. A `value` whose data is NULL leaves its `len` bytes for the caller to fill. */
struct hashtable_item *hashtable_put(struct hashtable *table, struct slice name, struct slice value);
/* Frees the item, and gives its number to the last one. False if there is none. `name` may be its own. */
bool hashtable_remove(struct hashtable *table, struct slice name);

typedef void hashtable_visit_fn(void *ctx, const struct hashtable_item *item);
/* Visits about `wanted` items, and returns the next cursor. A scan starts and ends at 0, and visits every
 * item that is there throughout, however the table changes between calls.
 *
 * A cursor is a place in the order of hashes and a 21-bit fingerprint of the secret, so it is below 2^53. A
 * table with another secret, as on a new owner, has another order: it sees that, and starts again. */
uint64_t hashtable_scan(const struct hashtable *table, uint64_t cursor, uint64_t wanted,
                        hashtable_visit_fn *visit, void *ctx);

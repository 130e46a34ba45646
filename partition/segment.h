/* segment.h: one segment's keys in memory, in all 16 databases. No I/O, no clock.
 *
 * Commands read and change keys through step.h, under the locks of locks.h. A segment is used by one
 * thread at a time: a worker builds it, then the loop has it. */
#pragma once

#include "base/buf.h"
#include "base/err.h"
#include "base/ids.h"

struct segment;

/* The node's random secret for hashing keys. Nothing stored or replicated may depend on it. */
struct hash_secret {
    uint8_t bytes[16];
};

struct key_ref {
    uint8_t db;
    struct slice name;
    uint64_t hash;
};

/* Identifies (db, name) in key tables, locks, marks and watches. */
uint64_t key_hash(const struct hash_secret *secret, uint8_t db, struct slice name);
/* As CLUSTER KEYSLOT gives it. */
uint32_t key_slot(struct slice name);
/* The segment of a name: its Redis hash slot, {tags} respected, modulo `segment_count`. */
uint32_t key_segment(struct slice name, uint32_t segment_count);

struct segment *segment_new(uint32_t index, const struct hash_secret *secret);
/* No `changes` may be open on it. A capture under way ends with it. */
void segment_free(struct segment *segment);
uint32_t segment_index(const struct segment *segment);

/* Adds this segment's counts, open changes and expired keys included, to the arrays of 16. O(1). */
void segment_add_counts(const struct segment *segment, uint64_t *keys, uint64_t *expiring);
/* Hint that the key with this hash is about to be looked up. Give the first for all keys of a batch and then
 * the second, so that their cache misses overlap. */
void segment_prefetch(const struct segment *segment, uint8_t db, uint64_t hash);
void segment_prefetch_entry(const struct segment *segment, uint8_t db, uint64_t hash);
bool segment_has_key(const struct segment *segment, uint8_t db, struct slice name, uint64_t hash);
/* Whether the key is there with a deadline before `now_ms`. Free when no key has a deadline. */
bool segment_key_expired(const struct segment *segment, uint8_t db, struct slice name, uint64_t hash,
                         int64_t now_ms);

/* `name` is borrowed until the key changes. The callback may delete that key, and no other. */
typedef void segment_expired_fn(void *ctx, uint8_t db, struct slice name, uint64_t hash);
/* Carries on the search for expired keys, looking at about `budget` keys at most, and returns how many it
 * looked at: 0 at once while no deadline can have passed. A key that the callback leaves comes up again.
 * It also frees what a large flush or a large value has left, which counts as looked at. */
size_t segment_sweep(struct segment *segment, int64_t now_ms, size_t budget, segment_expired_fn *found,
                     void *ctx);

/* Applies the redo operations of one prepared record. ERR_CORRUPT: they are malformed, or do not fit. */
int segment_replay(struct segment *segment, struct slice redo, struct err *err);

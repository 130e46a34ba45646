/* store.h: the inside of a segment, and the only functions that change its keys. Private to partition/.
 *
 * S1. An entry whose colour is not the segment's is *white*: the capture under way has yet to write it. A
 * white entry is written before it changes or goes, and every entry that comes in is black. S2. No key of a
 * database has a deadline before its `earliest_ms`. S3. No key that the sweep's pass has gone by has a
 * deadline before `pass_earliest_ms`. */
#pragma once

#include "base/limits.h"
#include "base/list.h"
#include "partition/keytable.h"
#include "partition/op.h"
#include "partition/rubbish.h"
#include "partition/segment.h"

/* All zeroes is an empty one. */
struct database {
    struct keytable keys;
    size_t expiring; /* Keys with a deadline. */
    int64_t earliest_ms, pass_earliest_ms;
    uint64_t sweep_position;
};

struct segment {
    uint32_t index;
    bool colour;
    uint8_t sweep_db;
    struct hash_secret secret;
    uint64_t draws;          /* Sequences of random choices begun so far (draw.h). */
    struct list open_parts;  /* Of the changes that are open here (undo.h). */
    struct capture *capture; /* NULL unless one is under way. */
    struct rubbish rubbish;
    struct database dbs[LIMIT_DATABASES];
};

struct key_ref {
    uint8_t db;
    struct slice name;
    uint64_t hash;
};

/* NULL if absent. */
static inline struct keyslot *store_find(const struct segment *segment, const struct key_ref *key) {
    return keytable_find(&segment->dbs[key->db].keys, key->name, key->hash);
}

/* Takes `entry` as the key's, and gives back the one that it had. NULL stands for an absent key in both. */
struct entry *store_swap(struct segment *segment, const struct key_ref *key, struct entry *entry);
void store_set_deadline(struct segment *segment, uint8_t db, struct keyslot *slot, int64_t deadline_ms);
/* The edit must fit. */
void store_edit(struct segment *segment, uint8_t db, struct keyslot *slot, const struct value_edit *edit);

/* Empties a database in O(1), and gives back what it held: for store_discard(), or to be put back. */
struct database store_detach(struct segment *segment, uint8_t db);
void store_reattach(struct segment *segment, uint8_t db, const struct database *detached);
/* Frees a few keys at once, and many little by little, so that a flush does not hold up the loop. */
void store_discard(struct segment *segment, struct database *detached);
/* Likewise for an entry that is no key's any more, and may hold a large value. Harmless for NULL. */
void store_drop(struct segment *segment, struct entry *entry);

/* Changes nothing, and returns false, if the operation does not fit the keys. */
bool store_apply(struct segment *segment, const struct op *op);

/* The store's calls on capture.c: S1, and the end of a segment. */
void capture_preserve(struct segment *segment, uint8_t db, struct entry *white);
void capture_abandon(struct segment *segment);

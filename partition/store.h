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

/* What memory says of the keys that an unloaded database has on disk alone (unload.c). */
struct remainder {
    size_t keys, expiring, bytes, largest_bytes;
    int64_t earliest_ms;
    struct keytable known; /* Names only: the keys for which the database's table is the whole truth. */
    size_t known_bytes;
    uint64_t *filter;
    size_t filter_words;
};

/* All zeroes is an empty one. */
struct database {
    struct keytable keys;
    size_t expiring; /* Keys with a deadline. */
    int64_t earliest_ms, pass_earliest_ms;
    uint64_t sweep_position;
    size_t bytes, largest_bytes; /* In a weighed segment: of all keys, and a bound for one. */
    struct remainder *remainder; /* NULL while it is whole. */
};

struct segment {
    uint32_t index;
    bool colour;
    bool weighed;
    bool sieve; /* It takes only the keys of `names`. */
    uint8_t sweep_db;
    struct keytable *names; /* By database, or NULL. Except in a sieve, those that an unloading is to keep. */
    struct hash_secret secret;
    uint64_t draws;          /* Sequences of random choices begun so far (draw.h). */
    struct list open_parts;  /* Of the changes that are open here (undo.h). */
    struct capture *capture; /* NULL unless one is under way. */
    struct rubbish rubbish;
    struct database dbs[LIMIT_DATABASES];
};

/* Those on disk alone included. */
static inline size_t store_key_count(const struct database *database) {
    return database->keys.count + (database->remainder != NULL ? database->remainder->keys : 0);
}

/* Whether a segment that is being recovered has no use for the key. */
static inline bool store_sifts_out(const struct segment *segment, const struct key_ref *key) {
    return segment->sieve && keytable_find(&segment->names[key->db], key->name, key->hash) == NULL;
}

/* NULL if absent. */
static inline struct keyslot *store_find(const struct segment *segment, const struct key_ref *key) {
    return keytable_find(&segment->dbs[key->db].keys, key->name, key->hash);
}

/* Takes `entry` as the key's, and gives back the one that it had. NULL stands for an absent key in both. */
struct entry *store_swap(struct segment *segment, const struct key_ref *key, struct entry *entry);
void store_set_deadline(struct segment *segment, uint8_t db, struct keyslot *slot, int64_t deadline_ms);
/* The edit must fit. */
void store_edit(struct segment *segment, uint8_t db, struct keyslot *slot, const struct value_edit *edit);

/* About what the key takes in memory. */
size_t store_footprint(const struct entry *entry);
/* For whoever moves an entry between the tables of weighed databases. */
void store_count_in(struct database *database, const struct entry *entry);
void store_count_out(struct database *database, const struct entry *entry);
void store_drop_remainder(struct segment *segment, struct database *database);
void store_drop_names(struct segment *segment);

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

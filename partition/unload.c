/* N1. In an unloaded database, every key of the table is in `known`, and so is every key that has changed
 *     since the last unloading.
 * N2. The remainder counts exactly the keys that exist and are not known, and its filter has them all.
 * N3. Of a database and those that open flushes have detached from it, one at most is unloaded. */
#include "partition/unload.h"

#include "base/check.h"
#include "partition/capture.h"
#include "partition/types.h"
#include "partition/undo.h"

/* The filter is made only from a whole database, so it has room for that to grow. */
#define FILTER_BYTES_PER_KEY 4
#define FILTER_KEYS_MIN 1024
#define FILTER_PROBES 5

struct filter_bits {
    size_t word;
    uint64_t mask;
};

/* A Bloom filter with all of a key's bits in one word. A table keeps only 32 bits of a hash. */
static struct filter_bits filter_bits(const struct remainder *remainder, uint32_t hash) {
    struct filter_bits bits = {.word = (size_t)((uint64_t)hash * remainder->filter_words >> 32)};
    uint64_t mixed = hash * 0x9e3779b97f4a7c15U;
    for (size_t i = 0; i < FILTER_PROBES; i++, mixed <<= 6) bits.mask |= (uint64_t)1 << (mixed >> 58);
    return bits;
}

static bool filter_has(const struct remainder *remainder, uint32_t hash) {
    struct filter_bits bits = filter_bits(remainder, hash);
    return (remainder->filter[bits.word] & bits.mask) == bits.mask;
}

static void filter_add_table(struct remainder *remainder, const struct keytable *table) {
    for (size_t i = 0; i < table->capacity; i++) {
        if (table->slots[i].entry == NULL) continue;
        struct filter_bits bits = filter_bits(remainder, table->slots[i].hash);
        remainder->filter[bits.word] |= bits.mask;
    }
}

/* Returns what the name takes, or 0 if the table had it. */
static size_t add_name(struct keytable *names, struct slice name, uint64_t hash) {
    if (keytable_find(names, name, hash) != NULL) return 0;
    struct entry *entry = entry_new(name, &(struct value){.type = VALUE_STRING, .bytes = SLICE("")});
    keytable_add(names, entry, hash);
    return store_footprint(entry);
}

struct segment *segment_new_weighed(uint32_t index, const struct hash_secret *secret) {
    struct segment *segment = segment_new(index, secret);
    segment->weighed = true;
    return segment;
}

size_t segment_spare_bytes(const struct segment *segment) {
    size_t bytes = 0;
    for (const struct database *database = segment->dbs; database < segment->dbs + LIMIT_DATABASES;
         database++)
        bytes += database->bytes + (database->remainder != NULL ? database->remainder->known_bytes : 0);
    return bytes;
}

size_t segment_resident_bytes(const struct segment *segment) {
    size_t bytes = segment_spare_bytes(segment);
    for (size_t db = 0; db < LIMIT_DATABASES; db++) {
        const struct remainder *remainder = segment->dbs[db].remainder;
        if (remainder != NULL) bytes += remainder->filter_words * sizeof *remainder->filter;
    }
    return bytes;
}

size_t segment_total_bytes(const struct segment *segment) {
    size_t bytes = 0;
    for (const struct database *database = segment->dbs; database < segment->dbs + LIMIT_DATABASES;
         database++)
        bytes += database->bytes + (database->remainder != NULL ? database->remainder->bytes : 0);
    return bytes;
}

/* The one of N3, or NULL. */
static struct database *unloaded_database(const struct segment *segment, uint8_t db) {
    if (segment->dbs[db].remainder != NULL) return (struct database *)&segment->dbs[db];
    LIST_EACH(link, &segment->open_parts) {
        const struct changes_part *part = CONTAINER_OF(link, struct changes_part, link);
        if ((part->flushed_dbs >> db & 1) == 0) continue;
        for (const struct undo *undo = undo_next(part, NULL); undo != NULL; undo = undo_next(part, undo)) {
            if (undo->kind == UNDO_FLUSH && undo->db == db && undo->database->remainder != NULL)
                return undo->database;
        }
    }
    return NULL;
}

bool segment_whole(const struct segment *segment, unsigned dbs) {
    for (uint8_t db = 0; db < LIMIT_DATABASES; db++) {
        if ((dbs >> db & 1) != 0 && unloaded_database(segment, db) != NULL) return false;
    }
    return true;
}

bool segment_hides_expired(const struct segment *segment, int64_t now_ms) {
    for (size_t db = 0; db < LIMIT_DATABASES; db++) {
        const struct remainder *remainder = segment->dbs[db].remainder;
        if (remainder != NULL && remainder->expiring > 0 && remainder->earliest_ms < now_ms) return true;
    }
    return false;
}

bool segment_knows(const struct segment *segment, const struct key_ref *key) {
    const struct remainder *remainder = segment->dbs[key->db].remainder;
    return remainder == NULL || keytable_find(&remainder->known, key->name, key->hash) != NULL ||
           !filter_has(remainder, (uint32_t)key->hash);
}

size_t segment_key_bytes(const struct segment *segment, const struct key_ref *key) {
    const struct keyslot *slot = store_find(segment, key);
    return slot != NULL ? store_footprint(slot->entry) : 0;
}

bool segment_claim(struct segment *segment, const struct key_ref *key, size_t *bytes) {
    struct remainder *remainder = segment->dbs[key->db].remainder;
    if (remainder == NULL) return true;
    if (!segment_knows(segment, key)) return false;
    remainder->known_bytes += add_name(&remainder->known, key->name, key->hash);
    *bytes += segment_key_bytes(segment, key);
    return true;
}

bool segment_may_unload(const struct segment *segment) {
    LIST_EACH(link, &segment->open_parts) {
        if (CONTAINER_OF(link, struct changes_part, link)->flushed_dbs != 0) return false;
    }
    return !capture_under_way(segment);
}

static struct keytable *names_of(struct segment *segment, uint8_t db) {
    if (segment->names == NULL) segment->names = mem_zalloc(LIMIT_DATABASES * sizeof *segment->names);
    return &segment->names[db];
}

void segment_keep(struct segment *segment, const struct key_ref *key) {
    if (segment_knows(segment, key)) add_name(names_of(segment, key->db), key->name, key->hash);
}

/* Moves the key that `name` names, if `from` has it. */
static void move_key(struct database *from, struct database *to, struct keyslot name) {
    struct keyslot *slot = keytable_find(&from->keys, entry_name(name.entry), name.hash);
    if (slot == NULL) return;
    struct entry *entry = slot->entry;
    store_count_out(from, entry);
    keytable_remove(&from->keys, slot);
    store_count_in(to, entry);
    keytable_add(&to->keys, entry, name.hash);
}

static struct remainder *remainder_new(size_t keys, size_t filter_bytes) {
    struct remainder *remainder = NEW(struct remainder);
    filter_bytes = min_u64(filter_bytes, max_u64(keys, FILTER_KEYS_MIN) * FILTER_BYTES_PER_KEY);
    remainder->filter_words = max_u64(filter_bytes / sizeof *remainder->filter, 1);
    remainder->filter = mem_zalloc(remainder->filter_words * sizeof *remainder->filter);
    return remainder;
}

/* With nothing left on disk alone, the database is whole. */
static void settle(struct segment *segment, struct database *database) {
    if (database->remainder->keys == 0) store_drop_remainder(segment, database);
}

/* Takes the names. */
static void unload_database(struct segment *segment, uint8_t db, struct keytable kept, size_t filter_bytes) {
    struct database *database = &segment->dbs[db];
    struct database old = store_detach(segment, db);
    struct remainder *remainder =
        old.remainder != NULL ? old.remainder : remainder_new(old.keys.count, filter_bytes);
    old.remainder = NULL;
    database->remainder = remainder;
    rubbish_add_table(&segment->rubbish, remainder->known);
    remainder->known = kept;
    remainder->known_bytes = 0;
    for (size_t i = 0; i < kept.capacity; i++) {
        if (kept.slots[i].entry == NULL) continue;
        remainder->known_bytes += store_footprint(kept.slots[i].entry);
        move_key(&old, database, kept.slots[i]);
    }
    filter_add_table(remainder, &old.keys);
    if (old.expiring > 0 && (remainder->expiring == 0 || old.earliest_ms < remainder->earliest_ms))
        remainder->earliest_ms = old.earliest_ms;
    remainder->keys += old.keys.count;
    remainder->expiring += old.expiring;
    remainder->bytes += old.bytes;
    remainder->largest_bytes = max_u64(remainder->largest_bytes, old.largest_bytes);
    store_discard(segment, &old);
    settle(segment, database);
}

void segment_unload(struct segment *segment, size_t filter_bytes) {
    ASSERT(segment->weighed && segment_may_unload(segment), "the caller checks");
    LIST_EACH(link, &segment->open_parts) {
        const struct changes_part *part = CONTAINER_OF(link, struct changes_part, link);
        for (const struct undo *undo = undo_next(part, NULL); undo != NULL; undo = undo_next(part, undo)) {
            struct key_ref key = undo_key(part, undo);
            segment_keep(segment, &key);
        }
    }
    size_t keys = 1;
    for (uint8_t db = 0; db < LIMIT_DATABASES; db++) keys += store_key_count(&segment->dbs[db]);
    for (uint8_t db = 0; db < LIMIT_DATABASES; db++) {
        size_t count = store_key_count(&segment->dbs[db]);
        if (count == 0) continue;
        unload_database(segment, db, *names_of(segment, db), filter_bytes * (count + 1) / keys);
        *names_of(segment, db) = (struct keytable){0};
    }
    store_drop_names(segment);
}

bool segment_tidy(struct segment *segment, size_t *budget) {
    *budget -= min_u64(*budget, rubbish_free_some(&segment->rubbish, *budget));
    return rubbish_waits(&segment->rubbish);
}

struct segment *segment_new_reload(const struct segment *segment, bool sieve) {
    struct segment *reload = segment_new_weighed(segment->index, &segment->secret);
    reload->colour = segment->colour; /* Which stays, since only a whole segment is captured. */
    reload->sieve = sieve;
    if (sieve) names_of(reload, 0);
    return reload;
}

void segment_sift_for(struct segment *sieve, const struct key_ref *key) {
    add_name(names_of(sieve, key->db), key->name, key->hash);
}

size_t segment_reload_bytes(const struct segment *segment, const struct segment *reload) {
    size_t bytes = 0;
    for (uint8_t db = 0; db < LIMIT_DATABASES; db++) {
        const struct database *unloaded = unloaded_database(segment, db);
        size_t all_bytes = segment->dbs[db].bytes + (unloaded != NULL ? unloaded->remainder->bytes : 0);
        if (!reload->sieve) {
            bytes += all_bytes;
        } else if (unloaded != NULL) {
            bytes += min_u64(all_bytes, reload->names[db].count * unloaded->remainder->largest_bytes);
        }
    }
    return bytes;
}

static void merge_named(struct database *database, struct database *loaded, const struct keytable *names) {
    struct remainder *remainder = database->remainder;
    struct database before = *database;
    for (size_t i = 0; i < names->capacity; i++) {
        struct keyslot name = names->slots[i];
        size_t added =
            name.entry != NULL ? add_name(&remainder->known, entry_name(name.entry), name.hash) : 0;
        remainder->known_bytes += added;
        if (added > 0) move_key(loaded, database, name);
    }
    remainder->keys -= database->keys.count - before.keys.count;
    remainder->expiring -= database->expiring - before.expiring;
    /* A collection may come back in another shape. */
    remainder->bytes -= min_u64(remainder->bytes, database->bytes - before.bytes);
}

static void merge_all(struct segment *segment, struct database *database, struct database *loaded) {
    struct remainder *remainder = database->remainder;
    size_t count = store_key_count(database);
    struct database outdated = {0};
    for (size_t i = 0; i < remainder->known.capacity; i++) {
        if (remainder->known.slots[i].entry == NULL) continue;
        move_key(loaded, &outdated, remainder->known.slots[i]);
        move_key(database, loaded, remainder->known.slots[i]);
    }
    ASSERT(database->keys.count == 0 && loaded->keys.count == count, "N1, N2");
    store_discard(segment, &outdated);
    store_discard(segment, database);
    *database = *loaded;
    *loaded = (struct database){0};
}

void segment_merge(struct segment *segment, struct segment *reload) {
    for (uint8_t db = 0; db < LIMIT_DATABASES; db++) {
        struct database *database = unloaded_database(segment, db);
        if (database != NULL && reload->sieve) {
            merge_named(database, &reload->dbs[db], names_of(reload, db));
            settle(segment, database);
        } else if (database != NULL) {
            merge_all(segment, database, &reload->dbs[db]);
        }
        store_discard(segment, &reload->dbs[db]);
    }
    segment_free(reload);
}

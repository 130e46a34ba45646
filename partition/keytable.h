/* keytable.h: an open-addressed table of entries, by name. Private to partition/. All zeroes is an empty one.
 *
 * Robin Hood probing with no tombstones. A slot keeps 32 bits of the hash, so probing and resizing read no
 * entry but the one that matches. */
#pragma once

#include "base/mem.h"
#include "partition/entry.h"

struct __attribute__((packed, aligned(4))) keyslot {
    struct entry *entry; /* NULL in a free slot. */
    uint32_t hash;
};

struct keytable {
    struct keyslot *slots;
    size_t count, capacity; /* The capacity is 0 or a power of two. */
};

/* NULL if absent. The slot is good until a key is added or removed, and its entry may be replaced. */
struct keyslot *keytable_find(const struct keytable *table, struct slice name, uint64_t hash);
/* The name must be absent. The table never frees an entry. */
void keytable_add(struct keytable *table, struct entry *entry, uint64_t hash);
void keytable_remove(struct keytable *table, struct keyslot *slot);
void keytable_reserve(struct keytable *table, size_t count);

static inline void keytable_prefetch(const struct keytable *table, uint64_t hash) {
    if (table->capacity > 0) __builtin_prefetch(&table->slots[hash & (table->capacity - 1)]);
}

/* Reads the slots, so keytable_prefetch() should come well before. */
void keytable_prefetch_entry(const struct keytable *table, uint64_t hash);

/* A walk goes from position 0 to WALK_END. A key's position is its hash with the bits reversed, which no
 * resize changes: so a walk meets every key that stays exactly once, whatever happens between its calls. And
 * keys that are neighbours in a walk lie far apart in the table, so adding or deleting keys in the order of a
 * walk builds no long runs. */
#define WALK_END ((uint64_t)1 << 32)

typedef VEC(struct keyslot) keyslots;

uint64_t keytable_position(uint64_t hash);
/* Sets `found` to the keys from position `from` up to the position that it returns. That is a multiple of
 * `grain`, a power of two, and the first such that gives `wanted` keys; or WALK_END. */
uint64_t keytable_walk(const struct keytable *table, uint64_t from, size_t wanted, uint64_t grain,
                       keyslots *found);

/* Takes any one entry out, or gives NULL. With the last one the table is all zeroes again; until then it is
 * good for nothing but this call. */
struct entry *keytable_take_any(struct keytable *table);

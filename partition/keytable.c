/* K1. A key's home is the slot that the low bits of its hash name. No free slot lies between the two.
 * K2. Along a run of full slots, keys are in the order of their homes.
 * K3. At most 7 slots in 8 are full, so every run ends. */
#include "partition/keytable.h"

#include "base/check.h"

#define MIN_CAPACITY 8
#define CACHE_LINE_BYTES 64

static size_t next_slot(const struct keytable *table, size_t at) {
    return (at + 1) & (table->capacity - 1);
}

static size_t distance_from_home(const struct keytable *table, size_t at) {
    return (at - table->slots[at].hash) & (table->capacity - 1);
}

/* Whether the slot holds a key whose home is at least `distance` slots back. */
static bool reaches_back(const struct keytable *table, size_t at, size_t distance) {
    return table->slots[at].entry != NULL && distance_from_home(table, at) >= distance;
}

struct keyslot *keytable_find(const struct keytable *table, struct slice name, uint64_t hash) {
    if (table->count == 0) return NULL;
    size_t at = hash & (table->capacity - 1);
    for (size_t distance = 0; reaches_back(table, at, distance); distance++, at = next_slot(table, at)) {
        struct keyslot *slot = &table->slots[at];
        if (slot->hash == (uint32_t)hash && slice_equal(entry_name(slot->entry), name)) return slot;
    }
    return NULL;
}

void keytable_prefetch_entry(const struct keytable *table, uint64_t hash) {
    if (table->count == 0) return;
    size_t at = hash & (table->capacity - 1);
    for (size_t distance = 0; reaches_back(table, at, distance); distance++, at = next_slot(table, at)) {
        if (table->slots[at].hash != (uint32_t)hash) continue;
        __builtin_prefetch(table->slots[at].entry);
        __builtin_prefetch((const char *)table->slots[at].entry + CACHE_LINE_BYTES);
        return;
    }
}

static void place(struct keytable *table, struct keyslot moving) {
    size_t at = moving.hash & (table->capacity - 1);
    for (size_t distance = 0; reaches_back(table, at, distance); distance++) at = next_slot(table, at);
    for (; moving.entry != NULL; at = next_slot(table, at)) {
        struct keyslot displaced = table->slots[at];
        table->slots[at] = moving;
        moving = displaced;
    }
}

static void resize(struct keytable *table, size_t capacity) {
    ASSERT(capacity <= WALK_END, "32 bits of a hash name its home");
    struct keytable old = *table;
    table->slots = mem_zalloc(capacity * sizeof *table->slots);
    table->capacity = capacity;
    for (size_t at = 0; at < old.capacity; at++) {
        if (old.slots[at].entry != NULL) place(table, old.slots[at]);
    }
    free(old.slots);
}

void keytable_reserve(struct keytable *table, size_t count) {
    if (count <= table->capacity / 8 * 7) return;
    size_t capacity = MIN_CAPACITY;
    while (count > capacity / 8 * 7) capacity *= 2;
    resize(table, capacity);
}

void keytable_add(struct keytable *table, struct entry *entry, uint64_t hash) {
    keytable_reserve(table, table->count + 1);
    place(table, (struct keyslot){entry, (uint32_t)hash});
    table->count++;
}

void keytable_remove(struct keytable *table, struct keyslot *slot) {
    size_t at = (size_t)(slot - table->slots);
    for (; reaches_back(table, next_slot(table, at), 1); at = next_slot(table, at)) {
        table->slots[at] = table->slots[next_slot(table, at)];
    }
    table->slots[at] = (struct keyslot){0};
    table->count--;
    if (table->capacity > MIN_CAPACITY && table->count < table->capacity / 8) {
        resize(table, table->capacity / 2);
    }
}

static uint32_t reverse_bits(uint32_t bits) {
    bits = (bits >> 1 & 0x55555555U) | (bits & 0x55555555U) << 1;
    bits = (bits >> 2 & 0x33333333U) | (bits & 0x33333333U) << 2;
    bits = (bits >> 4 & 0x0f0f0f0fU) | (bits & 0x0f0f0f0fU) << 4;
    return __builtin_bswap32(bits);
}

uint64_t keytable_position(uint64_t hash) {
    return reverse_bits((uint32_t)hash);
}

/* Adds the keys that share the home of position `from`, but for those before it: the table may have shrunk.
 */
static void gather_home(const struct keytable *table, uint64_t from, keyslots *found) {
    size_t at = reverse_bits((uint32_t)from) & (table->capacity - 1);
    for (size_t distance = 0; reaches_back(table, at, distance); distance++, at = next_slot(table, at)) {
        struct keyslot slot = table->slots[at];
        if (distance_from_home(table, at) != distance || keytable_position(slot.hash) < from) continue;
        __builtin_prefetch(slot.entry);
        *VEC_PUSH(found) = slot;
    }
}

uint64_t keytable_walk(const struct keytable *table, uint64_t from, size_t wanted, uint64_t grain,
                       keyslots *found) {
    found->count = 0;
    if (table->count == 0) return WALK_END;
    uint64_t positions_per_home = WALK_END / table->capacity;
    while (from < WALK_END && (found->count < wanted || (from & (grain - 1)) != 0)) {
        gather_home(table, from, found);
        from = (from | (positions_per_home - 1)) + 1;
    }
    return from;
}

struct entry *keytable_take_any(struct keytable *table) {
    struct entry *entry = NULL;
    if (table->count > 0) {
        while (entry == NULL) entry = table->slots[--table->capacity].entry;
        table->count--;
    }
    if (table->count == 0) {
        free(table->slots);
        *table = (struct keytable){0};
    }
    return entry;
}

#include "base/idmap.h"

#include "base/mem.h"

static size_t home_of(const struct idmap *map, uint64_t high, uint64_t low) {
    uint64_t mixed = (high * 0xff51afd7ed558ccdULL ^ low) * 0x9e3779b97f4a7c15ULL;
    return (size_t)(mixed >> 32) & (map->capacity - 1);
}

/* The key's slot, or the free one where it would go. */
static struct idmap_slot *find(const struct idmap *map, uint64_t high, uint64_t low) {
    for (size_t i = home_of(map, high, low);; i = (i + 1) & (map->capacity - 1)) {
        struct idmap_slot *slot = &map->slots[i];
        if (slot->value == NULL || (slot->high == high && slot->low == low)) return slot;
    }
}

static void resize(struct idmap *map, size_t capacity) {
    struct idmap old = *map;
    map->slots = mem_zalloc(capacity * sizeof *map->slots);
    map->capacity = capacity;
    for (size_t i = 0; i < old.capacity; i++) {
        if (old.slots[i].value != NULL) *find(map, old.slots[i].high, old.slots[i].low) = old.slots[i];
    }
    free(old.slots);
}

void *idmap_get(const struct idmap *map, uint64_t high, uint64_t low) {
    return map->count == 0 ? NULL : find(map, high, low)->value;
}

void idmap_put(struct idmap *map, uint64_t high, uint64_t low, void *value) {
    if (map->count * 2 >= map->capacity) resize(map, max_u64(map->capacity * 2, 16));
    struct idmap_slot *slot = find(map, high, low);
    if (slot->value == NULL) map->count++;
    *slot = (struct idmap_slot){high, low, value};
}

void idmap_remove(struct idmap *map, uint64_t high, uint64_t low) {
    if (map->count == 0) return;
    struct idmap_slot *slot = find(map, high, low);
    if (slot->value == NULL) return;
    size_t mask = map->capacity - 1;
    size_t hole = (size_t)(slot - map->slots);
    for (size_t i = (hole + 1) & mask; map->slots[i].value != NULL; i = (i + 1) & mask) {
        size_t home = home_of(map, map->slots[i].high, map->slots[i].low);
        if (((i - home) & mask) < ((i - hole) & mask)) continue;
        map->slots[hole] = map->slots[i];
        hole = i;
    }
    map->slots[hole].value = NULL;
    map->count--;
    if (map->capacity > 16384 && map->count < map->capacity / 16) resize(map, map->capacity / 2);
}

void idmap_free(struct idmap *map) {
    free(map->slots);
    *map = (struct idmap){0};
}

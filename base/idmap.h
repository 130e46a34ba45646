/* idmap.h: a hash map from pairs of numbers that no client chooses to pointers. All zeroes is an empty map.
 */
#pragma once

#include <stddef.h>
#include <stdint.h>

struct idmap_slot {
    uint64_t high, low;
    void *value; /* NULL in a free slot. */
};

struct idmap {
    struct idmap_slot *slots;
    size_t count, capacity;
};

void *idmap_get(const struct idmap *map, uint64_t high, uint64_t low);
/* Adds or replaces. `value` is borrowed, and not NULL. */
void idmap_put(struct idmap *map, uint64_t high, uint64_t low, void *value);
/* Harmless for an absent key. */
void idmap_remove(struct idmap *map, uint64_t high, uint64_t low);
void idmap_free(struct idmap *map);

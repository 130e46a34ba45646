/* crowding.c: see crowding.h. */
#include "node/client/crowding.h"

/* Cut up, each of n pipelines gets about two units into a commit. Taking turns, one of them gets all its
 * units into several, and the other fronts have as many pipelines again. */
#define UNITS_WORTH_CUTTING_PER_PIPELINE 8
#define FOOTPRINT_KEYS_MAX 512 /* A pipeline with more is hardly ever worth cutting. */

static uintptr_t writers_of(const struct crowd *crowd, uint64_t hash) {
    return (uintptr_t)idmap_get(&crowd->writers, 0, hash);
}

static void set_writers(struct crowd *crowd, uint64_t hash, uintptr_t count) {
    if (count == 0) {
        idmap_remove(&crowd->writers, 0, hash);
    } else {
        idmap_put(&crowd->writers, 0, hash, (void *)count); // NOLINT(performance-no-int-to-ptr)
    }
}

void footprint_add(struct footprint *footprint, const struct crowd *crowd, uint32_t unit,
                   const struct command *command, const struct call *call, const struct slice *argv) {
    struct key_positions keys = command->keys;
    int last = keys.last < 0 ? (int)call->argc + keys.last : keys.last;
    for (int i = keys.first; i != 0 && i <= last && footprint->keys.count < FOOTPRINT_KEYS_MAX;
         i += keys.stride) {
        uint64_t hash = key_hash(&crowd->secret, call->db, argv[i]);
        struct footprint_key *key = VEC_PUSH(&footprint->keys);
        *key = (struct footprint_key){.hash = hash,
                                      .owner = txn_owner_of(call->txn, argv[i]),
                                      .unit = unit,
                                      .writes = (command->flags & COMMAND_WRITE) != 0,
                                      .crowded = writers_of(crowd, hash) > 0};
        footprint->crowded |= key->crowded;
    }
}

void footprint_stake(struct footprint *footprint, struct crowd *crowd) {
    footprint->staked = true;
    if (footprint->crowded && footprint->keys.items[footprint->keys.count - 1].unit >=
                                  crowd->footprints * UNITS_WORTH_CUTTING_PER_PIPELINE) {
        footprint->crowded = false;
    }
    crowd->footprints++;
    for (size_t i = 0; i < footprint->keys.count; i++) {
        const struct footprint_key *key = &footprint->keys.items[i];
        if (key->writes) set_writers(crowd, key->hash, writers_of(crowd, key->hash) + 1);
    }
}

size_t footprint_fit(struct footprint *footprint, size_t first, size_t count) {
    if (!footprint->crowded) return count;
    const struct footprint_key *keys = footprint->keys.items;
    while (footprint->passed < footprint->keys.count && keys[footprint->passed].unit < first)
        footprint->passed++;
    bool crowded = false, spans = false;
    for (size_t i = footprint->passed; i < footprint->keys.count && keys[i].unit < first + count; i++) {
        crowded |= keys[i].crowded;
        spans |= keys[i].owner != keys[footprint->passed].owner;
        if (crowded && spans) return max_u64(keys[i].unit - first, 1);
    }
    return count;
}

void footprint_release(struct footprint *footprint, struct crowd *crowd) {
    if (!footprint->staked) return;
    crowd->footprints--;
    for (size_t i = 0; i < footprint->keys.count; i++) {
        const struct footprint_key *key = &footprint->keys.items[i];
        if (key->writes) set_writers(crowd, key->hash, writers_of(crowd, key->hash) - 1);
    }
    footprint->keys.count = footprint->passed = 0;
    footprint->staked = footprint->crowded = false;
}

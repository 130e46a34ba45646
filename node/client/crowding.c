/* crowding.c: see crowding.h. */
#include "node/client/crowding.h"

/* Cut up, each of n pipelines gets about two units into a commit. Taking turns, one of them gets all its
 * units into several, and the other fronts have as many pipelines again. */
#define UNITS_WORTH_CUTTING_PER_CLAIM 8
#define CLAIMED_KEYS_MAX 512 /* A pipeline with more is hardly ever worth cutting. */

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

void claim_add(struct claim *claim, const struct crowd *crowd, uint32_t unit, const struct command *command,
               const struct call *call, const struct slice *argv) {
    struct key_positions keys = command->keys;
    int last = keys.last < 0 ? (int)call->argc + keys.last : keys.last;
    for (int i = keys.first; i != 0 && i <= last && claim->keys.count < CLAIMED_KEYS_MAX; i += keys.stride) {
        uint64_t hash = key_hash(&crowd->secret, call->db, argv[i]);
        struct claimed_key *key = VEC_PUSH(&claim->keys);
        *key = (struct claimed_key){.hash = hash,
                                    .owner = txn_owner_of(call->txn, argv[i]),
                                    .unit = unit,
                                    .writes = (command->flags & COMMAND_WRITE) != 0,
                                    .crowded = writers_of(crowd, hash) > 0};
        claim->crowded |= key->crowded;
    }
}

void claim_stake(struct claim *claim, struct crowd *crowd) {
    claim->staked = true;
    if (claim->crowded &&
        claim->keys.items[claim->keys.count - 1].unit >= crowd->claims * UNITS_WORTH_CUTTING_PER_CLAIM) {
        claim->crowded = false;
    }
    crowd->claims++;
    for (size_t i = 0; i < claim->keys.count; i++) {
        const struct claimed_key *key = &claim->keys.items[i];
        if (key->writes) set_writers(crowd, key->hash, writers_of(crowd, key->hash) + 1);
    }
}

size_t claim_fit(struct claim *claim, size_t first, size_t count) {
    if (!claim->crowded) return count;
    const struct claimed_key *keys = claim->keys.items;
    while (claim->passed < claim->keys.count && keys[claim->passed].unit < first) claim->passed++;
    bool crowded = false, spans = false;
    for (size_t i = claim->passed; i < claim->keys.count && keys[i].unit < first + count; i++) {
        crowded |= keys[i].crowded;
        spans |= keys[i].owner != keys[claim->passed].owner;
        if (crowded && spans) return max_u64(keys[i].unit - first, 1);
    }
    return count;
}

void claim_release(struct claim *claim, struct crowd *crowd) {
    if (!claim->staked) return;
    crowd->claims--;
    for (size_t i = 0; i < claim->keys.count; i++) {
        const struct claimed_key *key = &claim->keys.items[i];
        if (key->writes) set_writers(crowd, key->hash, writers_of(crowd, key->hash) - 1);
    }
    claim->keys.count = claim->passed = 0;
    claim->staked = claim->crowded = false;
}

/* crowding.h: finds where to cut a pipeline whose keys other pipelines are writing.
 *
 * A transaction that spans owners keeps its locks until it is committed, so pipelines that share a key would
 * take turns, a commit each, and abort each other. One that stays on one owner keeps none. So a key that
 * another connection's pipeline is writing, a *crowded* key, goes only into a transaction of the latter kind,
 * or into one of a single unit. Where few pipelines are under way, and long ones, taking turns is the faster.
 */
#pragma once

#include "base/idmap.h"
#include "base/ids.h"
#include "base/mem.h"
#include "node/commands/command.h"
#include "partition/segment.h"

/* One for a node. */
struct crowd {
    struct hash_secret secret;
    struct idmap writers; /* By the key's hash: how many claims write it. */
    size_t claims;
};

struct claimed_key {
    uint64_t hash;
    member_id owner;
    uint32_t unit;
    bool writes, crowded;
};

/* One for a batch. All zeroes is empty. */
struct claim {
    VEC(struct claimed_key) keys;
    size_t passed; /* Keys of units that have run. */
    bool staked, crowded;
};

/* Adds a call's keys, in the order of the units. */
void claim_add(struct claim *claim, const struct crowd *crowd, uint32_t unit, const struct command *command,
               const struct call *call, const struct slice *argv);
/* After the last claim_add(): from now on, what it writes is crowded for others. */
void claim_stake(struct claim *claim, struct crowd *crowd);
/* How many of these units may share a transaction: at least one. `first` never falls. */
size_t claim_fit(struct claim *claim, size_t first, size_t count);
void claim_release(struct claim *claim, struct crowd *crowd);

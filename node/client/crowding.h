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
    struct idmap writers; /* By the key's hash: how many footprints write it. */
    size_t footprints;
};

struct footprint_key {
    uint64_t hash;
    member_id owner;
    uint32_t unit;
    bool writes, crowded;
};

/* The keys of one batch. All zeroes is empty. */
struct footprint {
    VEC(struct footprint_key) keys;
    size_t passed; /* Keys of units that have run. */
    bool staked, crowded;
};

/* Adds a call's keys, in the order of the units. */
void footprint_add(struct footprint *footprint, const struct crowd *crowd, uint32_t unit,
                   const struct command *command, const struct call *call, const struct slice *argv);
/* After the last footprint_add(): from now on, what it writes is crowded for others. */
void footprint_stake(struct footprint *footprint, struct crowd *crowd);
/* How many of these units may share a transaction: at least one. `first` never falls. */
size_t footprint_fit(struct footprint *footprint, size_t first, size_t count);
void footprint_release(struct footprint *footprint, struct crowd *crowd);

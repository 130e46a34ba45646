/* nemesis.h: brings on faults, within what the design promises to survive.
 *
 * Any node may crash, lose power, stall or be cut off at any time. But only one node in a cluster of three or
 * more loses durable data, by flipped bits or a blank disk, and no other node's journal is torn meanwhile
 * (P5). */
#pragma once

#include "tests/sim/workload.h"

enum fault_kind {
    FAULT_KILL,
    FAULT_POWER_CUT,
    FAULT_CRASH_AT_IO,
    FAULT_BLACKOUT, /* Every node at once. */
    FAULT_STOP,
    FAULT_PAUSE,
    FAULT_ISOLATE,
    FAULT_SPLIT,
    FAULT_LINK,
    FAULT_ONE_WAY,
    FAULT_FADE,
    FAULT_FLAP,
    FAULT_DELAY,
    FAULT_LAG,
    FAULT_RESET,
    FAULT_DRIFT,
    FAULT_WALL_JUMP,
    FAULT_HANG,
    FAULT_FAILED_FLUSH,
    FAULT_FULL,
    FAULT_ALL_FULL,
    FAULT_FLIP,
    FAULT_WIPE,
    FAULT_KIND_COUNT,
};

/* What a round of faults may do. */
enum storm {
    STORM_ANY_NODE, /* No durable data is lost. */
    STORM_ONE_NODE, /* Anything, to the victim alone: the others must go on serving. */
    STORM_DAMAGE,   /* Anything to the victim, and to the others what tears nothing. */
};

struct lasting_fault {
    enum fault_kind kind;
    size_t node, other;
    uint32_t side; /* Of a split: one bit a node. */
    uint64_t ends_us, flaps_us;
    bool flapped;
};

struct nemesis {
    struct cluster *cluster;
    struct workload *workload;
    struct dice dice;
    uint32_t weights[FAULT_KIND_COUNT];
    uint32_t gap_ms;
    enum storm storm;
    size_t victim;
    bool victim_has_flaws; /* Flipped bits may lie unnoticed, so no other node may lose data from then on. */
    VEC(struct lasting_fault) lasting;
    uint64_t restarts_us[CLUSTER_NODES]; /* Of a node that is known to be down; otherwise 0. */
    uint64_t fault_count;
};

/* Draws the kinds of fault that this seed has. */
void nemesis_init(struct nemesis *nemesis, struct cluster *cluster, struct workload *workload,
                  struct dice *dice);
void nemesis_free(struct nemesis *nemesis);

/* Runs the cluster for so long, with faults and restarts. Whatever is in force at the end stays so. */
void nemesis_rage(struct nemesis *nemesis, enum storm storm, uint64_t ms);
/* Ends every fault that can end. Nodes that are down stay down. */
void nemesis_calm(struct nemesis *nemesis);

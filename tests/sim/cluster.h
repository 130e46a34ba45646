/* cluster.h: real nodes on simulated machines, watched while they run.
 *
 * Nodes count from 0 and are named n1, n2 ... Faults come from world.h, on `nodes[i].machine`. The first
 * check that fails is kept in `failure`, and time stands still from then on. */
#pragma once

#include "node/node.h"
#include "tests/sim/raft_watch.h"
#include "tests/world/world.h"

#define CLUSTER_NODES 5
#define CLIENT_PORT 6379
#define NO_NODE SIZE_MAX
/* Far more than a cluster needs to become healthy once the faults have ended. */
#define SETTLE_MS 60000

struct cluster_options {
    uint64_t seed;
    size_t node_count; /* The founders; later, the members. */
    uint32_t segment_count;
    struct tuning tuning;
};

struct cluster_node {
    struct machine *machine;
    struct node_options options;
    struct node *node;      /* NULL while it is down. */
    struct err start_error; /* Why the last start failed. */
    struct io *io;
    size_t freed_bytes; /* The most memory that freeing the node has given back. */
    bool may_fail;      /* Otherwise a failed start, or an exit with an error, fails the run. */
    bool may_lack_data; /* Its disk was damaged or wiped, so it is excused from holding what was committed. */
    bool stays_down;    /* cluster_start() leaves it alone. */
    struct cluster *cluster;
};

struct cluster {
    struct cluster_options options;
    struct world *world;
    struct cluster_node nodes[CLUSTER_NODES];
    struct machine *client_machine;
    struct io *client_io;
    struct raft_watch raft_watch;
    uint64_t next_watch_us, watched_index;
    struct buf failure;
};

/* Eight segments, and limits small enough that a few writes reach them. */
struct cluster_options cluster_small_options(uint64_t seed, size_t node_count);
/* No node runs yet. */
struct cluster *cluster_new(const struct cluster_options *options);
void cluster_free(struct cluster *cluster);

/* Does nothing to a node that runs. False if it is down afterwards. */
bool cluster_start(struct cluster *cluster, size_t index);
void cluster_start_all(struct cluster *cluster);
/* Adds a node on a blank disk, which joins through another once it is started. A one-node store gets a peer
 * address, from its next start on. Returns the new node. */
size_t cluster_add(struct cluster *cluster, size_t through);
/* As SIGTERM would. The node goes down while the cluster runs. */
void cluster_request_stop(struct cluster *cluster, size_t index);

/* Like world_run_until(), checking Raft's safety, P1 and C1 on the way. False also after a failure. */
bool cluster_run_until(struct cluster *cluster, bool (*done)(void *ctx), void *ctx, uint64_t limit_ms);
void cluster_run(struct cluster *cluster, uint64_t ms);
/* Starts every node that is down, as often as need be, and runs until all have been healthy for a while, with
 * no lock or transaction left. Otherwise the run fails. */
bool cluster_settle(struct cluster *cluster);
/* Of the nodes that think they lead, the one with the highest term; or NO_NODE. */
size_t cluster_leader(const struct cluster *cluster);
/* Which node owns the key's segment, according to the leader; or NO_NODE. */
size_t cluster_owner(const struct cluster *cluster, const char *key);
/* Cuts the node's power and gives it a blank disk. */
void cluster_wipe(struct cluster *cluster, size_t index);
/* Cuts or mends the node's links to the other nodes. Clients still reach it. */
void cluster_isolate(struct cluster *cluster, size_t index, bool cut);

/* The node that has this member's name, or NO_NODE. */
size_t cluster_node_of(const struct cluster *cluster, const struct ledger *ledger, member_id member);

/* Returns false. */
__attribute__((format(printf, 2, 3))) bool cluster_fail(struct cluster *cluster, const char *format, ...);

static inline bool cluster_failed(const struct cluster *cluster) {
    return cluster->failure.len > 0;
}

/* rig.h: a settled cluster with a connection to each node, for tests that name one rule each. */
#pragma once

#include "coordinator/ledger/ledger.h"
#include "tests/sim/client.h"

#include <criterion/criterion.h>

#define RIG_KEYS 4
#define RIG_TIMEOUT_S 300

struct rig {
    struct cluster *cluster;
    struct world *world;
    struct client *clients[CLUSTER_NODES];
    /* For each node, keys that it owned at the start, in different segments. */
    char keys[CLUSTER_NODES][RIG_KEYS][16];
    /* The nodes, the first leader first. */
    size_t leader, second, third;
};

struct rig *rig_new(size_t node_count, uint64_t seed);
struct rig *rig_with(const struct cluster_options *options);
/* Ends all faults. The cluster must then settle, with its replicas in agreement. */
void rig_finish(struct rig *rig);
/* Only asserts that no check of the cluster's has failed. */
void rig_free(struct rig *rig);

struct machine *rig_machine(const struct rig *rig, size_t node);
/* Connects again if the connection has ended. */
struct client *rig_client(struct rig *rig, size_t node);
/* The key's segment, in the leader's ledger. */
struct ledger_segment rig_segment(const struct rig *rig, const char *key);
/* Closes the rig's connections, ends all faults and waits until all is well. */
void rig_settle(struct rig *rig);
/* Cuts every node's power, and settles. */
void rig_black_out(struct rig *rig);
void rig_run_us(struct rig *rig, uint64_t us);
uint64_t rig_now_ms(const struct rig *rig);
/* Flips a bit in the middle of each of the node's files whose name has `part`. Returns how many. */
size_t rig_damage(struct rig *rig, size_t node, const char *part);

/* Asks again while the reply is "unavailable", for some seconds. */
__attribute__((format(printf, 3, 4))) const char *rig_insist(struct rig *rig, size_t node, const char *format,
                                                             ...);
#define ASK(rig, node, ...) client_ask(rig_client(rig, node), __VA_ARGS__)

bool starts_with(const char *text, const char *start);
/* These show the trace when they fail. */
void rig_expect(struct rig *rig, const char *reply, const char *wanted, bool whole, int line);
#define EXPECT(rig, reply, wanted) rig_expect(rig, reply, wanted, true, __LINE__)
#define EXPECT_START(rig, reply, wanted) rig_expect(rig, reply, wanted, false, __LINE__)
#define EXPECT_REACHED(rig, mark)                                                                            \
    rig_expect(rig, world_reached((rig)->world, mark) > 0 ? (mark) : "never reached", mark, true, __LINE__)

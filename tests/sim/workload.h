/* workload.h: clients that send random pipelines and transactions to random nodes, and keep a history. */
#pragma once

#include "tests/sim/cluster.h"
#include "tests/world/dice.h"

struct workload;

struct workload_totals {
    uint64_t done, refused, unknown;
};

/* It draws its clients, keys and commands from `dice`, and uses databases 0 and 1. It starts at rest. */
struct workload *workload_new(struct cluster *cluster, struct dice *dice, bool with_flushall);
void workload_free(struct workload *workload);

/* Lets the clients work while the cluster runs. Without `faults`, any error fails the run. */
void workload_resume(struct workload *workload, bool faults);
/* Runs the cluster until every client has its replies or has given up, and closes their connections. */
void workload_rest(struct workload *workload);
/* To be called before and after a node's wall clock jumps. */
void workload_note_clocks(struct workload *workload);

/* At rest, in a settled cluster, where no unknown outcome is still open: reads every key, checks the history
 * up to here, and starts a new one. */
bool workload_check(struct workload *workload);
struct workload_totals workload_totals(const struct workload *workload);
/* A bound on how large its keys and values have ever been together. */
uint64_t workload_most_bytes(const struct workload *workload);

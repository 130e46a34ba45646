/* changes.h: adds nodes to a cluster and removes them, around a storm.
 *
 * The members are always the first `node_count` nodes, so it is the last that is removed. A later join uses
 * its name again. */
#pragma once

#include "tests/sim/cluster.h"
#include "tests/world/dice.h"

/* All zeroes while no change is under way. */
struct change {
    bool joining, removing;
};

/* In a settled cluster: begins one or two joins, or a removal. The faults that follow must lose no data. */
void change_begin(struct change *change, struct cluster *cluster, struct dice *dice);
/* Once the faults have ended: sees a removal through, and gives a store's first node its --join. A join is
 * over when the cluster has settled. */
void change_finish(struct change *change, struct cluster *cluster);

/* Asks through that node until the last one is removed, checks that it stays out, and takes it off the list.
 */
bool change_remove_last(struct cluster *cluster, size_t through, bool force);

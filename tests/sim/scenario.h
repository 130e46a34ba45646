/* scenario.h: one seed's whole run: a cluster with its own limits, then rounds of faults, each followed by
 * checks. */
#pragma once

#include "tests/sim/changes.h"
#include "tests/sim/nemesis.h"

struct scenario {
    struct cluster *cluster; /* Has the trace, the digest and any failure. */
    struct workload *workload;
    struct nemesis nemesis;
    struct change change;
    struct dice dice;
    uint32_t ballast_keys;
};

struct scenario *scenario_new(uint64_t seed);
/* Whether every check passed. */
bool scenario_run(struct scenario *scenario);
void scenario_free(struct scenario *scenario);

/* ballast.h: keys that are written once and must last, so that images have some size and cold data is at
 * stake. */
#pragma once

#include "tests/sim/cluster.h"

/* Writes the keys to database 2 of a settled cluster. */
bool ballast_load(struct cluster *cluster, uint32_t key_count);
/* Those keys are there, and no others. */
bool ballast_check(struct cluster *cluster, uint32_t key_count);
/* About what they take, at most. */
uint64_t ballast_bytes(uint32_t key_count);

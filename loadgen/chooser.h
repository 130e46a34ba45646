/* chooser.h: seeded random numbers, and the choice of keys. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#define ZIPFIAN_EXPONENT 0.99 /* YCSB's. */

struct chooser {
    uint64_t state;
    uint32_t keys;
    bool zipfian;
    double area_from, area_to, squeeze; /* See chooser.c. */
};

/* Takes no longer for a billion keys than for ten. */
struct chooser chooser_make(uint64_t seed, uint32_t keys, bool zipfian);
/* Uniform, whatever the distribution of keys. */
uint32_t chooser_below(struct chooser *chooser, uint32_t bound);
/* From 0 to keys - 1. If Zipfian, key k has the weight (k + 1) to the power -ZIPFIAN_EXPONENT. */
uint32_t chooser_key(struct chooser *chooser);

/* timings.h: durations, counted in the few fixed buckets that monitoring stores. All zeroes is none. */
#pragma once

#include <stddef.h>
#include <stdint.h>

#define TIMING_BOUNDS 17

/* Rising. Bucket i counts what is above bound i - 1 and at most bound i; the last bucket has no bound. */
extern const uint32_t timing_bounds_us[TIMING_BOUNDS];

struct timings {
    uint64_t counts[TIMING_BOUNDS + 1];
    uint64_t sum_us;
};

/* `count` things took this long each. */
void timings_add(struct timings *timings, uint64_t duration_us, uint64_t count);

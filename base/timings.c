#include "base/timings.h"

const uint32_t timing_bounds_us[TIMING_BOUNDS] = {25,     50,     100,     250,     500,    1000,
                                                  2500,   5000,   10000,   25000,   50000,  100000,
                                                  250000, 500000, 1000000, 2500000, 5000000};

void timings_add(struct timings *timings, uint64_t duration_us, uint64_t count) {
    size_t bucket = 0;
    while (bucket < TIMING_BOUNDS && duration_us > timing_bounds_us[bucket]) bucket++;
    timings->counts[bucket] += count;
    timings->sum_us += duration_us * count;
}

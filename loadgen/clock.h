/* clock.h: time in nanoseconds. The milliseconds of `io` are too coarse for latencies. */
#pragma once

#include <stdint.h>
#include <time.h>

#define NS_PER_MS UINT64_C(1000000)
#define NS_PER_SECOND UINT64_C(1000000000)

static inline uint64_t clock_read_ns(clockid_t clock) {
    struct timespec now;
    clock_gettime(clock, &now);
    return (uint64_t)now.tv_sec * NS_PER_SECOND + (uint64_t)now.tv_nsec;
}

static inline uint64_t clock_now_ns(void) {
    return clock_read_ns(CLOCK_MONOTONIC);
}

static inline double seconds_of(uint64_t ns) {
    return (double)ns / (double)NS_PER_SECOND;
}

static inline double ms_of(uint64_t ns) {
    return (double)ns / (double)NS_PER_MS;
}

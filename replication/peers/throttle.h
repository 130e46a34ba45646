/* throttle.h: keeps a recurring event from flooding the log. */
#pragma once

#include "base/mem.h"

#include <stdbool.h>

/* All zeroes is a fresh one. */
struct throttle {
    uint64_t paid_until_ms;
};

/* Allows `burst` lines at once, and one per `interval_ms` in the long run. */
static inline bool throttle_allows(struct throttle *throttle, uint64_t now_ms, uint64_t burst,
                                   uint64_t interval_ms) {
    uint64_t from_ms = max_u64(throttle->paid_until_ms, now_ms);
    if (from_ms > now_ms + (burst - 1) * interval_ms) return false;
    throttle->paid_until_ms = from_ms + interval_ms;
    return true;
}

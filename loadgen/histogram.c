/* histogram.c: log-linear buckets. */
#include "loadgen/histogram.h"

#include "base/mem.h"

#include <math.h>

#define PER_POWER (UINT64_C(1) << HISTOGRAM_PRECISION_BITS)

static size_t bucket_of(uint64_t ns) {
    if (ns < PER_POWER) return ns;
    unsigned dropped_bits = 63 - HISTOGRAM_PRECISION_BITS - (unsigned)__builtin_clzll(ns);
    return dropped_bits * PER_POWER + (ns >> dropped_bits);
}

static uint64_t highest_in(size_t bucket) {
    if (bucket < PER_POWER) return bucket;
    uint64_t dropped_bits = bucket / PER_POWER - 1;
    return ((PER_POWER + bucket % PER_POWER + 1) << dropped_bits) - 1;
}

void histogram_add(struct histogram *histogram, uint64_t ns) {
    histogram->buckets[bucket_of(ns)]++;
    histogram->count++;
    histogram->sum_ns += (double)ns;
    histogram->max_ns = max_u64(histogram->max_ns, ns);
}

void histogram_merge(struct histogram *into, const struct histogram *from) {
    for (size_t i = 0; i < HISTOGRAM_BUCKETS; i++) into->buckets[i] += from->buckets[i];
    into->count += from->count;
    into->sum_ns += from->sum_ns;
    into->max_ns = max_u64(into->max_ns, from->max_ns);
}

uint64_t histogram_percentile_ns(const struct histogram *histogram, double percent) {
    /* 99.9 has no exact double: without the allowance, its rank among 1,000 could come out as 1,000. */
    uint64_t rank = max_u64(1, (uint64_t)ceil((double)histogram->count * percent / 100 * (1 - 1e-14)));
    uint64_t seen = 0;
    for (size_t i = 0; i < HISTOGRAM_BUCKETS; i++) {
        seen += histogram->buckets[i];
        if (seen >= rank) return min_u64(highest_in(i), histogram->max_ns);
    }
    return histogram->max_ns;
}

uint64_t histogram_mean_ns(const struct histogram *histogram) {
    return histogram->count == 0 ? 0 : (uint64_t)(histogram->sum_ns / (double)histogram->count);
}

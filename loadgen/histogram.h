/* histogram.h: counts of durations over any range, in fixed space and to within 1 part in 128.
 *
 * As in an HDR histogram, each power of two is cut into equal buckets. All zeroes is an empty one. */
#pragma once

#include <stdint.h>

#define HISTOGRAM_PRECISION_BITS 7
#define HISTOGRAM_BUCKETS ((64 - HISTOGRAM_PRECISION_BITS + 1) << HISTOGRAM_PRECISION_BITS)

struct histogram {
    uint64_t count, max_ns;
    double sum_ns;
    uint64_t buckets[HISTOGRAM_BUCKETS];
};

void histogram_add(struct histogram *histogram, uint64_t ns);
void histogram_merge(struct histogram *into, const struct histogram *from);
/* A duration that `percent` of those added do not exceed: rounded up, never past the largest. 0 if empty. */
uint64_t histogram_percentile_ns(const struct histogram *histogram, double percent);
uint64_t histogram_mean_ns(const struct histogram *histogram);

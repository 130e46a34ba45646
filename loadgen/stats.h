/* stats.h: what a run has measured, in all and second by second. All zeroes is nothing yet. */
#pragma once

#include "base/mem.h"
#include "loadgen/failure.h"
#include "loadgen/histogram.h"

#define STATS_ERROR_KINDS 32 /* The last one gathers all further kinds. */

struct stats_sample {
    uint64_t from_ns, to_ns; /* Since the start. */
    uint64_t ops, errors;
    uint64_t p50_ns, p99_ns, p999_ns, max_ns;
    uint32_t connections;
};

struct stats_error {
    struct failure first;
    uint64_t count;
};

struct stats {
    uint64_t start_ns, last_success_ns;
    /* Latencies of successful operations. `all` holds closed samples, and `recent` the open one. */
    struct histogram all, recent, reads, writes;
    VEC(struct stats_sample) samples;
    struct stats_error kinds[STATS_ERROR_KINDS];
    size_t kind_count;
    uint64_t errors, recent_errors;
    uint64_t misses;         /* Reads that found no value. */
    uint64_t longest_gap_ns; /* With no success on any client. */
    uint64_t connections_lost;
    uint64_t unsent; /* Due under a fixed rate, but still waiting for a client at the end. */
    uint64_t elapsed_ns, cpu_ns;
    bool interrupted;
};

void stats_start(struct stats *stats, uint64_t now_ns);
void stats_succeed(struct stats *stats, bool writes, uint64_t began_ns, uint64_t now_ns);
void stats_fail(struct stats *stats, const struct failure *failure);
/* Closes the open sample. The result is borrowed until the next call. */
const struct stats_sample *stats_sample(struct stats *stats, uint64_t now_ns, uint32_t connections);
/* Closes the last sample. The run lasted until sending stopped, or until its last success if later. */
const struct stats_sample *stats_finish(struct stats *stats, uint64_t stopped_ns, uint32_t connections);
void stats_free(struct stats *stats);

double stats_per_second(uint64_t count, uint64_t ns);

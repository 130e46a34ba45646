/* stats.c: counters and samples. */
#include "loadgen/stats.h"

#include "loadgen/clock.h"

void stats_start(struct stats *stats, uint64_t now_ns) {
    stats->start_ns = stats->last_success_ns = now_ns;
}

void stats_succeed(struct stats *stats, bool writes, uint64_t began_ns, uint64_t now_ns) {
    histogram_add(&stats->recent, now_ns - began_ns);
    histogram_add(writes ? &stats->writes : &stats->reads, now_ns - began_ns);
    stats->longest_gap_ns = max_u64(stats->longest_gap_ns, now_ns - stats->last_success_ns);
    stats->last_success_ns = now_ns;
}

void stats_fail(struct stats *stats, const struct failure *failure) {
    size_t i = 0;
    while (i < stats->kind_count && strcmp(stats->kinds[i].first.kind, failure->kind) != 0) i++;
    i = min_u64(i, STATS_ERROR_KINDS - 1);
    if (i == stats->kind_count)
        stats->kinds[stats->kind_count++].first =
            i < STATS_ERROR_KINDS - 1 ? *failure : failure_in_doubt("other kinds", failure->message);
    stats->kinds[i].count++;
    stats->errors++;
    stats->recent_errors++;
}

const struct stats_sample *stats_sample(struct stats *stats, uint64_t now_ns, uint32_t connections) {
    struct stats_sample *sample = VEC_PUSH(&stats->samples);
    *sample = (struct stats_sample){
        .from_ns = stats->elapsed_ns,
        .to_ns = now_ns - stats->start_ns,
        .ops = stats->recent.count,
        .errors = stats->recent_errors,
        .p50_ns = histogram_percentile_ns(&stats->recent, 50),
        .p99_ns = histogram_percentile_ns(&stats->recent, 99),
        .p999_ns = histogram_percentile_ns(&stats->recent, 99.9),
        .max_ns = stats->recent.max_ns,
        .connections = connections,
    };
    histogram_merge(&stats->all, &stats->recent);
    memset(&stats->recent, 0, sizeof stats->recent);
    stats->recent_errors = 0;
    stats->elapsed_ns = sample->to_ns;
    return sample;
}

const struct stats_sample *stats_finish(struct stats *stats, uint64_t stopped_ns, uint32_t connections) {
    uint64_t end_ns = max_u64(stopped_ns, stats->last_success_ns);
    stats->longest_gap_ns = max_u64(stats->longest_gap_ns, end_ns - stats->last_success_ns);
    return stats_sample(stats, end_ns, connections);
}

void stats_free(struct stats *stats) {
    VEC_FREE(&stats->samples);
}

double stats_per_second(uint64_t count, uint64_t ns) {
    return ns == 0 ? 0 : (double)count / seconds_of(ns);
}

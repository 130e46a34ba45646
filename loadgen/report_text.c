/* report_text.c: the report for a terminal. */
#include "loadgen/clock.h"
#include "loadgen/wording.h"

void report_progress(const struct plan *plan, const struct stats_sample *sample, struct buf *out) {
    buf_printf(out, "%5.0f s %11s ops/s", seconds_of(sample->to_ns),
               wording_count(stats_per_second(sample->ops, sample->to_ns - sample->from_ns)).text);
    if (sample->ops > 0)
        buf_printf(out, "   p50 %5s ms   p99 %5s ms   max %5s ms", wording_ms(sample->p50_ns).text,
                   wording_ms(sample->p99_ns).text, wording_ms(sample->max_ns).text);
    if (sample->errors > 0) buf_printf(out, "   errors: %s", wording_count((double)sample->errors).text);
    if (sample->connections < plan->clients)
        buf_printf(out, "   connected: %u of %u", sample->connections, plan->clients);
    buf_printf(out, "\n");
}

static void add_latencies(const struct stats *stats, struct buf *out) {
    buf_printf(out, "Latency, ms  %8s", "mean");
    for (size_t i = 0; i < PERCENTILE_COUNT; i++) buf_printf(out, "%8s", wording_percentiles[i].name);
    struct latency_row rows[3];
    for (size_t row = 0, count = wording_latency_rows(stats, rows); row < count; row++) {
        const struct histogram *histogram = rows[row].histogram;
        buf_printf(out, "\n  %-11s%8s", rows[row].name, wording_ms(histogram_mean_ns(histogram)).text);
        for (size_t i = 0; i < PERCENTILE_COUNT; i++)
            buf_printf(out, "%8s",
                       wording_ms(histogram_percentile_ns(histogram, wording_percentiles[i].percent)).text);
    }
    buf_printf(out, "\nLongest gap  %s ms without a success\n", wording_ms(stats->longest_gap_ns).text);
}

static void add_count(const char *label, uint64_t count, const char *what, struct buf *out) {
    if (count > 0) buf_printf(out, "%-13s%s%s\n", label, wording_count((double)count).text, what);
}

static void add_errors(const struct stats *stats, struct buf *out) {
    buf_printf(out, "Errors       %s\n", wording_count((double)stats->errors).text);
    for (size_t i = 0; i < stats->kind_count; i++)
        buf_printf(out, "  %-18s%9s  such as \"%s\"\n", stats->kinds[i].first.kind,
                   wording_count((double)stats->kinds[i].count).text, stats->kinds[i].first.message);
    add_count("Disconnects", stats->connections_lost, "", out);
    add_count("Misses", stats->misses, " reads found no value", out);
    add_count("Unsent", stats->unsent, " operations were due, but no client was free", out);
}

void report_text(const struct results *results, struct buf *out) {
    const struct stats *stats = results->stats;
    buf_printf(out, "Workload     %s: %s\nSetup        ", results->plan->workload->name,
               results->plan->workload->summary);
    wording_setup(results->plan, out);
    buf_printf(out, "\nThroughput   %s ops/s (%s operations in %.2f s%s)\n",
               wording_count(stats_per_second(stats->all.count, stats->elapsed_ns)).text,
               wording_count((double)stats->all.count).text, seconds_of(stats->elapsed_ns),
               stats->interrupted ? ", interrupted" : "");
    if (stats->all.count > 0) add_latencies(stats, out);
    add_errors(stats, out);
    buf_printf(out, "Own CPU      %.0f%% of one core\n",
               100 * seconds_of(stats->cpu_ns) / seconds_of(stats->elapsed_ns));
    if (results->tally == NULL) return;
    buf_printf(out, "Check        %s: ", wording_verdict(results->tally));
    wording_check(results, out);
    buf_printf(out, "\n");
}

/* wording.c: figures and phrases. */
#include "loadgen/wording.h"

#include "loadgen/clock.h"

#include <stdio.h>

const struct percentile wording_percentiles[PERCENTILE_COUNT] = {
    {"p50", 50}, {"p90", 90}, {"p95", 95}, {"p99", 99}, {"p99.9", 99.9}, {"max", 100},
};

size_t wording_latency_rows(const struct stats *stats, struct latency_row rows[3]) {
    rows[0] = (struct latency_row){"all", &stats->all};
    rows[1] = (struct latency_row){"reads", &stats->reads};
    rows[2] = (struct latency_row){"writes", &stats->writes};
    return stats->reads.count > 0 && stats->writes.count > 0 ? 3 : 1;
}

struct figure wording_count(double count) {
    char digits[22];
    snprintf(digits, sizeof digits, "%.0f", count);
    struct figure figure = {0};
    for (size_t from = 0, to = 0, len = strlen(digits); from < len; from++) {
        if (from > 0 && (len - from) % 3 == 0 && digits[from - 1] != '-') figure.text[to++] = ',';
        figure.text[to++] = digits[from];
    }
    return figure;
}

struct figure wording_ms(uint64_t ns) {
    double ms = ms_of(ns);
    struct figure figure;
    snprintf(figure.text, sizeof figure.text, "%.*f", (ms < 1) + (ms < 10) + (ms < 100), ms);
    return figure;
}

void wording_setup(const struct plan *plan, struct buf *out) {
    for (size_t i = 0; i < plan->node_count; i++) buf_printf(out, "%s%s", i > 0 ? ", " : "", plan->nodes[i]);
    buf_printf(out, "; %u client%s, pipeline %u", plan->clients, plan->clients == 1 ? "" : "s",
               plan->pipeline);
    if (plan->rate > 0) buf_printf(out, ", %s ops/s intended", wording_count(plan->rate).text);
    if (plan->wait_replicas > 0) buf_printf(out, ", WAIT %u", plan->wait_replicas);
    if (plan->keys > 1)
        buf_printf(out, "; %s %s keys", wording_count(plan->keys).text,
                   plan->zipfian ? "Zipfian" : "uniform");
    if (plan->workload->data == DATA_RECORDS) buf_printf(out, ", %u-byte values", plan->value_bytes);
}

const char *wording_verdict(const struct tally *tally) {
    if (tally->fault.len > 0) return "failed";
    return tally->closed ? "passed" : "incomplete";
}

void wording_check(const struct results *results, struct buf *out) {
    const struct tally *tally = results->tally;
    struct figure total = wording_count((double)tally->found_total);
    if (tally->fault.len > 0)
        buf_printf(out, "%s", tally->fault.data);
    else if (!tally->closed)
        buf_printf(out, "the keys could not be read at the end");
    else if (results->plan->workload->data == DATA_COUNTER)
        buf_printf(out, "the counter is %s, which fits the replies", total.text);
    else
        buf_printf(out, "the total was %s in every audit (%s), and each balance fits the replies", total.text,
                   wording_count((double)tally->audits).text);
    if (tally->in_doubt > 0)
        buf_printf(out, "; unknown outcomes allowed for: %s", wording_count((double)tally->in_doubt).text);
}

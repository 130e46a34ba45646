/* report_json.c: the report for programs. docs/load.md lists its fields. */
#include "loadgen/clock.h"
#include "loadgen/wording.h"

#include <jansson.h>

static void put(json_t *object, const char *name, json_t *value) {
    json_object_set_new(object, name, value);
}

static void put_count(json_t *object, const char *name, uint64_t count) {
    put(object, name, json_integer((json_int_t)count));
}

/* Null if nothing was measured: 0 would read as a fine latency. */
static void put_ms(json_t *object, const char *name, uint64_t ns, uint64_t measured) {
    put(object, name, measured > 0 ? json_real(ms_of(ns)) : json_null());
}

static json_t *latencies(const struct histogram *histogram) {
    json_t *object = json_object();
    put_ms(object, "mean", histogram_mean_ns(histogram), histogram->count);
    for (size_t i = 0; i < PERCENTILE_COUNT; i++)
        put_ms(object, wording_percentiles[i].name,
               histogram_percentile_ns(histogram, wording_percentiles[i].percent), histogram->count);
    return object;
}

static json_t *share(const struct histogram *histogram) {
    return json_pack("{sIso}", "ops", (json_int_t)histogram->count, "latency_ms", latencies(histogram));
}

static json_t *timeline(const struct stats *stats) {
    json_t *array = json_array();
    for (size_t i = 0; i < stats->samples.count; i++) {
        const struct stats_sample *sample = &stats->samples.items[i];
        json_t *object = json_object();
        put(object, "second", json_real(seconds_of(sample->to_ns)));
        put_count(object, "ops", sample->ops);
        put(object, "ops_per_second",
            json_real(stats_per_second(sample->ops, sample->to_ns - sample->from_ns)));
        put_count(object, "errors", sample->errors);
        put_count(object, "connections", sample->connections);
        put_ms(object, "p50_ms", sample->p50_ns, sample->ops);
        put_ms(object, "p99_ms", sample->p99_ns, sample->ops);
        put_ms(object, "p99.9_ms", sample->p999_ns, sample->ops);
        put_ms(object, "max_ms", sample->max_ns, sample->ops);
        json_array_append_new(array, object);
    }
    return array;
}

static json_t *check(const struct results *results) {
    const struct tally *tally = results->tally;
    if (tally == NULL) return json_null();
    struct buf detail = {0};
    wording_check(results, &detail);
    json_t *object = json_pack("{ssss}", "verdict", wording_verdict(tally), "detail", detail.data);
    buf_free(&detail);
    put(object, "total", tally->audits > 0 ? json_integer(tally->found_total) : json_null());
    put(object, "expected_min", json_integer(tally->total.low));
    put(object, "expected_max", json_integer(tally->total.high));
    put_count(object, "audits", tally->audits);
    put_count(object, "unknown_outcomes", tally->in_doubt);
    return object;
}

static void put_plan(json_t *object, const struct plan *plan) {
    json_t *nodes = json_array();
    for (size_t i = 0; i < plan->node_count; i++) json_array_append_new(nodes, json_string(plan->nodes[i]));
    put(object, "workload", json_string(plan->workload->name));
    put(object, "nodes", nodes);
    put_count(object, "clients", plan->clients);
    put_count(object, "pipeline", plan->pipeline);
    put_count(object, "keys", plan->keys);
    put(object, "distribution", json_string(plan->zipfian ? "zipfian" : "uniform"));
    put_count(object, "value_size", plan->value_bytes);
    put_count(object, "rate", plan->rate);
    put_count(object, "wait", plan->wait_replicas);
    put_count(object, "seed", plan->seed);
}

static int append(const char *text, size_t len, void *out) {
    buf_add(out, text, len);
    return 0;
}

void report_json(const struct results *results, struct buf *out) {
    const struct stats *stats = results->stats;
    json_t *object = json_object(), *kinds = json_object();
    for (size_t i = 0; i < stats->kind_count; i++)
        put_count(kinds, stats->kinds[i].first.kind, stats->kinds[i].count);
    put_plan(object, results->plan);
    put(object, "seconds", json_real(seconds_of(stats->elapsed_ns)));
    put(object, "interrupted", json_boolean(stats->interrupted));
    put_count(object, "ops", stats->all.count);
    put(object, "ops_per_second", json_real(stats_per_second(stats->all.count, stats->elapsed_ns)));
    put(object, "latency_ms", latencies(&stats->all));
    put(object, "reads", share(&stats->reads));
    put(object, "writes", share(&stats->writes));
    put(object, "longest_gap_ms", json_real(ms_of(stats->longest_gap_ns)));
    put_count(object, "errors", stats->errors);
    put(object, "errors_by_kind", kinds);
    put_count(object, "disconnects", stats->connections_lost);
    put_count(object, "misses", stats->misses);
    put_count(object, "unsent", stats->unsent);
    put(object, "cpu_seconds", json_real(seconds_of(stats->cpu_ns)));
    put(object, "check", check(results));
    put(object, "timeline", timeline(stats));
    json_dump_callback(object, append, out, JSON_REAL_PRECISION(9));
    buf_printf(out, "\n");
    json_decref(object);
}

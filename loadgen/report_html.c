/* report_html.c: the report as one page. */
#include "loadgen/clock.h"
#include "loadgen/plot.h"
#include "loadgen/wording.h"

#include <math.h>

static const char style[] =
    ":root{color-scheme:light dark;--faint:#8883;--quiet:#6f7782}\n"
    "body{font:15px/1.45 system-ui,sans-serif;max-width:960px;margin:28px auto;padding:0 16px}\n"
    "h1{font-size:24px;margin:0}h2{font-size:16px;margin:0 auto 0 0}p{margin:4px 0;color:var(--quiet)}\n"
    "dl{display:flex;flex-wrap:wrap;gap:10px;margin:18px 0}\n"
    "dl div{flex:1;border:1px solid var(--faint);border-radius:6px;padding:8px 14px;white-space:nowrap}\n"
    "dt{color:var(--quiet);font-size:13px}dd{margin:0;font-size:22px;font-weight:600}\n"
    ".check{color:inherit;padding:8px 14px;border-left:4px solid #d33;background:#dd333318}\n"
    ".passed{border-color:#2a9d5c;background:#2a9d5c18}\n"
    "figure{margin:20px 0}figcaption{display:flex;gap:16px}\n"
    "figcaption i{display:inline-block;width:16px;height:3px;margin:0 6px 4px 0}\n"
    "svg text{font-size:12px;fill:var(--quiet)}.grid{stroke:var(--faint)}.trouble{fill:#dd333318}\n"
    "table{border-collapse:collapse;width:100%;margin:20px 0;font-variant-numeric:tabular-nums}\n"
    "td,th{padding:5px 10px;text-align:right;border-bottom:1px solid var(--faint)}\n"
    "td:first-child,th:first-child,.words{text-align:left}\n";

static double ops_rate(const struct stats_sample *sample) {
    return stats_per_second(sample->ops, sample->to_ns - sample->from_ns);
}

static double error_rate(const struct stats_sample *sample) {
    return stats_per_second(sample->errors, sample->to_ns - sample->from_ns);
}

static double p50_ms(const struct stats_sample *sample) {
    return sample->ops > 0 ? ms_of(sample->p50_ns) : NAN;
}

static double p99_ms(const struct stats_sample *sample) {
    return sample->ops > 0 ? ms_of(sample->p99_ns) : NAN;
}

static double p999_ms(const struct stats_sample *sample) {
    return sample->ops > 0 ? ms_of(sample->p999_ns) : NAN;
}

static double max_ms(const struct stats_sample *sample) {
    return sample->ops > 0 ? ms_of(sample->max_ns) : NAN;
}

static const struct plot throughput_plot = {"Operations a second", 220,
                                            .series = {{"operations", "#2b7bd6", ops_rate}}};
static const struct plot error_plot = {"Errors a second", 130, .series = {{"errors", "#d33", error_rate}}};
static const struct plot latency_plot = {
    "Latency in milliseconds, on a logarithmic scale",
    240,
    .logarithmic = true,
    .series = {{"max", "#999", max_ms},
               {"p99.9", "#a557c9", p999_ms},
               {"p99", "#e58a1f", p99_ms},
               {"p50", "#2b7bd6", p50_ms}},
};

static void add_escaped(const char *text, struct buf *out) {
    for (; *text != '\0'; text++) {
        if (strchr("<>&\"'", *text) != NULL)
            buf_printf(out, "&#%d;", *text);
        else
            buf_add(out, text, 1);
    }
}

static void add_heading(const struct results *results, struct buf *out) {
    const struct workload *workload = results->plan->workload;
    struct buf setup = {0};
    wording_setup(results->plan, &setup);
    buf_printf(out, "<h1>%s: %s</h1>\n<p>", workload->name, workload->summary);
    add_escaped(setup.data, out);
    buf_printf(out, "; %.1f s%s</p>\n", seconds_of(results->stats->elapsed_ns),
               results->stats->interrupted ? ", interrupted" : "");
    buf_free(&setup);
}

static void add_card(const char *name, struct figure figure, const char *unit, struct buf *out) {
    buf_printf(out, "<div><dt>%s</dt><dd>%s%s</dd></div>\n", name, figure.text, unit);
}

static void add_cards(const struct stats *stats, struct buf *out) {
    buf_printf(out, "<dl>\n");
    add_card("Throughput", wording_count(stats_per_second(stats->all.count, stats->elapsed_ns)), " ops/s",
             out);
    if (stats->all.count > 0) {
        add_card("Median", wording_ms(histogram_percentile_ns(&stats->all, 50)), " ms", out);
        add_card("p99", wording_ms(histogram_percentile_ns(&stats->all, 99)), " ms", out);
    }
    add_card("Longest gap", wording_ms(stats->longest_gap_ns), " ms", out);
    add_card("Errors", wording_count((double)stats->errors), "", out);
    if (stats->unsent > 0) add_card("Due but unsent", wording_count((double)stats->unsent), "", out);
    if (stats->misses > 0) add_card("Misses", wording_count((double)stats->misses), "", out);
    buf_printf(out, "</dl>\n");
}

static void add_check(const struct results *results, struct buf *out) {
    const char *verdict = wording_verdict(results->tally);
    struct buf detail = {0};
    wording_check(results, &detail);
    buf_printf(out, "<p class='check %s'><b>Check %s:</b> ", verdict, verdict);
    add_escaped(detail.data, out);
    buf_printf(out, ".</p>\n");
    buf_free(&detail);
}

static void add_latencies(const struct stats *stats, struct buf *out) {
    buf_printf(out, "<table><tr><th>Latency, ms<th>operations<th>mean");
    for (size_t i = 0; i < PERCENTILE_COUNT; i++) buf_printf(out, "<th>%s", wording_percentiles[i].name);
    struct latency_row rows[3];
    for (size_t row = 0, count = wording_latency_rows(stats, rows); row < count; row++) {
        const struct histogram *histogram = rows[row].histogram;
        buf_printf(out, "\n<tr><td>%s<td>%s<td>%s", rows[row].name,
                   wording_count((double)histogram->count).text,
                   wording_ms(histogram_mean_ns(histogram)).text);
        for (size_t i = 0; i < PERCENTILE_COUNT; i++)
            buf_printf(out, "<td>%s",
                       wording_ms(histogram_percentile_ns(histogram, wording_percentiles[i].percent)).text);
    }
    buf_printf(out, "</table>\n");
}

static void add_errors(const struct stats *stats, struct buf *out) {
    buf_printf(out, "<table><tr><th>Kind of error<th>count<th class='words'>first message");
    for (size_t i = 0; i < stats->kind_count; i++) {
        buf_printf(out, "\n<tr><td>");
        add_escaped(stats->kinds[i].first.kind, out);
        buf_printf(out, "<td>%s<td class='words'>", wording_count((double)stats->kinds[i].count).text);
        add_escaped(stats->kinds[i].first.message, out);
    }
    buf_printf(out, "</table>\n<p>Seconds with errors are shaded in every plot.</p>\n");
}

void report_html(const struct results *results, struct buf *out) {
    const struct stats *stats = results->stats;
    buf_printf(out,
               "<!DOCTYPE html>\n<html lang='en'><meta charset='utf-8'>\n"
               "<meta name='viewport' content='width=device-width,initial-scale=1'>\n"
               "<title>redoubt load: %s</title>\n<style>\n%s</style>\n",
               results->plan->workload->name, style);
    add_heading(results, out);
    add_cards(stats, out);
    if (results->tally != NULL) add_check(results, out);
    plot_draw(&throughput_plot, stats, out);
    if (stats->all.count > 0) plot_draw(&latency_plot, stats, out);
    if (stats->errors > 0) plot_draw(&error_plot, stats, out);
    if (stats->all.count > 0) add_latencies(stats, out);
    if (stats->errors > 0) add_errors(stats, out);
    buf_printf(out, "</html>\n");
}

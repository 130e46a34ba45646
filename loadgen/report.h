/* report.h: a run's results as text, as JSON and as a page. Each function appends to `out`. */
#pragma once

#include "loadgen/stats.h"
#include "loadgen/tally.h"

struct results {
    const struct plan *plan;
    const struct stats *stats; /* With a sample or more. */
    const struct tally *tally; /* NULL for a workload with no check. */
};

void report_progress(const struct plan *plan, const struct stats_sample *sample, struct buf *out);
void report_text(const struct results *results, struct buf *out);
/* One object, on one line. */
void report_json(const struct results *results, struct buf *out);
/* It has no script, and loads nothing. */
void report_html(const struct results *results, struct buf *out);

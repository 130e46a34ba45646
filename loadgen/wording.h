/* wording.h: the figures and phrases that the forms of the report share. */
#pragma once

#include "loadgen/report.h"

struct figure {
    char text[32];
};

struct percentile {
    const char *name;
    double percent;
};

#define PERCENTILE_COUNT 6
extern const struct percentile wording_percentiles[PERCENTILE_COUNT];

struct latency_row {
    const char *name;
    const struct histogram *histogram;
};

/* All operations; then reads and writes apart, if there were both. Returns how many rows that makes. */
size_t wording_latency_rows(const struct stats *stats, struct latency_row rows[3]);
/* Rounded, as in 1,234,567. */
struct figure wording_count(double count);
/* Milliseconds, to three digits or more, with no unit. */
struct figure wording_ms(uint64_t ns);
/* The nodes, clients, keys and pace. */
void wording_setup(const struct plan *plan, struct buf *out);
/* "passed", "failed" or "incomplete". */
const char *wording_verdict(const struct tally *tally);
/* What the check found. */
void wording_check(const struct results *results, struct buf *out);

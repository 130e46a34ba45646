/* exposition.h: writes figures in Prometheus's text format.
 *
 * A name gets "redoubt_" before it. One that ends in "_total" is a counter, and any other a gauge. Units are
 * seconds and bytes. A help text is one line without a backslash. */
#pragma once

#include "base/buf.h"
#include "base/timings.h"

#define EXPOSITION_CONTENT_TYPE "text/plain; version=0.0.4; charset=utf-8"

struct exposition {
    struct buf *text;
    const char *name, *label; /* Of the family being written. */
};

/* A figure without labels. */
void metric(struct exposition *out, const char *name, const char *help, uint64_t value);
void metric_seconds(struct exposition *out, const char *name, const char *help, uint64_t microseconds);

/* Starts a family whose samples differ in one label. They follow at once. */
void metric_family(struct exposition *out, const char *name, const char *label, const char *help);
void metric_sample(struct exposition *out, const char *label_value, uint64_t value);

/* The same for histograms. The label and its value are NULL in a family of one. */
void metric_timings_family(struct exposition *out, const char *name, const char *label, const char *help);
void metric_timings(struct exposition *out, const char *label_value, const struct timings *timings);

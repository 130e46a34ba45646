/* plot.h: draws a run's samples over time, as an SVG picture inside an HTML figure. */
#pragma once

#include "base/buf.h"
#include "loadgen/stats.h"

#define PLOT_SERIES 4

struct plot_series {
    const char *name, *colour;
    double (*value)(const struct stats_sample *sample); /* NAN leaves a gap. */
};

struct plot {
    const char *title;
    int height;
    bool logarithmic;
    struct plot_series series[PLOT_SERIES]; /* Those with a name. */
};

/* Seconds with errors are shaded. The page styles the classes `grid` and `trouble`. */
void plot_draw(const struct plot *plot, const struct stats *stats, struct buf *out);

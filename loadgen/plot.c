/* plot.c: axes and lines. A sample is drawn as a level step, since it stands for its whole second. */
#include "loadgen/plot.h"

#include "loadgen/clock.h"
#include "loadgen/wording.h"

#include <math.h>

#define WIDTH 960
#define LEFT 72
#define RIGHT 20
#define TOP 10
#define BOTTOM 26

struct axes {
    const struct plot *plot;
    double seconds;
    double low, high, step; /* Powers of ten, if logarithmic. */
};

/* 1, 2 or 5 times a power of ten, and at least 1. */
static double round_step(double range, int most_steps) {
    double rough = fmax(range / most_steps, 1), power = pow(10, floor(log10(rough)));
    if (rough > 5 * power) return 10 * power;
    if (rough > 2 * power) return 5 * power;
    return rough > power ? 2 * power : power;
}

static struct axes fit_axes(const struct plot *plot, const struct stats *stats) {
    double least = INFINITY, most = 0;
    for (size_t s = 0; s < PLOT_SERIES && plot->series[s].name != NULL; s++) {
        for (size_t i = 0; i < stats->samples.count; i++) {
            double value = plot->series[s].value(&stats->samples.items[i]);
            if (value > 0) least = fmin(least, value);
            most = fmax(most, value);
        }
    }
    struct axes axes = {plot, seconds_of(stats->elapsed_ns), .high = 1, .step = 1};
    if (most > 0 && plot->logarithmic) {
        axes.low = floor(log10(least));
        axes.high = floor(log10(most)) + 1;
    } else if (most > 0) {
        axes.step = round_step(most, plot->height / 40);
        axes.high = ceil(most / axes.step) * axes.step;
    }
    return axes;
}

static double x_of(const struct axes *axes, double seconds) {
    return LEFT + (WIDTH - LEFT - RIGHT) * seconds / axes->seconds;
}

static double y_of(const struct axes *axes, double level) {
    return TOP + (axes->plot->height - TOP - BOTTOM) * (axes->high - level) / (axes->high - axes->low);
}

static void draw_axes(const struct axes *axes, struct buf *out) {
    for (long i = 0; i <= lround((axes->high - axes->low) / axes->step); i++) {
        double level = axes->low + (double)i * axes->step, y = y_of(axes, level);
        double value = axes->plot->logarithmic ? pow(10, level) : level;
        buf_printf(out, "<path class='grid' d='M%d %.1fH%d'/><text x='%d' y='%.1f' text-anchor='end'>", LEFT,
                   y, WIDTH - RIGHT, LEFT - 8, y + 4);
        if (value < 1)
            buf_printf(out, "%g</text>\n", value);
        else
            buf_printf(out, "%s</text>\n", wording_count(value).text);
    }
    long step = lround(round_step(axes->seconds, 13));
    for (long second = 0; (double)second <= axes->seconds; second += step)
        buf_printf(out, "<text x='%.1f' y='%d' text-anchor='middle'>%ld s</text>\n",
                   x_of(axes, (double)second), axes->plot->height - 6, second);
}

static void shade_trouble(const struct axes *axes, const struct stats *stats, struct buf *out) {
    buf_printf(out, "<path class='trouble' d='");
    for (size_t i = 0; i < stats->samples.count; i++) {
        const struct stats_sample *sample = &stats->samples.items[i];
        if (sample->errors > 0)
            buf_printf(out, "M%.1f %dV%dH%.1fV%dZ", x_of(axes, seconds_of(sample->from_ns)), TOP,
                       axes->plot->height - BOTTOM, x_of(axes, seconds_of(sample->to_ns)), TOP);
    }
    buf_printf(out, "'/>\n");
}

static void draw_series(const struct axes *axes, const struct plot_series *series, const struct stats *stats,
                        struct buf *out) {
    buf_printf(out, "<path fill='none' stroke-width='2' stroke-linejoin='round' stroke='%s' d='",
               series->colour);
    bool joined = false;
    for (size_t i = 0; i < stats->samples.count; i++) {
        const struct stats_sample *sample = &stats->samples.items[i];
        double value = series->value(sample), level = axes->plot->logarithmic ? log10(value) : value;
        if (isfinite(level))
            buf_printf(out, "%c%.1f %.1fH%.1f", joined ? 'L' : 'M', x_of(axes, seconds_of(sample->from_ns)),
                       y_of(axes, level), x_of(axes, seconds_of(sample->to_ns)));
        joined = isfinite(level);
    }
    buf_printf(out, "'/>\n");
}

void plot_draw(const struct plot *plot, const struct stats *stats, struct buf *out) {
    struct axes axes = fit_axes(plot, stats);
    buf_printf(out, "<figure><figcaption><h2>%s</h2>", plot->title);
    for (size_t s = 0; s < PLOT_SERIES && plot->series[s].name != NULL && plot->series[1].name != NULL; s++)
        buf_printf(out, "<span><i style='background:%s'></i>%s</span>", plot->series[s].colour,
                   plot->series[s].name);
    buf_printf(out, "</figcaption>\n<svg viewBox='0 0 %d %d' role='img' aria-label='%s'>\n", WIDTH,
               plot->height, plot->title);
    shade_trouble(&axes, stats, out);
    draw_axes(&axes, out);
    for (size_t s = 0; s < PLOT_SERIES && plot->series[s].name != NULL; s++)
        draw_series(&axes, &plot->series[s], stats, out);
    buf_printf(out, "</svg></figure>\n");
}

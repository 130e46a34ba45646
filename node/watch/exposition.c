#include "node/watch/exposition.h"

#include <inttypes.h>

#define PREFIX "redoubt_"

static void begin_family(struct exposition *out, const char *name, const char *label, const char *help,
                         const char *type) {
    out->name = name;
    out->label = label;
    buf_printf(out->text, "# HELP " PREFIX "%s %s\n# TYPE " PREFIX "%s %s\n", name, help, name, type);
}

static void add_label(struct buf *text, const char *label, const char *value) {
    buf_printf(text, "%s=\"", label);
    for (const char *at = value; *at != '\0'; at++) {
        if (*at == '"' || *at == '\\' || *at == '\n') buf_add(text, "\\", 1);
        buf_add(text, *at == '\n' ? "n" : at, 1);
    }
    buf_add(text, "\"", 1);
}

static void begin_sample(const struct exposition *out, const char *suffix, const char *label_value) {
    buf_printf(out->text, PREFIX "%s%s", out->name, suffix);
    if (label_value == NULL) return;
    buf_printf(out->text, "{");
    add_label(out->text, out->label, label_value);
    buf_printf(out->text, "}");
}

static void end_with_seconds(struct buf *text, uint64_t microseconds) {
    buf_printf(text, " %" PRIu64 ".%06" PRIu64 "\n", microseconds / 1000000, microseconds % 1000000);
}

void metric_family(struct exposition *out, const char *name, const char *label, const char *help) {
    const char *last_word = strrchr(name, '_');
    begin_family(out, name, label, help,
                 last_word != NULL && strcmp(last_word, "_total") == 0 ? "counter" : "gauge");
}

void metric_sample(struct exposition *out, const char *label_value, uint64_t value) {
    begin_sample(out, "", label_value);
    buf_printf(out->text, " %" PRIu64 "\n", value);
}

void metric(struct exposition *out, const char *name, const char *help, uint64_t value) {
    metric_family(out, name, NULL, help);
    metric_sample(out, NULL, value);
}

void metric_seconds(struct exposition *out, const char *name, const char *help, uint64_t microseconds) {
    metric_family(out, name, NULL, help);
    begin_sample(out, "", NULL);
    end_with_seconds(out->text, microseconds);
}

void metric_timings_family(struct exposition *out, const char *name, const char *label, const char *help) {
    begin_family(out, name, label, help, "histogram");
}

void metric_timings(struct exposition *out, const char *label_value, const struct timings *timings) {
    uint64_t count = 0;
    for (size_t i = 0; i <= TIMING_BOUNDS; i++) {
        count += timings->counts[i];
        buf_printf(out->text, PREFIX "%s_bucket{", out->name);
        if (label_value != NULL) {
            add_label(out->text, out->label, label_value);
            buf_printf(out->text, ",");
        }
        if (i < TIMING_BOUNDS) {
            buf_printf(out->text, "le=\"%.6g\"} %" PRIu64 "\n", timing_bounds_us[i] / 1e6, count);
        } else {
            buf_printf(out->text, "le=\"+Inf\"} %" PRIu64 "\n", count);
        }
    }
    begin_sample(out, "_sum", label_value);
    end_with_seconds(out->text, timings->sum_us);
    begin_sample(out, "_count", label_value);
    buf_printf(out->text, " %" PRIu64 "\n", count);
}

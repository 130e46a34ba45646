/* progress.h: shows on standard error how far a long operation has come. All zeroes is one that has not
 * begun. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

struct progress {
    uint64_t began_ms, due_ms;
    bool on_screen;
};

/* Call it as often as is handy. On a terminal one line is redrawn; elsewhere a line follows every few
 * seconds. */
__attribute__((format(printf, 2, 3))) void progress_show(struct progress *progress, const char *format, ...);
/* Before anything else is printed. */
void progress_clear(struct progress *progress);
/* Since the first progress_show(). */
double progress_seconds(const struct progress *progress);

static inline double megabytes(uint64_t bytes) {
    return (double)bytes / 1e6;
}

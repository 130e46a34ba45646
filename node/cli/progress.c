#include "node/cli/progress.h"

#include "node/cli/line.h"

#include <stdarg.h>
#include <stdio.h>
#include <unistd.h>

#define REDRAW_MS 200
#define NEW_LINE_MS 2000

void progress_clear(struct progress *progress) {
    if (progress->on_screen) fputs("\r\033[K", stderr);
    progress->on_screen = false;
}

void progress_show(struct progress *progress, const char *format, ...) {
    uint64_t now_ms = line_now_ms();
    if (progress->began_ms == 0) progress->began_ms = now_ms;
    if (now_ms < progress->due_ms) return;
    progress_clear(progress);
    va_list args;
    va_start(args, format);
    vfprintf(stderr, format, args);
    va_end(args);
    progress->on_screen = isatty(STDERR_FILENO) != 0;
    if (!progress->on_screen) fputc('\n', stderr);
    progress->due_ms = now_ms + (progress->on_screen ? REDRAW_MS : NEW_LINE_MS);
}

double progress_seconds(const struct progress *progress) {
    return progress->began_ms == 0 ? 0 : (double)(line_now_ms() - progress->began_ms) / 1000;
}

#include "base/log.h"

#include <stdarg.h>
#include <stdio.h>

void log_line(struct io *io, enum log_level level, const char *format, ...) {
    char raw[1024];
    va_list args;
    va_start(args, format);
    (void)vsnprintf(raw, sizeof raw, format, args);
    va_end(args);

    char line[4 * sizeof raw];
    size_t len = 0;
    for (const char *at = raw; *at != 0; at++) {
        uint8_t byte = (uint8_t)*at;
        if (byte < 0x20 || byte == 0x7f) {
            len += (size_t)snprintf(line + len, sizeof line - len, "\\x%02x", byte);
        } else {
            line[len++] = *at;
        }
    }
    line[len] = 0;
    io->log(io, level, line);
}

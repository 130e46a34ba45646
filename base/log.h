/* log.h: lines for the operator. A warning or an error says what happened, why, and what to do. */
#pragma once

#include "base/io.h"

/* Control characters are escaped, so that text from outside cannot forge a line. */
__attribute__((format(printf, 3, 4))) void log_line(struct io *io, enum log_level level, const char *format,
                                                    ...);

#define log_info(io, ...) log_line(io, LOG_LEVEL_INFO, __VA_ARGS__)
#define log_warning(io, ...) log_line(io, LOG_LEVEL_WARNING, __VA_ARGS__)
#define log_error(io, ...) log_line(io, LOG_LEVEL_ERROR, __VA_ARGS__)

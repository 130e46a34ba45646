/* scan_options.h: reads the arguments that SCAN, HSCAN, SSCAN and ZSCAN share. */
#pragma once

#include "base/mem.h"
#include "base/slice.h"

/* Every segment gets a copy of a SCAN's pattern. */
#define PATTERN_BYTES (64 * KIB)
#define ERROR_LONG_PATTERN "ERR too large: a pattern or a type's name may have 64 KiB at most"
#define ERROR_COSTLY_PATTERN                                                                                 \
    "ERR too large: the pattern takes too long to match against these keys; shorten its parts between stars"
#define ERROR_CURSOR "ERR invalid cursor"

struct scan_options {
    uint64_t wanted;
    struct slice pattern; /* "*" unless one is given. */
    bool typed;
    struct slice type;
};

/* Takes what strtoul() does, but for leading space: so also a sign, or nothing at all. */
bool scan_parse_cursor(struct slice text, uint64_t *cursor);
/* Reads the arguments that follow the cursor, and borrows from them. Returns the error, or NULL. */
const char *scan_parse_options(size_t argc, const struct slice *argv, bool takes_type,
                               struct scan_options *options);

/* slice.h: a borrowed run of bytes. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

struct slice {
    const char *data; /* Not NUL-terminated. May be NULL when `len` is 0. */
    size_t len;
};

#define SLICE(literal) ((struct slice){"" literal, sizeof(literal) - 1})

static inline struct slice slice_of(const char *text) {
    return (struct slice){text, strlen(text)};
}

static inline bool slice_equal(struct slice a, struct slice b) {
    return a.len == b.len && (a.len == 0 || memcmp(a.data, b.data, a.len) == 0);
}

/* What follows the first `bytes` bytes, which must exist. */
static inline struct slice slice_skip(struct slice s, size_t bytes) {
    return bytes == 0 ? s : (struct slice){s.data + bytes, s.len - bytes};
}

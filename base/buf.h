/* buf.h: an owned, growable run of bytes. All zeroes is an empty buffer. */
#pragma once

#include "base/slice.h"

struct buf {
    char *data;
    size_t len, capacity;
};

void buf_grow(struct buf *buf, size_t extra_bytes);

/* Makes room for `extra_bytes` more and returns where they go. The caller raises `len`. */
static inline char *buf_reserve(struct buf *buf, size_t extra_bytes) {
    if (buf->data == NULL || buf->capacity - buf->len < extra_bytes) buf_grow(buf, extra_bytes);
    return buf->data + buf->len;
}

static inline void buf_add(struct buf *buf, const void *data, size_t len) {
    if (len == 0) return;
    memcpy(buf_reserve(buf, len), data, len);
    buf->len += len;
}

static inline void buf_add_slice(struct buf *buf, struct slice s) {
    buf_add(buf, s.data, s.len);
}

/* Borrowed until the buffer next changes. */
static inline struct slice buf_slice(const struct buf *buf) {
    return (struct slice){buf->data, buf->len};
}

/* Moves the contents out, leaving `buf` empty. */
static inline struct buf buf_take(struct buf *buf) {
    struct buf taken = *buf;
    *buf = (struct buf){0};
    return taken;
}

/* Appends formatted text. A NUL follows it, outside `len`. */
__attribute__((format(printf, 2, 3))) void buf_printf(struct buf *buf, const char *format, ...);
/* Removes the first `bytes` bytes. */
void buf_drop_front(struct buf *buf, size_t bytes);
/* Empties the buffer for reuse. It keeps its memory unless that is large. */
void buf_clear(struct buf *buf);
void buf_free(struct buf *buf);

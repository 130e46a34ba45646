#include "base/buf.h"

#include "base/check.h"
#include "base/mem.h"

#include <stdarg.h>
#include <stdio.h>

#define KEPT_BYTES (256 * KIB)

void buf_grow(struct buf *buf, size_t extra_bytes) {
    buf->data = mem_grow(buf->data, &buf->capacity, max_u64(buf->len + extra_bytes, 64), 1);
}

void buf_printf(struct buf *buf, const char *format, ...) {
    va_list args;
    va_start(args, format);
    int len = vsnprintf(NULL, 0, format, args);
    va_end(args);
    ASSERT(len >= 0, "the format is valid");
    char *at = buf_reserve(buf, (size_t)len + 1);
    va_start(args, format);
    (void)vsnprintf(at, (size_t)len + 1, format, args);
    va_end(args);
    buf->len += (size_t)len;
}

void buf_drop_front(struct buf *buf, size_t bytes) {
    ASSERT(bytes <= buf->len, "only what is there can be dropped");
    if (bytes == buf->len) {
        buf_clear(buf);
    } else if (bytes > 0) {
        buf->len -= bytes;
        memmove(buf->data, buf->data + bytes, buf->len);
    }
}

void buf_clear(struct buf *buf) {
    if (buf->capacity > KEPT_BYTES) buf_free(buf);
    buf->len = 0;
}

void buf_free(struct buf *buf) {
    free(buf->data);
    *buf = (struct buf){0};
}

#include "base/pack.h"

enum {
    TAG_BIN8 = 0xc4,
    TAG_BIN32 = 0xc6,
    TAG_UINT8 = 0xcc,
    TAG_UINT64 = 0xcf,
    TAG_INT8 = 0xd0,
    TAG_INT64 = 0xd3,
    TAG_NEGATIVE = 0xe0,
};

/* Reads a tag from `first` to `last`, then the big-endian number of 1, 2, 4 or 8 bytes that it announces. */
static inline uint64_t read_tagged(struct unpacker *in, unsigned first, unsigned last) {
    const uint8_t *at = (const uint8_t *)in->rest.data;
    if (in->rest.len == 0 || at[0] < first || at[0] > last) {
        unpack_fail(in);
        return 0;
    }
    size_t width = (size_t)1 << (at[0] - first);
    if (in->rest.len <= width) {
        unpack_fail(in);
        return 0;
    }
    uint64_t value = 0;
    for (size_t i = 1; i <= width; i++) value = value << 8 | at[i];
    in->rest = slice_skip(in->rest, width + 1);
    return value;
}

uint64_t unpack_wide_uint(struct unpacker *in) {
    return read_tagged(in, TAG_UINT8, TAG_UINT64);
}

int64_t unpack_int(struct unpacker *in) {
    unsigned tag = in->rest.len > 0 ? (uint8_t)in->rest.data[0] : 0;
    if (tag >= TAG_NEGATIVE) {
        in->rest = slice_skip(in->rest, 1);
        return (int64_t)tag - 256;
    }
    if (tag >= TAG_INT8 && tag <= TAG_INT64) {
        unsigned unused_bits = 64 - (8U << (tag - TAG_INT8));
        return (int64_t)(read_tagged(in, TAG_INT8, TAG_INT64) << unused_bits) >> unused_bits;
    }
    uint64_t value = unpack_uint(in);
    if (value <= INT64_MAX) return (int64_t)value;
    unpack_fail(in);
    return 0;
}

size_t unpack_count(struct unpacker *in) {
    uint64_t count = unpack_uint(in);
    if (count <= in->rest.len) return count;
    unpack_fail(in);
    return 0;
}

struct slice unpack_bytes(struct unpacker *in) {
    uint64_t len = read_tagged(in, TAG_BIN8, TAG_BIN32);
    if (in->failed || len > in->rest.len) {
        unpack_fail(in);
        return SLICE("");
    }
    struct slice bytes = {in->rest.data, len};
    in->rest = slice_skip(in->rest, len);
    return bytes;
}

void unpack_text(struct unpacker *in, char *text, size_t text_bytes) {
    struct slice bytes = unpack_bytes(in);
    if (bytes.len >= text_bytes || memchr(bytes.data, 0, bytes.len) != NULL) {
        unpack_fail(in);
        bytes.len = 0;
    }
    memcpy(text, bytes.data, bytes.len);
    text[bytes.len] = 0;
}

struct log_id unpack_log_id(struct unpacker *in) {
    uint64_t epoch = unpack_uint(in);
    return (struct log_id){epoch, unpack_uint(in)};
}

struct txn_id unpack_txn_id(struct unpacker *in) {
    uint64_t front = unpack_uint(in);
    return (struct txn_id){front, unpack_uint(in)};
}

/* pack.h: MessagePack values, written with msgpack-c and read with a bounded cursor.
 *
 * The library's own unpacker allocates from declared counts, so hostile bytes never reach it. */
#pragma once

#include "base/buf.h"
#include "base/ids.h"

#include <msgpack.h>

static inline int pack_write(void *buf, const char *data, size_t len) {
    buf_add(buf, data, len);
    return 0;
}

static inline void pack_uint(struct buf *out, uint64_t value) {
    msgpack_pack_uint64(&(msgpack_packer){out, pack_write}, value);
}

static inline void pack_int(struct buf *out, int64_t value) {
    msgpack_pack_int64(&(msgpack_packer){out, pack_write}, value);
}

/* The caller appends the `len` bytes. */
static inline void pack_bytes_header(struct buf *out, size_t len) {
    msgpack_pack_bin(&(msgpack_packer){out, pack_write}, len);
}

static inline void pack_bytes(struct buf *out, struct slice bytes) {
    pack_bytes_header(out, bytes.len);
    buf_add_slice(out, bytes);
}

static inline void pack_log_id(struct buf *out, struct log_id id) {
    pack_uint(out, id.epoch);
    pack_uint(out, id.position);
}

static inline void pack_txn_id(struct buf *out, struct txn_id id) {
    pack_uint(out, id.front);
    pack_uint(out, id.number);
}

/* After the first malformed value `failed` stays set, nothing is left and every read gives zero, so a
 * decoder reads all its fields and checks once. */
struct unpacker {
    struct slice rest;
    bool failed;
};

static inline struct unpacker unpacker_of(struct slice bytes) {
    return (struct unpacker){.rest = bytes};
}

static inline bool unpack_more(const struct unpacker *in) {
    return in->rest.len > 0;
}

/* Whether all was read, and all was well formed. */
static inline bool unpack_done(const struct unpacker *in) {
    return !in->failed && in->rest.len == 0;
}

static inline void unpack_fail(struct unpacker *in) {
    *in = (struct unpacker){.failed = true};
}

uint64_t unpack_wide_uint(struct unpacker *in);

static inline uint64_t unpack_uint(struct unpacker *in) {
    if (in->rest.len == 0 || (uint8_t)in->rest.data[0] >= 0x80) return unpack_wide_uint(in);
    in->rest.len--;
    return (uint8_t)*in->rest.data++;
}

/* A number below `bound`, such as an enum or an index. */
static inline uint32_t unpack_below(struct unpacker *in, uint32_t bound) {
    uint64_t value = unpack_uint(in);
    if (value < bound) return (uint32_t)value;
    unpack_fail(in);
    return 0;
}

static inline bool unpack_bool(struct unpacker *in) {
    return unpack_below(in, 2) != 0;
}

int64_t unpack_int(struct unpacker *in);
/* A count of values that follow: never more than the bytes that are left. */
size_t unpack_count(struct unpacker *in);
/* Borrowed from the input. */
struct slice unpack_bytes(struct unpacker *in);
/* Copies bytes without a NUL among them into `text`, and ends them with one. */
void unpack_text(struct unpacker *in, char *text, size_t text_bytes);
struct log_id unpack_log_id(struct unpacker *in);
struct txn_id unpack_txn_id(struct unpacker *in);

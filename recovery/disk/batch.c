/* batch.c: see batch.h. */
#include "recovery/disk/batch.h"

#include "base/check.h"
#include "base/frame.h"
#include "base/pack.h"

#include <endian.h>
#include <xxhash.h>

#define SALT_AT (FRAME_HEADER_BYTES + 1)

struct header {
    enum frame_kind kind;
    struct batch_place place;
    uint64_t body_bytes;
    uint64_t checksum; /* Of the body and its padding. */
};

/* Every number takes nine bytes, so that the header's room can be set aside before the body is known. */
static void add_header(struct buf *out, struct header header) {
    size_t start = frame_begin(out);
    const uint64_t fields[] = {header.place.salt, header.place.generation, header.place.sequence,
                               header.body_bytes, header.checksum};
    for (size_t i = 0; i < COUNT_OF(fields); i++)
        msgpack_pack_fix_uint64(&(msgpack_packer){out, pack_write}, fields[i]);
    frame_end(out, start, (uint8_t)header.kind);
    ASSERT(out->len - start == BATCH_HEADER_BYTES, "a header has a fixed size");
}

static int read_header(struct slice file, size_t offset, struct header *header, struct err *err) {
    if (offset + SECTOR_BYTES > file.len) return err_set(err, ERR_CORRUPT, "the file is cut short");
    struct slice sector = {file.data + offset, SECTOR_BYTES};
    struct frame frame;
    if (frame_read(&sector, &frame, err) != 0) return -1;
    struct unpacker in = unpacker_of(frame.body);
    header->kind = frame.kind;
    header->place.salt = unpack_uint(&in);
    header->place.generation = unpack_uint(&in);
    header->place.sequence = unpack_uint(&in);
    header->body_bytes = unpack_uint(&in);
    header->checksum = unpack_uint(&in);
    if (unpack_done(&in) && frame.kind >= FRAME_BATCH && frame.kind <= FRAME_ANCHOR) return 0;
    return err_set(err, ERR_CORRUPT, "not a journal header");
}

static bool read_own_header(struct slice file, size_t offset, uint64_t salt, struct header *header) {
    uint64_t stored = htobe64(salt);
    struct err ignored;
    return offset + SECTOR_BYTES <= file.len &&
           memcmp(file.data + offset + SALT_AT, &stored, sizeof stored) == 0 &&
           read_header(file, offset, header, &ignored) == 0;
}

static void add_zeroes(struct buf *out, size_t bytes) {
    memset(buf_reserve(out, bytes), 0, bytes);
    out->len += bytes;
}

static uint64_t body_checksum(const char *batch, size_t body_bytes, uint64_t salt) {
    return XXH3_64bits_withSeed(batch + BATCH_HEADER_BYTES, batch_span(body_bytes) - BATCH_HEADER_BYTES,
                                salt);
}

void batch_begin(struct buf *bytes) {
    bytes->len = 0;
    add_zeroes(bytes, BATCH_HEADER_BYTES);
}

size_t batch_span(size_t body_bytes) {
    return (BATCH_HEADER_BYTES + body_bytes + SECTOR_BYTES - 1) / SECTOR_BYTES * SECTOR_BYTES;
}

void batch_finish(struct buf *bytes, size_t body_bytes, enum frame_kind kind, struct batch_place place) {
    bytes->len = BATCH_HEADER_BYTES + body_bytes;
    add_zeroes(bytes, batch_span(body_bytes) - bytes->len);
    bytes->len = 0;
    add_header(bytes,
               (struct header){kind, place, body_bytes, body_checksum(bytes->data, body_bytes, place.salt)});
    bytes->len = batch_span(body_bytes);
    place.sequence++;
    batch_add_mark(bytes, FRAME_END_MARK, place);
}

void batch_add_mark(struct buf *out, enum frame_kind kind, struct batch_place place) {
    add_header(out, (struct header){.kind = kind, .place = place});
    add_zeroes(out, SECTOR_BYTES - BATCH_HEADER_BYTES);
}

int batch_find_salt(struct slice file, uint64_t *salt, struct err *err) {
    struct header header;
    if (read_header(file, 0, &header, err) != 0 &&
        (err->code == ERR_VERSION || read_header(file, SECTOR_BYTES, &header, err) != 0))
        return -1;
    *salt = header.place.salt;
    return 0;
}

void extent_scan(struct extent *extent, struct slice sectors, uint64_t offset, uint64_t salt,
                 uint64_t parity) {
    for (size_t at = 0; at < sectors.len; at += SECTOR_BYTES) {
        struct header header;
        if (!read_own_header(sectors, at, salt, &header) || header.place.generation % 2 != parity) continue;
        if (header.place.generation > extent->generation)
            *extent = (struct extent){header.place.generation, 0};
        if (header.place.generation == extent->generation)
            extent->bytes =
                max_u64(extent->bytes, offset + at + batch_span(header.body_bytes) + SECTOR_BYTES);
    }
}

/* How many batches a header proves to have been durable: a write starts only after the flush before it. An
 * end mark is written together with the batch that it follows, and so says nothing for that one. */
static uint64_t batches_proven(const struct header *header) {
    uint64_t sequence = header->place.sequence;
    return header->kind == FRAME_END_MARK && sequence > 0 ? sequence - 1 : sequence;
}

/* Finds the newest generation, and returns how many of its batches were surely durable. */
static uint64_t survey(struct slice file, uint64_t salt, uint64_t parity, struct chain *chain) {
    uint64_t proven = 0;
    for (size_t offset = 0; offset < file.len; offset += SECTOR_BYTES) {
        struct header header;
        if (!read_own_header(file, offset, salt, &header) || header.place.generation % 2 != parity) continue;
        if (offset == 0) chain->anchored = true;
        if (chain->ending == CHAIN_ABSENT || header.place.generation > chain->generation) {
            chain->ending = CHAIN_TORN;
            chain->generation = header.place.generation;
            proven = 0;
        }
        if (header.place.generation == chain->generation) proven = max_u64(proven, batches_proven(&header));
    }
    return proven;
}

static enum chain_ending follow(struct slice file, uint64_t salt, struct chain *chain) {
    for (;;) {
        struct header header;
        if (!read_own_header(file, chain->end, salt, &header) || header.kind == FRAME_ANCHOR ||
            header.place.generation != chain->generation || header.place.sequence != chain->batches.count)
            return CHAIN_TORN;
        if (header.kind == FRAME_END_MARK) return CHAIN_OPEN;
        struct slice rest = slice_skip(file, chain->end);
        if (header.body_bytes > rest.len || batch_span(header.body_bytes) > rest.len ||
            body_checksum(rest.data, header.body_bytes, salt) != header.checksum)
            return CHAIN_TORN;
        *VEC_PUSH(&chain->batches) =
            (struct batch){header.kind, chain->end, {rest.data + BATCH_HEADER_BYTES, header.body_bytes}};
        chain->end += batch_span(header.body_bytes);
        if (header.kind == FRAME_LAST_BATCH) return CHAIN_CLOSED;
    }
}

struct chain chain_read(struct slice file, uint64_t salt, uint64_t parity) {
    struct chain chain = {.end = SECTOR_BYTES, .ending = CHAIN_ABSENT};
    uint64_t proven = survey(file, salt, parity, &chain);
    if (chain.ending == CHAIN_ABSENT) return chain;
    chain.ending = follow(file, salt, &chain);
    if (chain.batches.count < proven) chain.ending = CHAIN_DAMAGED;
    return chain;
}

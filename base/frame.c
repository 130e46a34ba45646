#include "base/frame.h"

#include "base/check.h"

#include <endian.h>
#define XXH_INLINE_ALL
#include <xxhash.h>

enum {
    AT_LENGTH = 8,
    AT_VERSION = 12,
    AT_KIND = 13,
};

static size_t body_len_of(const char *header) {
    uint32_t len;
    memcpy(&len, header + AT_LENGTH, sizeof len);
    return le32toh(len);
}

static uint64_t checksum_of(const char *header) {
    return htole64(XXH3_64bits(header + AT_LENGTH, FRAME_HEADER_BYTES - AT_LENGTH + body_len_of(header)));
}

size_t frame_begin(struct buf *out) {
    size_t start = out->len;
    buf_reserve(out, FRAME_HEADER_BYTES);
    out->len += FRAME_HEADER_BYTES;
    return start;
}

void frame_end(struct buf *out, size_t start, uint8_t kind) {
    char *header = out->data + start;
    size_t body_len = out->len - start - FRAME_HEADER_BYTES;
    ASSERT(body_len <= UINT32_MAX, "the limits keep every frame under 4 GiB");
    uint32_t len = htole32((uint32_t)body_len);
    memcpy(header + AT_LENGTH, &len, sizeof len);
    header[AT_VERSION] = FRAME_VERSION;
    header[AT_KIND] = (char)kind;
    uint64_t checksum = checksum_of(header);
    memcpy(header, &checksum, sizeof checksum);
}

uint64_t frame_bytes(struct slice input) {
    return FRAME_HEADER_BYTES + (input.len < FRAME_HEADER_BYTES ? 0 : (uint64_t)body_len_of(input.data));
}

struct frame frame_read_trusted(struct slice *input) {
    size_t body_len = body_len_of(input->data);
    struct frame frame = {.kind = (uint8_t)input->data[AT_KIND],
                          .body = {input->data + FRAME_HEADER_BYTES, body_len},
                          .whole = {input->data, FRAME_HEADER_BYTES + body_len}};
    *input = slice_skip(*input, frame.whole.len);
    return frame;
}

int frame_read(struct slice *input, struct frame *frame, struct err *err) {
    if (frame_bytes(*input) > input->len) {
        return err_set(err, ERR_CORRUPT, "a frame is cut short");
    }
    uint64_t checksum = checksum_of(input->data);
    if (memcmp(input->data, &checksum, sizeof checksum) != 0)
        return err_set(err, ERR_CORRUPT, "checksum mismatch");
    unsigned version = (uint8_t)input->data[AT_VERSION];
    if (version != FRAME_VERSION) {
        return err_set(err, ERR_VERSION, "format version %u, but this release reads only version %d", version,
                       FRAME_VERSION);
    }
    *frame = frame_read_trusted(input);
    return 0;
}

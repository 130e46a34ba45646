/* lanes.h: turns the messages of a lane into a run of bytes that may be cut anywhere, and back.
 *
 * A message is its kind (1 byte), the length of its body (4 bytes, little-endian), and the body. */
#pragma once

#include "base/buf.h"
#include "base/mem.h"

#define LANE_MESSAGE_BYTES_MAX (1024 * MIB)

/* All zeroes is an empty one, here and below. */
struct lane_writer {
    struct buf bytes;
    size_t taken_bytes;
};

static inline size_t lane_backlog(const struct lane_writer *lane) {
    return lane->bytes.len - lane->taken_bytes;
}

void lane_add(struct lane_writer *lane, uint8_t kind, struct slice body);
/* Moves the next `bytes` bytes of the backlog to `out`. */
void lane_take(struct lane_writer *lane, size_t bytes, struct buf *out);
void lane_writer_free(struct lane_writer *lane);

struct lane_reader {
    struct buf partial; /* Grows with what arrives, not with what is announced. */
};

/* `body` is borrowed for the call. */
typedef void lane_message_fn(void *ctx, uint8_t kind, struct slice body);

/* Delivers the messages that `piece` completes; those that lie whole in it, without a copy. False if one
 * claims to be longer than the limit. */
bool lane_read(struct lane_reader *lane, struct slice piece, lane_message_fn *deliver, void *ctx);
void lane_reader_free(struct lane_reader *lane);

#include "replication/peers/lanes.h"

#include "base/check.h"

#include <endian.h>

#define HEADER_BYTES 5

void lane_add(struct lane_writer *lane, uint8_t kind, struct slice body) {
    ASSERT(body.len <= LANE_MESSAGE_BYTES_MAX, "the limits keep every message within 1 GiB");
    if (lane->taken_bytes > lane_backlog(lane)) { /* So a byte is moved at most once, on average. */
        buf_drop_front(&lane->bytes, lane->taken_bytes);
        lane->taken_bytes = 0;
    }
    char *at = buf_reserve(&lane->bytes, HEADER_BYTES + body.len);
    at[0] = (char)kind;
    memcpy(at + 1, &(uint32_t){htole32((uint32_t)body.len)}, sizeof(uint32_t));
    lane->bytes.len += HEADER_BYTES;
    buf_add_slice(&lane->bytes, body);
}

void lane_take(struct lane_writer *lane, size_t bytes, struct buf *out) {
    if (bytes == 0) return;
    buf_add(out, lane->bytes.data + lane->taken_bytes, bytes);
    lane->taken_bytes += bytes;
    if (lane_backlog(lane) > 0) return;
    buf_clear(&lane->bytes);
    lane->taken_bytes = 0;
}

void lane_writer_free(struct lane_writer *lane) {
    buf_free(&lane->bytes);
    lane->taken_bytes = 0;
}

/* How long the message that begins with `start` is, as far as that shows. */
static size_t message_bytes(struct slice start) {
    if (start.len < HEADER_BYTES) return HEADER_BYTES;
    uint32_t body_bytes;
    memcpy(&body_bytes, start.data + 1, sizeof body_bytes);
    return HEADER_BYTES + (size_t)le32toh(body_bytes);
}

static void deliver_whole(struct slice message, lane_message_fn *deliver, void *ctx) {
    deliver(ctx, (uint8_t)message.data[0], slice_skip(message, HEADER_BYTES));
}

bool lane_read(struct lane_reader *lane, struct slice piece, lane_message_fn *deliver, void *ctx) {
    struct buf *partial = &lane->partial;
    while (piece.len > 0) {
        size_t bytes = message_bytes(partial->len > 0 ? buf_slice(partial) : piece);
        if (bytes > HEADER_BYTES + LANE_MESSAGE_BYTES_MAX) return false;
        if (partial->len == 0 && bytes <= piece.len) {
            deliver_whole((struct slice){piece.data, bytes}, deliver, ctx);
            piece = slice_skip(piece, bytes);
            continue;
        }
        size_t taken = min_u64(bytes - partial->len, piece.len);
        buf_add(partial, piece.data, taken);
        piece = slice_skip(piece, taken);
        if (partial->len == message_bytes(buf_slice(partial))) {
            deliver_whole(buf_slice(partial), deliver, ctx);
            buf_clear(partial);
        }
    }
    return true;
}

void lane_reader_free(struct lane_reader *lane) {
    buf_free(&lane->partial);
}

/* shipping_wire.h: the messages between a segment's owner and its replicas.
 *
 * Each is a run of entries, one for each segment concerned, so that a turn sends a peer one message. */
#pragma once

#include "base/pack.h"

/* Without frames it is a probe: it asks whether the replica holds `previous`. */
struct append {
    uint32_t segment;
    uint64_t epoch;          /* The sender's. */
    bool indispensable;      /* There is no quorum without replicas that are low on space. */
    uint64_t image_position; /* Of the sender's image. */
    struct log_id previous;
    struct slice frames;
};

struct ack {
    uint32_t segment;
    bool holds; /* `last` and all before it are durable. Otherwise the replica has fallen behind. */
    bool low_on_space;
    struct log_id last;
};

static inline void append_encode(struct buf *out, const struct append *append) {
    pack_uint(out, append->segment);
    pack_uint(out, append->epoch);
    pack_uint(out, append->indispensable);
    pack_uint(out, append->image_position);
    pack_log_id(out, append->previous);
    pack_bytes(out, append->frames);
}

static inline struct append append_decode(struct unpacker *in, uint32_t segment_count) {
    struct append append = {.segment = unpack_below(in, segment_count)};
    append.epoch = unpack_uint(in);
    append.indispensable = unpack_bool(in);
    append.image_position = unpack_uint(in);
    append.previous = unpack_log_id(in);
    append.frames = unpack_bytes(in);
    return append;
}

static inline void ack_encode(struct buf *out, const struct ack *ack) {
    pack_uint(out, ack->segment);
    pack_uint(out, ack->holds);
    pack_uint(out, ack->low_on_space);
    pack_log_id(out, ack->last);
}

static inline struct ack ack_decode(struct unpacker *in, uint32_t segment_count) {
    struct ack ack = {.segment = unpack_below(in, segment_count)};
    ack.holds = unpack_bool(in);
    ack.low_on_space = unpack_bool(in);
    ack.last = unpack_log_id(in);
    return ack;
}

/* fetch_wire.h: the messages by which a node fills its copy of a segment from another's. */
#pragma once

#include "base/pack.h"

#define FETCH_ENDS_MAX 32

struct fetch_request {
    uint64_t number; /* The reply repeats it. */
    uint32_t segment;
    struct log_id target; /* A committed record; or {0, 0} for all that the owner has written. */
    bool for_piece;

    size_t end_count; /* Of a request for records: ones that the asker holds, in different epochs. */
    struct log_id ends[FETCH_ENDS_MAX];

    uint64_t stamp, offset; /* Of a request for a piece of an image. */
};

enum fetch_reply_kind {
    FETCH_REFUSED,
    FETCH_RECORDS,
    FETCH_IMAGE, /* The records are gone: ask for the pieces of this image. */
    FETCH_PIECE,
    FETCH_LATER, /* Too much waits to go to the asker. */
    FETCH_REPLY_KINDS,
};

struct fetch_reply {
    uint64_t number;
    uint32_t segment;
    enum fetch_reply_kind kind;
    struct log_id previous, upto; /* Of records: the one before them, and the last that is to be had. */
    uint64_t stamp, image_bytes;
    struct slice bytes;
};

void fetch_request_encode(struct buf *out, const struct fetch_request *request);
bool fetch_request_decode(struct slice body, uint32_t segment_count, struct fetch_request *request);
void fetch_reply_encode(struct buf *out, const struct fetch_reply *reply);
bool fetch_reply_decode(struct slice body, uint32_t segment_count, struct fetch_reply *reply);

/* record.h: a record of a segment log. It is framed once, by the owner, and then only copied. */
#pragma once

#include "base/frame.h"
#include "base/ids.h"

enum record_kind {
    RECORD_PREPARED = 1,
    RECORD_ABORT = 2,
};

struct record {
    enum record_kind kind;
    struct log_id id;
    struct txn_id txn;
    struct slice redo; /* Borrowed. Empty in an abort record. */
};

/* Appends the record to `out` as one frame. */
void record_encode(struct buf *out, const struct record *record);
/* ERR_CORRUPT: the frame holds no record. */
int record_decode(const struct frame *frame, struct record *record, struct err *err);
/* The same for a frame that record_decode() has passed, or that record_encode() made. */
struct record record_of(struct frame frame);

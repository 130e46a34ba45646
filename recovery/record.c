/* record.c: see record.h. */
#include "recovery/record.h"

#include "base/check.h"
#include "base/pack.h"

void record_encode(struct buf *out, const struct record *record) {
    size_t start = frame_begin(out);
    pack_log_id(out, record->id);
    pack_txn_id(out, record->txn);
    buf_add_slice(out, record->redo);
    frame_end(out, start, (uint8_t)record->kind);
}

int record_decode(const struct frame *frame, struct record *record, struct err *err) {
    struct unpacker in = unpacker_of(frame->body);
    record->kind = frame->kind;
    record->id = unpack_log_id(&in);
    record->txn = unpack_txn_id(&in);
    record->redo = in.rest;
    bool known = frame->kind == RECORD_PREPARED || (frame->kind == RECORD_ABORT && record->redo.len == 0);
    if (known && !in.failed && record->id.position > 0) return 0;
    return err_set(err, ERR_CORRUPT, "a frame of kind %u holds no record", frame->kind);
}

struct record record_of(struct frame frame) {
    struct record record;
    struct err err;
    int status = record_decode(&frame, &record, &err);
    ASSERT(status == 0, "the frame was verified");
    return record;
}

/* remains.c: see remains.h. */
#include "recovery/backup/remains.h"

#include "recovery/backup/layout.h"
#include "recovery/state/stored.h"

#define STEP_BYTES MIB

struct remains {
    struct io *io;
    struct stored stored;
};

int remains_open(struct io *io, storage_emit_fn *emit, void *sink, struct remains **remains,
                 struct err *err) {
    struct remains *made = NEW(struct remains);
    struct fault fault = {0};
    made->io = io;
    if (stored_read(&made->stored, io, emit, sink, &fault) != 0) {
        *err = fault_err(&fault);
        remains_close(made);
        return -1;
    }
    *remains = made;
    return 0;
}

void remains_close(struct remains *remains) {
    stored_free(&remains->stored);
    free(remains);
}

uint32_t remains_segment_count(const struct remains *remains) {
    return remains->stored.replay.segment_count;
}

const struct copy_summary *remains_summary(const struct remains *remains, uint32_t segment) {
    return &remains->stored.replay.copies[segment].summary;
}

bool remains_hold(const struct remains *remains, uint32_t segment, struct log_id id) {
    return copy_has(&remains->stored.replay.copies[segment], id);
}

int remains_extract(const struct remains *remains, const struct extract_request *request,
                    struct rebuild *rebuild, struct err *err) {
    struct layout layout = layout_of(&remains->stored.replay.copies[request->segment], request);
    struct buf bytes = {0};
    int status = 0;
    for (uint64_t offset = 0; status == 0 && offset < layout_bytes(&layout); offset += STEP_BYTES) {
        struct layout part = layout_part(&layout, offset, STEP_BYTES);
        struct fault fault = {0};
        bytes.len = 0;
        status = layout_read(&part, remains->io, &bytes, &fault);
        layout_free(&part);
        if (status != 0) *err = fault_err(&fault);
        if (rebuild_take(rebuild, buf_slice(&bytes), err) != 0) status = -1;
    }
    buf_free(&bytes);
    layout_free(&layout);
    return status;
}

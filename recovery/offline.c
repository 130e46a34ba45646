/* offline.c: the calls of offline.h that list a log. */
#include "recovery/offline.h"

#include "recovery/state/stored.h"

#include <inttypes.h>

#define STEP_BYTES MIB

/* A wrong directory should not be called a damaged one. */
static int read_journal(struct stored *stored, struct io *io, storage_emit_fn *emit, void *sink,
                        struct fault *fault) {
    *stored = (struct stored){0};
    file_list files;
    if (files_list(io, &files, &fault->why) != 0) return -1;
    free(files.items);
    if (files.count == 0) return err_set(&fault->why, ERR_NOT_FOUND, "the directory holds no Redoubt data");
    return stored_read(stored, io, emit, sink, fault);
}

int offline_read_global(struct io *io, storage_emit_fn *emit, void *sink, struct err *err) {
    struct stored stored;
    struct fault fault = {0};
    int status = read_journal(&stored, io, emit, sink, &fault);
    stored_free(&stored);
    if (status != 0) *err = fault_err(&fault);
    return status;
}

static void list_records(struct buf *frames, bool only_in_journal,
                         const struct offline_segment_events *events, void *ctx) {
    for (struct slice rest = buf_slice(frames); rest.len > 0;) {
        struct record record = record_of(frame_read_trusted(&rest));
        events->on_record(ctx, &record, only_in_journal);
    }
    frames->len = 0;
}

static int list_copy(struct io *io, const struct copy *copy, const struct offline_segment_events *events,
                     void *ctx, struct fault *fault) {
    if (copy->image_number != 0) {
        struct image_header header;
        if (image_file_read(io, copy_image_file(copy), NULL, NULL, &header, fault) != 0) return -1;
        events->on_image(ctx, header.upto, header.totals, copy->summary.image_bytes);
    }
    struct log_range range = copy_file_range(copy, copy->summary.image.position, UINT64_MAX);
    struct buf frames = {0};
    int status = 0;
    while (status == 0 && range.after < range.upto) {
        status = log_file_read(io, &range, STEP_BYTES, &frames, fault);
        list_records(&frames, false, events, ctx);
    }
    if (status == 0) copy_add_from_memory(copy, range.upto, UINT64_MAX, SIZE_MAX, &frames);
    list_records(&frames, true, events, ctx);
    buf_free(&frames);
    return status;
}

int offline_read_segment(struct io *io, uint32_t segment, const struct offline_segment_events *events,
                         void *ctx, struct err *err) {
    struct stored stored;
    struct fault fault = {0};
    int status = read_journal(&stored, io, NULL, NULL, &fault);
    if (status == 0 && segment >= stored.replay.segment_count)
        status = err_set(&fault.why, ERR_INVALID,
                         "there is no segment %" PRIu32 ": this store has segments 0 to %" PRIu32, segment,
                         stored.replay.segment_count - 1);
    if (status == 0) status = list_copy(io, &stored.replay.copies[segment], events, ctx, &fault);
    stored_free(&stored);
    if (status != 0) *err = fault_err(&fault);
    return status;
}

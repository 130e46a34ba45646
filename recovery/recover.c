/* recover.c: copy_recover(), which is steps 3 to 5 of recovering a segment. */
#include "recovery/engine/engine.h"
#include "recovery/state/aborted.h"

#include <inttypes.h>

struct recovery {
    struct read read;
    struct aborted aborted;
    struct image_file image;
    struct log_range range;
    struct buf logs[2]; /* The records from the file, then those from memory. */
    struct segment *segment;
    bool from_base;
    copy_recover_fn *done;
    void *ctx;
};

static int take_chunk(void *restore, struct slice chunk, struct err *err) {
    return restore_chunk(restore, chunk, err);
}

static int load_image(struct recovery *self, struct io *io, struct fault *fault) {
    if (self->image.number == 0) return 0;
    struct restore *restore = restore_begin(self->segment);
    struct image_header header;
    int status = image_file_read(io, self->image, take_chunk, restore, &header, fault);
    if (status == 0 && restore_finish(restore, aborted_has, &self->aborted, &fault->why) != 0)
        status = fault_locate(
            fault, file_name_of((struct file_id){FILE_IMAGE, header.segment, self->image.number}), 0);
    restore_free(restore);
    return status;
}

static int build(struct read *read, struct io *io, struct fault *fault) {
    struct recovery *self = CONTAINER_OF(read, struct recovery, read);
    if (log_file_read(io, &self->range, SIZE_MAX, &self->logs[0], fault) != 0) return -1;
    for (size_t i = 0; i < COUNT_OF(self->logs); i++)
        aborted_gather(&self->aborted, buf_slice(&self->logs[i]));
    int status = self->from_base ? 0 : load_image(self, io, fault);
    for (size_t i = 0; i < COUNT_OF(self->logs); i++) {
        if (status == 0)
            status =
                aborted_replay_others(&self->aborted, self->segment, buf_slice(&self->logs[i]), &fault->why);
        buf_free(&self->logs[i]);
    }
    if (status != 0) {
        segment_free(self->segment);
        self->segment = NULL;
    }
    return status;
}

static void deliver(struct read *read, const struct err *err) {
    struct recovery *self = CONTAINER_OF(read, struct recovery, read);
    struct segment *segment = err == NULL ? self->segment : NULL;
    if (segment != NULL) self->segment = NULL;
    self->done(self->ctx, segment, err);
}

static void recovery_free(struct read *read) {
    struct recovery *self = CONTAINER_OF(read, struct recovery, read);
    if (self->segment != NULL) segment_free(self->segment);
    for (size_t i = 0; i < COUNT_OF(self->logs); i++) buf_free(&self->logs[i]);
    aborted_free(&self->aborted);
    free(self);
}

void copy_recover(struct storage *storage, const struct recovery_request *request, copy_recover_fn *done,
                  void *ctx) {
    static const struct read_type type = {build, deliver, recovery_free};
    const struct copy *copy = engine_copy(storage, request->segment);
    struct recovery *self = NEW(struct recovery);
    *self = (struct recovery){.image = copy_image_file(copy), .done = done, .ctx = ctx};
    uint64_t after = copy->summary.image.position;
    uint64_t upto = request->committed.position;
    if (request->base != NULL && after <= request->base_position && request->base_position <= upto) {
        self->segment = request->base;
        self->from_base = true;
        after = request->base_position;
        segment_free(request->into);
    } else {
        self->segment =
            request->into != NULL ? request->into : segment_new(request->segment, request->secret);
        segment_free(request->base);
    }
    if (after > upto || !copy_has(copy, request->committed)) {
        err_fill(&self->read.fault.why, ERR_NOT_FOUND,
                 "this node's copy cannot give segment %" PRIu32 " as of epoch %" PRIu64
                 ", position %" PRIu64,
                 request->segment, request->committed.epoch, upto);
    } else {
        for (size_t i = 0; i < request->aborted_count; i++) aborted_add(&self->aborted, request->aborted[i]);
        self->range = copy_file_range(copy, after, upto);
        copy_add_from_memory(copy, after, upto, SIZE_MAX, &self->logs[1]);
    }
    read_begin(storage, &self->read, &type, request->segment,
               request->urgent ? IO_LANE_URGENT : IO_LANE_BACKGROUND);
}

/* reads.c: see reads.h. */
#include "recovery/engine/engine.h"

#include <inttypes.h>

static void run_read(struct io_job *job) {
    struct read *read = CONTAINER_OF(job, struct read, job);
    read->status =
        read->fault.why.code != ERR_NONE ? -1 : read->type->run(read, read->storage->io, &read->fault);
}

static void on_read(struct io_job *job) {
    struct read *read = CONTAINER_OF(job, struct read, job);
    struct copy *copy = engine_copy(read->storage, read->segment);
    list_remove(&read->link);
    if (read->status == 0) {
        read->type->deliver(read, NULL);
    } else {
        struct err err = fault_err(&read->fault);
        if (err.code == ERR_CORRUPT && read->version == copy->version)
            engine_note_damage(read->storage, copy, &read->fault);
        else if (err.code == ERR_CORRUPT)
            err.code = ERR_NOT_FOUND;
        read->type->deliver(read, &err);
    }
    read->type->free(read);
}

void read_begin(struct storage *storage, struct read *read, const struct read_type *type, uint32_t segment,
                enum io_lane lane) {
    read->type = type;
    read->storage = storage;
    read->segment = segment;
    read->version = engine_copy(storage, segment)->version;
    read->serial = storage->reads.begun++;
    read->job = (struct io_job){.run = run_read, .done = on_read};
    list_push(&storage->reads.under_way, &read->link);
    storage->io->submit(storage->io, lane, &read->job);
}

uint64_t reads_ended(const struct reads *reads) {
    if (list_empty(&reads->under_way)) return reads->begun;
    return CONTAINER_OF(reads->under_way.next, struct read, link)->serial;
}

void reads_free(struct reads *reads) {
    LIST_EACH(link, &reads->under_way) {
        struct read *read = CONTAINER_OF(link, struct read, link);
        read->type->free(read);
    }
}

/* A read of frames, from the log or from the image. */
struct frames_read {
    struct read read;
    size_t max_bytes;
    struct buf out;
    copy_read_fn *done;
    void *ctx;

    struct log_range range;
    struct log_mark began;
    struct buf from_memory;

    struct image_file image;
    uint64_t offset;
};

static struct frames_read *frames_read_new(size_t max_bytes, copy_read_fn *done, void *ctx) {
    struct frames_read *self = NEW(struct frames_read);
    self->max_bytes = max_bytes;
    self->done = done;
    self->ctx = ctx;
    return self;
}

static void frames_read_free(struct read *read) {
    struct frames_read *self = CONTAINER_OF(read, struct frames_read, read);
    buf_free(&self->out);
    buf_free(&self->from_memory);
    free(self);
}

static void deliver_frames(struct read *read, const struct err *err) {
    struct frames_read *self = CONTAINER_OF(read, struct frames_read, read);
    self->done(self->ctx, err == NULL ? buf_slice(&self->out) : (struct slice){0}, err);
}

static int run_log_read(struct read *read, struct io *io, struct fault *fault) {
    struct frames_read *self = CONTAINER_OF(read, struct frames_read, read);
    if (log_file_read(io, &self->range, self->max_bytes, &self->out, fault) != 0) return -1;
    struct slice rest = buf_slice(&self->from_memory);
    while (rest.len > 0 && self->out.len <= self->max_bytes)
        buf_add_slice(&self->out, frame_read_trusted(&rest).whole);
    return 0;
}

static void deliver_log(struct read *read, const struct err *err) {
    struct frames_read *self = CONTAINER_OF(read, struct frames_read, read);
    if (err == NULL) copy_note_read(engine_copy(read->storage, read->segment), &self->range, self->began);
    deliver_frames(read, err);
}

void read_log(struct storage *storage, enum io_lane lane, uint32_t segment, uint64_t after, uint64_t upto,
              size_t max_bytes, copy_read_fn *done, void *ctx) {
    static const struct read_type type = {run_log_read, deliver_log, frames_read_free};
    const struct copy *copy = engine_copy(storage, segment);
    struct frames_read *self = frames_read_new(max_bytes, done, ctx);
    if (after < copy->summary.image.position || after > copy->summary.last.position) {
        err_fill(&self->read.fault.why, ERR_NOT_FOUND,
                 "the log of segment %" PRIu32 " does not go on from position %" PRIu64, segment, after);
    } else {
        self->range = copy_file_range(copy, after, upto);
        self->began = self->range.from;
        copy_add_from_memory(copy, after, upto, max_bytes, &self->from_memory);
    }
    read_begin(storage, &self->read, &type, segment, lane);
}

static int run_image_read(struct read *read, struct io *io, struct fault *fault) {
    struct frames_read *self = CONTAINER_OF(read, struct frames_read, read);
    return image_file_read_piece(io, self->image, self->offset, self->max_bytes, &self->out, fault);
}

void read_image(struct storage *storage, enum io_lane lane, uint32_t segment, uint64_t stamp, uint64_t offset,
                size_t max_bytes, copy_read_fn *done, void *ctx) {
    static const struct read_type type = {run_image_read, deliver_frames, frames_read_free};
    struct frames_read *self = frames_read_new(max_bytes, done, ctx);
    self->image = copy_image_file(engine_copy(storage, segment));
    self->offset = offset;
    if (self->image.stamp != stamp || offset >= self->image.bytes)
        err_fill(&self->read.fault.why, ERR_NOT_FOUND, "segment %" PRIu32 " has no such piece of an image",
                 segment);
    read_begin(storage, &self->read, &type, segment, lane);
}

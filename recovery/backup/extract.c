/* extract.c: see extract.h. */
#include "recovery/backup/layout.h"
#include "recovery/engine/engine.h"

struct extract {
    struct storage *storage;
    uint32_t segment;
    uint64_t version; /* The copy's. */
    struct layout layout;
};

static void for_files(const struct extract *extract, void (*each)(struct trash *trash, uint64_t number)) {
    for (size_t i = 0; i < COUNT_OF(extract->layout.stretches); i++) {
        const struct stretch *stretch = &extract->layout.stretches[i];
        if (stretch->bytes > 0) each(&extract->storage->trash, stretch->file.number);
    }
}

struct extract *extract_new(struct storage *storage, const struct extract_request *request) {
    const struct copy *copy = engine_copy(storage, request->segment);
    if (copy->summary.damaged || copy->summary.image.position > request->upto.position ||
        !copy_has(copy, request->upto)) {
        return NULL;
    }
    struct extract *extract = NEW(struct extract);
    *extract = (struct extract){storage, request->segment, copy->version, layout_of(copy, request)};
    for_files(extract, trash_pin);
    return extract;
}

void extract_free(struct extract *extract) {
    if (extract == NULL) return;
    for_files(extract, trash_unpin);
    layout_free(&extract->layout);
    free(extract);
}

uint64_t extract_bytes(const struct extract *extract) {
    return layout_bytes(&extract->layout);
}

struct extract_read {
    struct read read;
    struct layout part;
    struct buf out;
    copy_read_fn *done;
    void *ctx;
};

static int run_read(struct read *read, struct io *io, struct fault *fault) {
    struct extract_read *self = CONTAINER_OF(read, struct extract_read, read);
    return layout_read(&self->part, io, &self->out, fault);
}

static void deliver(struct read *read, const struct err *err) {
    struct extract_read *self = CONTAINER_OF(read, struct extract_read, read);
    self->done(self->ctx, err == NULL ? buf_slice(&self->out) : (struct slice){0}, err);
}

static void free_read(struct read *read) {
    struct extract_read *self = CONTAINER_OF(read, struct extract_read, read);
    layout_free(&self->part);
    buf_free(&self->out);
    free(self);
}

void extract_read(const struct extract *extract, uint64_t offset, size_t max_bytes, copy_read_fn *done,
                  void *ctx) {
    static const struct read_type type = {run_read, deliver, free_read};
    struct extract_read *self = NEW(struct extract_read);
    self->part = layout_part(&extract->layout, offset, max_bytes);
    self->done = done;
    self->ctx = ctx;
    read_begin(extract->storage, &self->read, &type, extract->segment, IO_LANE_BACKGROUND);
    /* Damage in a file that only the extract still has says nothing about the copy. */
    self->read.version = extract->version;
}

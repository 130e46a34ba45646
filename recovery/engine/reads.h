/* reads.h: runs reads of a copy's files on workers, and keeps those files until the reads have ended. */
#pragma once

#include "recovery/state/copy.h"

/* Embed it in the state of one kind of read. */
struct read {
    const struct read_type *type;
    struct storage *storage;
    uint32_t segment;
    uint64_t version; /* The copy's, when the read began. */
    uint64_t serial;
    struct io_job job;
    struct list link;
    int status;
    struct fault fault;
};

struct read_type {
    int (*run)(struct read *read, struct io *io, struct fault *fault); /* On a worker. */
    void (*deliver)(struct read *read, const struct err *err);
    void (*free)(struct read *read);
};

struct reads {
    struct list under_way; /* Oldest first. */
    uint64_t begun;
};

/* Takes `read`. If `read->fault` is already filled in, that is the outcome, and `run` is left out. Damage
 * marks the copy; but in a file that the copy has given up meanwhile, it is delivered as ERR_NOT_FOUND. */
void read_begin(struct storage *storage, struct read *read, const struct read_type *type, uint32_t segment,
                enum io_lane lane);
/* How many of the first reads have all ended. */
uint64_t reads_ended(const struct reads *reads);
void reads_free(struct reads *reads);

/* copy_read_log() and copy_read_image() on a lane of the caller's choice. */
void read_log(struct storage *storage, enum io_lane lane, uint32_t segment, uint64_t after, uint64_t upto,
              size_t max_bytes, copy_read_fn *done, void *ctx);
void read_image(struct storage *storage, enum io_lane lane, uint32_t segment, uint64_t stamp, uint64_t offset,
                size_t max_bytes, copy_read_fn *done, void *ctx);

/* image_file.h: an image as a run of frames: a header, the chunks of capture.h, and an end. */
#pragma once

#include "base/frame.h"
#include "partition/capture.h"
#include "recovery/disk/files.h"

struct image_header {
    uint32_t segment;
    struct log_id upto;
    uint64_t stamp;
    struct capture_totals totals;
};

/* How far an image has been written or read. All zeroes is its start. */
struct image_progress {
    struct image_header header;
    uint64_t bytes;
    uint64_t digest; /* Of the frames so far, in their order. The end frame holds it. */
    bool ended;
};

void image_add_header(struct image_progress *progress, struct buf *out, const struct image_header *header);
void image_add_chunk(struct image_progress *progress, struct buf *out, struct slice chunk);
void image_add_end(struct image_progress *progress, struct buf *out);
/* Takes the next verified frame. ERR_CORRUPT: it does not belong there. */
int image_take_frame(struct image_progress *progress, const struct frame *frame, struct err *err);

/* A published image. */
struct image_file {
    uint32_t segment;
    uint64_t number, bytes, stamp;
};

typedef int image_chunk_fn(void *ctx, struct slice chunk, struct err *err);

/* Blocks. Verifies the whole file, and hands each chunk to `each` unless that is NULL. */
int image_file_read(struct io *io, struct image_file file, image_chunk_fn *each, void *ctx,
                    struct image_header *header, struct fault *fault);
/* Blocks. Appends verified frames from `offset` on to `out`, until they come to `max_bytes`. */
int image_file_read_piece(struct io *io, struct image_file file, uint64_t offset, size_t max_bytes,
                          struct buf *out, struct fault *fault);

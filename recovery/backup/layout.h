/* layout.h: where the bytes of an extract lie. Private to this folder.
 *
 * They are a preface, the image file, a stretch of the log file, and the records that were in memory. The
 * stretch may begin before the image's position, and go on past the last record that counts. */
#pragma once

#include "recovery/backup/extract.h"
#include "recovery/state/copy.h"

struct preface {
    uint32_t segment;
    uint64_t image_bytes, file_bytes, memory_bytes;
    uint64_t image_position, file_upto, upto;
    struct slice left_out;
};

void preface_encode(struct buf *out, const struct preface *preface);
/* Borrows from the frame. */
bool preface_decode(const struct frame *frame, struct preface *preface);

struct stretch {
    struct file_id file;
    uint64_t offset, bytes;
};

struct layout {
    struct buf preface, memory;
    struct stretch stretches[2]; /* Of the image, and of the log. */
};

/* The copy must hold the record, and have no image past it. */
struct layout layout_of(const struct copy *copy, const struct extract_request *request);
void layout_free(struct layout *layout);
uint64_t layout_bytes(const struct layout *layout);
/* The part of `layout` that starts at `offset` and has up to `max_bytes`. It owns its buffers. */
struct layout layout_part(const struct layout *layout, uint64_t offset, size_t max_bytes);
/* Blocks. Appends all of its bytes; on failure, those before the fault. */
int layout_read(const struct layout *layout, struct io *io, struct buf *out, struct fault *fault);

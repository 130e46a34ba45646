/* frame_reader.h: reads the frames of a stretch of a file, verifying each. These calls block. */
#pragma once

#include "base/frame.h"
#include "recovery/disk/files.h"

struct frame_reader {
    struct io *io;
    struct io_file *file;
    struct file_name name;
    uint64_t offset; /* Of the next frame. */
    uint64_t end;
    struct buf ahead; /* From `ahead_used` on, it holds the bytes at `offset`. */
    size_t ahead_used;
};

/* Close the reader even if this fails. */
int frame_reader_open(struct frame_reader *reader, struct io *io, struct file_name name, uint64_t offset,
                      uint64_t end, struct fault *fault);
/* Skips ahead to a frame's offset. */
void frame_reader_seek(struct frame_reader *reader, uint64_t offset);
/* The frame is borrowed until the next call. Bytes that cannot be read are damage too: ERR_CORRUPT. */
int frame_reader_next(struct frame_reader *reader, struct frame *frame, struct fault *fault);
/* Blames `frame`, the one last read, for `fault->why`. Returns -1. */
int frame_reader_blame(const struct frame_reader *reader, const struct frame *frame, struct fault *fault);
void frame_reader_close(struct frame_reader *reader);

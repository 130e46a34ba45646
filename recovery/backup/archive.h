/* archive.h: a backup file, as a run of frames: a header, keys (pieces.h), and an end. No I/O. */
#pragma once

#include "base/frame.h"
#include "partition/pieces.h"

#define ARCHIVE_VERSION 1

struct archive_header {
    uint64_t id;     /* Random, above 0 and below 2^63. A store knows an unfinished restore by it. */
    int64_t wall_ms; /* When the backup began. */
    uint64_t index;  /* The entry of the global log whose state it has. */
    uint32_t segment_count;
};

/* How far a file has been written or read. All zeroes is its start. */
struct archive_progress {
    struct archive_header header;
    uint64_t bytes, keys;
    uint64_t digest; /* Of the frames so far, in their order. The end frame holds it. */
    bool ended;
};

/* Takes the file's next bytes. */
typedef void archive_write_fn(void *ctx, struct slice bytes);

/* Fill in the first three fields. */
struct archive_writer {
    archive_write_fn *write;
    void *ctx;
    size_t frame_bytes; /* About what one frame holds, and so one transaction of a restore. */
    struct archive_progress progress;
    struct buf frame;
};

/* Also starts over. */
void archive_begin(struct archive_writer *writer, const struct archive_header *header);
void archive_add_segment(struct archive_writer *writer, struct segment *segment);
/* `warnings` are lines of text for whoever restores the file, and empty unless it was salvaged. */
void archive_end(struct archive_writer *writer, struct slice warnings);
void archive_writer_free(struct archive_writer *writer);

/* Whether a file that starts with these bytes is a backup, if perhaps a damaged one. */
bool archive_recognises(struct slice start);
#define ARCHIVE_START_BYTES 32

/* Borrowed from the frame. */
struct archive_contents {
    struct slice pieces;
    bool continues; /* Its first piece continues a key of the frame before. */
    struct slice warnings;
};

/* Takes the next verified frame. ERR_CORRUPT: it does not belong there. ERR_VERSION. */
int archive_take_frame(struct archive_progress *progress, const struct frame *frame,
                       struct archive_contents *contents, struct err *err);

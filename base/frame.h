/* frame.h: the checksummed envelope around everything that is stored.
 *
 *   bytes 0-7    XXH3-64 of all that follows, little-endian
 *   bytes 8-11   length of the body, little-endian
 *   byte  12     format version
 *   byte  13     kind, which each file format defines
 *   then         the body: MessagePack values */
#pragma once

#include "base/buf.h"
#include "base/err.h"

#define FRAME_HEADER_BYTES 14
#define FRAME_VERSION 1

struct frame {
    uint8_t kind;
    struct slice body, whole; /* Borrowed from the input. */
};

/* Starts a frame at the end of `out`. Append the body, then give the result to frame_end(). */
size_t frame_begin(struct buf *out);
void frame_end(struct buf *out, size_t start, uint8_t kind);

/* How many bytes frame_read() needs, as far as those at hand tell. Damaged ones may tell anything. */
uint64_t frame_bytes(struct slice input);
/* Takes the first frame off `*input`, which stays as it was on failure.
 * ERR_CORRUPT: cut short, or a wrong checksum. ERR_VERSION: written by a later release. */
int frame_read(struct slice *input, struct frame *frame, struct err *err);
/* The same without any check, for bytes that frame_read() has passed or that this process framed. */
struct frame frame_read_trusted(struct slice *input);

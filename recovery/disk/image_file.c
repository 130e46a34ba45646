/* image_file.c: see image_file.h. */
#include "recovery/disk/image_file.h"

#include "base/limits.h"
#include "base/pack.h"
#include "recovery/disk/frame_reader.h"
#include "recovery/disk/kinds.h"

#include <xxhash.h>

/* A frame's own header holds its checksum, and so stands for all of it. */
static void count_frame(struct image_progress *progress, struct slice whole) {
    progress->digest = XXH3_64bits_withSeed(whole.data, FRAME_HEADER_BYTES, progress->digest);
    progress->bytes += whole.len;
}

static void end_frame(struct image_progress *progress, struct buf *out, size_t start, enum frame_kind kind) {
    frame_end(out, start, (uint8_t)kind);
    count_frame(progress, slice_skip(buf_slice(out), start));
}

void image_add_header(struct image_progress *progress, struct buf *out, const struct image_header *header) {
    progress->header = *header;
    size_t start = frame_begin(out);
    pack_uint(out, header->segment);
    pack_log_id(out, header->upto);
    pack_uint(out, header->stamp);
    pack_uint(out, header->totals.keys);
    pack_uint(out, header->totals.spilled_transactions);
    end_frame(progress, out, start, FRAME_IMAGE_HEADER);
}

void image_add_chunk(struct image_progress *progress, struct buf *out, struct slice chunk) {
    size_t start = frame_begin(out);
    buf_add_slice(out, chunk);
    end_frame(progress, out, start, FRAME_IMAGE_CHUNK);
}

void image_add_end(struct image_progress *progress, struct buf *out) {
    size_t start = frame_begin(out);
    pack_uint(out, progress->digest);
    end_frame(progress, out, start, FRAME_IMAGE_END);
    progress->ended = true;
}

static bool take_header(struct image_header *header, struct slice body) {
    struct unpacker in = unpacker_of(body);
    header->segment = unpack_below(&in, LIMIT_SEGMENTS);
    header->upto = unpack_log_id(&in);
    header->stamp = unpack_uint(&in);
    header->totals.keys = unpack_uint(&in);
    header->totals.spilled_transactions = unpack_uint(&in);
    return unpack_done(&in);
}

int image_take_frame(struct image_progress *progress, const struct frame *frame, struct err *err) {
    if (progress->ended) return err_set(err, ERR_CORRUPT, "a frame follows the image's end");
    if (progress->bytes == 0) {
        if (frame->kind != FRAME_IMAGE_HEADER || !take_header(&progress->header, frame->body))
            return err_set(err, ERR_CORRUPT, "the image has no header");
    } else if (frame->kind == FRAME_IMAGE_END) {
        struct unpacker in = unpacker_of(frame->body);
        if (unpack_uint(&in) != progress->digest || !unpack_done(&in))
            return err_set(err, ERR_CORRUPT, "chunks of the image are missing or out of order");
        progress->ended = true;
    } else if (frame->kind != FRAME_IMAGE_CHUNK) {
        return err_set(err, ERR_CORRUPT, "a frame of kind %u is no part of an image", frame->kind);
    }
    count_frame(progress, frame->whole);
    return 0;
}

static int open_image(struct frame_reader *reader, struct io *io, struct image_file file, uint64_t offset,
                      struct fault *fault) {
    struct file_name name = file_name_of((struct file_id){FILE_IMAGE, file.segment, file.number});
    return frame_reader_open(reader, io, name, offset, file.bytes, fault);
}

static int read_frame(struct frame_reader *reader, struct image_file file, struct frame *frame,
                      struct fault *fault) {
    bool first = reader->offset == 0;
    if (frame_reader_next(reader, frame, fault) != 0) return -1;
    struct image_header header;
    if (!first ||
        (take_header(&header, frame->body) && header.segment == file.segment && header.stamp == file.stamp))
        return 0;
    return fault_damage(fault, reader->name, 0, "the header is that of another file");
}

int image_file_read(struct io *io, struct image_file file, image_chunk_fn *each, void *ctx,
                    struct image_header *header, struct fault *fault) {
    struct frame_reader reader;
    struct image_progress progress = {0};
    int status = open_image(&reader, io, file, 0, fault);
    while (status == 0 && !progress.ended) {
        struct frame frame;
        status = read_frame(&reader, file, &frame, fault);
        if (status != 0) break;
        if (image_take_frame(&progress, &frame, &fault->why) != 0 ||
            (frame.kind == FRAME_IMAGE_CHUNK && each != NULL && each(ctx, frame.body, &fault->why) != 0))
            status = frame_reader_blame(&reader, &frame, fault);
    }
    frame_reader_close(&reader);
    *header = progress.header;
    return status;
}

int image_file_read_piece(struct io *io, struct image_file file, uint64_t offset, size_t max_bytes,
                          struct buf *out, struct fault *fault) {
    struct frame_reader reader;
    int status = open_image(&reader, io, file, offset, fault);
    while (status == 0) {
        struct frame frame;
        status = read_frame(&reader, file, &frame, fault);
        if (status == 0) buf_add_slice(out, frame.whole);
        if (reader.offset == file.bytes || reader.offset - offset >= max_bytes) break;
    }
    frame_reader_close(&reader);
    return status;
}

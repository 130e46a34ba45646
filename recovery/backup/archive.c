/* archive.c: see archive.h. */
#include "recovery/backup/archive.h"

#include "base/limits.h"
#include "recovery/disk/kinds.h"

#include <inttypes.h>
#include <xxhash.h>

#define MAGIC "Redoubt backup"
#define PIECES_PER_FRAME 4

/* A frame's own header holds its checksum, and so stands for all of it. */
static void count_frame(struct archive_progress *progress, struct slice whole) {
    progress->digest = XXH3_64bits_withSeed(whole.data, FRAME_HEADER_BYTES, progress->digest);
    progress->bytes += whole.len;
}

static void write_frame(struct archive_writer *writer, enum frame_kind kind) {
    frame_end(&writer->frame, 0, (uint8_t)kind);
    count_frame(&writer->progress, buf_slice(&writer->frame));
    writer->write(writer->ctx, buf_slice(&writer->frame));
    writer->frame.len = 0;
    frame_begin(&writer->frame);
}

void archive_begin(struct archive_writer *writer, const struct archive_header *header) {
    writer->progress = (struct archive_progress){.header = *header};
    struct buf *out = &writer->frame;
    out->len = 0;
    frame_begin(out);
    pack_bytes(out, SLICE(MAGIC));
    pack_uint(out, ARCHIVE_VERSION);
    pack_uint(out, header->id);
    pack_int(out, header->wall_ms);
    pack_uint(out, header->index);
    pack_uint(out, header->segment_count);
    write_frame(writer, FRAME_BACKUP_HEADER);
}

static void add_piece(void *ctx, const struct piece *piece) {
    struct archive_writer *writer = ctx;
    piece_write(&writer->frame, piece);
    writer->progress.keys += !piece->continues;
    if (writer->frame.len >= writer->frame_bytes) write_frame(writer, FRAME_BACKUP_KEYS);
}

void archive_add_segment(struct archive_writer *writer, struct segment *segment) {
    pieces_of_segment(segment, writer->frame_bytes / PIECES_PER_FRAME, add_piece, writer);
}

void archive_end(struct archive_writer *writer, struct slice warnings) {
    if (writer->frame.len > FRAME_HEADER_BYTES) write_frame(writer, FRAME_BACKUP_KEYS);
    pack_uint(&writer->frame, writer->progress.digest);
    pack_uint(&writer->frame, writer->progress.keys);
    pack_bytes(&writer->frame, warnings);
    write_frame(writer, FRAME_BACKUP_END);
    writer->progress.ended = true;
}

void archive_writer_free(struct archive_writer *writer) {
    buf_free(&writer->frame);
}

bool archive_recognises(struct slice start) {
    if (start.len < FRAME_HEADER_BYTES) return false;
    struct unpacker in = unpacker_of(slice_skip(start, FRAME_HEADER_BYTES));
    return slice_equal(unpack_bytes(&in), SLICE(MAGIC));
}

static int take_header(struct archive_header *header, const struct frame *frame, struct err *err) {
    struct unpacker in = unpacker_of(frame->body);
    if (frame->kind != FRAME_BACKUP_HEADER || !slice_equal(unpack_bytes(&in), SLICE(MAGIC))) unpack_fail(&in);
    uint64_t version = unpack_uint(&in);
    if (version > ARCHIVE_VERSION) {
        return err_set(err, ERR_VERSION, "backup format %" PRIu64 ", but this release reads only up to %d",
                       version, ARCHIVE_VERSION);
    }
    header->id = unpack_uint(&in);
    header->wall_ms = unpack_int(&in);
    header->index = unpack_uint(&in);
    header->segment_count = unpack_below(&in, LIMIT_SEGMENTS + 1);
    if (unpack_done(&in) && version > 0 && header->id > 0 && header->id <= INT64_MAX) return 0;
    return err_set(err, ERR_CORRUPT, "the header is malformed");
}

static int take_keys(struct archive_progress *progress, struct slice pieces,
                     struct archive_contents *contents, struct err *err) {
    contents->pieces = pieces;
    for (struct unpacker in = unpacker_of(pieces); unpack_more(&in);) {
        bool first = in.rest.len == pieces.len;
        struct piece piece;
        if (!piece_read(&in, &piece))
            return err_set(err, ERR_CORRUPT, "a key is malformed, or has a type from a later release");
        if (first) contents->continues = piece.continues;
        progress->keys += !piece.continues;
    }
    return 0;
}

static int take_end(struct archive_progress *progress, struct slice body, struct archive_contents *contents,
                    struct err *err) {
    struct unpacker in = unpacker_of(body);
    uint64_t digest = unpack_uint(&in), keys = unpack_uint(&in);
    contents->warnings = unpack_bytes(&in);
    progress->ended = unpack_done(&in) && digest == progress->digest && keys == progress->keys;
    return progress->ended ? 0 : err_set(err, ERR_CORRUPT, "frames are missing or out of order");
}

int archive_take_frame(struct archive_progress *progress, const struct frame *frame,
                       struct archive_contents *contents, struct err *err) {
    *contents = (struct archive_contents){0};
    int status;
    if (progress->bytes == 0) {
        status = take_header(&progress->header, frame, err);
    } else if (frame->kind == FRAME_BACKUP_KEYS) {
        status = take_keys(progress, frame->body, contents, err);
    } else if (frame->kind == FRAME_BACKUP_END) {
        status = take_end(progress, frame->body, contents, err);
    } else {
        status = err_set(err, ERR_CORRUPT, "a frame of kind %u is no part of a backup", frame->kind);
    }
    if (status == 0) count_frame(progress, frame->whole);
    return status;
}

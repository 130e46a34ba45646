/* frame_reader.c: see frame_reader.h. */
#include "recovery/disk/frame_reader.h"

#define READ_AHEAD_BYTES (64 * KIB)

int frame_reader_open(struct frame_reader *reader, struct io *io, struct file_name name, uint64_t offset,
                      uint64_t end, struct fault *fault) {
    *reader = (struct frame_reader){.io = io, .name = name, .offset = offset, .end = end};
    return file_open_needed(io, name, &reader->file, fault);
}

void frame_reader_seek(struct frame_reader *reader, uint64_t offset) {
    if (offset == reader->offset) return;
    reader->offset = offset;
    reader->ahead.len = reader->ahead_used = 0;
}

static int fill(struct frame_reader *reader, uint64_t bytes, struct fault *fault) {
    size_t held = reader->ahead.len - reader->ahead_used;
    if (held >= bytes) return 0;
    if (reader->offset + bytes > reader->end)
        return fault_damage(fault, reader->name, reader->offset, "a frame is cut short");
    buf_drop_front(&reader->ahead, reader->ahead_used);
    reader->ahead_used = 0;
    uint64_t from = reader->offset + held;
    size_t wanted = min_u64(max_u64(bytes - held, READ_AHEAD_BYTES), reader->end - from);
    if (reader->io->file_read(reader->io, reader->file, from, wanted, &reader->ahead, &fault->why) != 0) {
        fault->why.code = ERR_CORRUPT;
        return fault_locate(fault, reader->name, from);
    }
    if (reader->ahead.len >= bytes) return 0;
    return fault_damage(fault, reader->name, reader->offset, "the file is cut short");
}

int frame_reader_next(struct frame_reader *reader, struct frame *frame, struct fault *fault) {
    if (fill(reader, FRAME_HEADER_BYTES, fault) != 0) return -1;
    if (fill(reader, frame_bytes(slice_skip(buf_slice(&reader->ahead), reader->ahead_used)), fault) != 0)
        return -1;
    struct slice input = slice_skip(buf_slice(&reader->ahead), reader->ahead_used);
    if (frame_read(&input, frame, &fault->why) != 0) return fault_locate(fault, reader->name, reader->offset);
    reader->ahead_used += frame->whole.len;
    reader->offset += frame->whole.len;
    return 0;
}

int frame_reader_blame(const struct frame_reader *reader, const struct frame *frame, struct fault *fault) {
    return fault_locate(fault, reader->name, reader->offset - frame->whole.len);
}

void frame_reader_close(struct frame_reader *reader) {
    if (reader->file != NULL) reader->io->file_close(reader->io, reader->file);
    buf_free(&reader->ahead);
}

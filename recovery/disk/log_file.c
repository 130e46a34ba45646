/* log_file.c: see log_file.h. */
#include "recovery/disk/log_file.h"

#include "base/pack.h"
#include "recovery/disk/frame_reader.h"
#include "recovery/disk/kinds.h"
#include "recovery/record.h"

#define COPY_STEP_BYTES MIB

static struct file_name name_of(uint32_t segment, const struct log_file *file) {
    return file_name_of((struct file_id){FILE_LOG, segment, file->number});
}

static void add_header(struct buf *out, uint32_t segment, const struct log_file *file) {
    size_t start = frame_begin(out);
    pack_uint(out, segment);
    pack_uint(out, file->number);
    pack_uint(out, file->after);
    frame_end(out, start, FRAME_LOG_HEADER);
}

struct log_range log_file_whole_range(uint32_t segment, const struct log_file *file) {
    struct buf header = {0};
    add_header(&header, segment, file);
    struct log_range range = {segment, *file, {file->after, header.len}, file->after, file->end.position};
    buf_free(&header);
    return range;
}

static int check_header(struct frame_reader *reader, const struct log_range *range, struct fault *fault) {
    struct frame frame;
    if (frame_reader_next(reader, &frame, fault) != 0) return -1;
    struct buf expected = {0};
    add_header(&expected, range->segment, &range->file);
    bool same = slice_equal(frame.whole, buf_slice(&expected));
    buf_free(&expected);
    return same ? 0 : fault_damage(fault, reader->name, 0, "the header is that of another file");
}

static int read_records(struct frame_reader *reader, struct log_range *range, size_t max_bytes,
                        struct buf *out, struct fault *fault) {
    if (range->from.position == range->file.after && check_header(reader, range, fault) != 0) return -1;
    frame_reader_seek(reader, range->from.offset);
    size_t start = out->len;
    while (range->after < range->upto && out->len - start <= max_bytes) {
        struct frame frame;
        struct record record;
        if (frame_reader_next(reader, &frame, fault) != 0) return -1;
        if (record_decode(&frame, &record, &fault->why) != 0)
            return frame_reader_blame(reader, &frame, fault);
        if (record.id.position != range->from.position + 1)
            return fault_damage(fault, reader->name, range->from.offset, "a record is out of order");
        range->from = (struct log_mark){record.id.position, reader->offset};
        if (record.id.position <= range->after) continue;
        buf_add_slice(out, frame.whole);
        range->after++;
    }
    return 0;
}

int log_file_read(struct io *io, struct log_range *range, size_t max_bytes, struct buf *out,
                  struct fault *fault) {
    if (range->after >= range->upto) return 0;
    struct file_name name = name_of(range->segment, &range->file);
    if (range->file.number == 0 || range->from.position > range->after)
        return fault_damage(fault, name, 0, "records before this file's first were lost to damage");
    struct frame_reader reader;
    int status = frame_reader_open(&reader, io, name, 0, range->file.end.offset, fault);
    if (status == 0) status = read_records(&reader, range, max_bytes, out, fault);
    frame_reader_close(&reader);
    return status;
}

static int write_at_end(struct io *io, struct io_file *handle, struct log_file *file, struct slice bytes,
                        struct fault *fault) {
    if (bytes.len > 0 && io->file_write(io, handle, file->end.offset, bytes, &fault->why) != 0) return -1;
    file->end.offset += bytes.len;
    return 0;
}

int log_file_append(struct io *io, uint32_t segment, struct log_file *file, struct slice frames,
                    uint64_t last, bool flush, struct fault *fault) {
    if (frames.len == 0) return 0;
    /* A missing file is made again: what it held is damaged either way, but the new records are not. */
    struct io_file *handle;
    if (io->file_open(io, name_of(segment, file).text, true, &handle, &fault->why) != 0) return -1;
    struct log_file longer = *file;
    longer.end.position = last;
    int status = write_at_end(io, handle, &longer, frames, fault);
    if (status == 0 && flush) status = file_flush(io, handle, fault);
    io->file_close(io, handle);
    if (status == 0) *file = longer;
    return status;
}

static int write_kept(struct io *io, struct io_file *handle, struct log_range kept, struct log_file *file,
                      struct fault *fault) {
    struct buf bytes = {0};
    add_header(&bytes, kept.segment, file);
    file->start = (struct log_mark){file->after, bytes.len};
    int status;
    do {
        status = log_file_read(io, &kept, COPY_STEP_BYTES, &bytes, fault);
        if (status == 0) status = write_at_end(io, handle, file, buf_slice(&bytes), fault);
        bytes.len = 0;
    } while (status == 0 && kept.after < kept.upto);
    buf_free(&bytes);
    return status;
}

int log_file_write(struct io *io, struct log_range kept, struct slice frames, uint64_t last, uint64_t number,
                   struct log_file *file, bool flush, struct fault *fault) {
    struct log_file fresh = {.number = number, .after = kept.after, .end.position = last};
    struct file_name name = name_of(kept.segment, &fresh);
    struct io_file *handle;
    if (io->file_open(io, name.text, true, &handle, &fault->why) != 0) return -1;
    int status = write_kept(io, handle, kept, &fresh, fault);
    if (status == 0) status = write_at_end(io, handle, &fresh, frames, fault);
    if (status == 0 && flush) status = file_flush(io, handle, fault);
    io->file_close(io, handle);
    if (status == 0) {
        *file = fresh;
    } else {
        struct err ignored; /* Start-up removes it otherwise. */
        (void)io->file_remove(io, name.text, &ignored);
    }
    return status;
}

/* layout.c: see layout.h. */
#include "recovery/backup/layout.h"

#include "base/check.h"
#include "base/limits.h"
#include "base/pack.h"
#include "recovery/disk/kinds.h"

void preface_encode(struct buf *out, const struct preface *preface) {
    size_t start = frame_begin(out);
    pack_uint(out, preface->segment);
    pack_uint(out, preface->image_bytes);
    pack_uint(out, preface->file_bytes);
    pack_uint(out, preface->memory_bytes);
    pack_uint(out, preface->image_position);
    pack_uint(out, preface->file_upto);
    pack_uint(out, preface->upto);
    pack_bytes(out, preface->left_out);
    frame_end(out, start, FRAME_EXTRACT_PREFACE);
}

bool preface_decode(const struct frame *frame, struct preface *preface) {
    struct unpacker in = unpacker_of(frame->body);
    preface->segment = unpack_below(&in, LIMIT_SEGMENTS);
    preface->image_bytes = unpack_uint(&in);
    preface->file_bytes = unpack_uint(&in);
    preface->memory_bytes = unpack_uint(&in);
    preface->image_position = unpack_uint(&in);
    preface->file_upto = unpack_uint(&in);
    preface->upto = unpack_uint(&in);
    preface->left_out = unpack_bytes(&in);
    return frame->kind == FRAME_EXTRACT_PREFACE && unpack_done(&in);
}

struct layout layout_of(const struct copy *copy, const struct extract_request *request) {
    uint64_t after = copy->summary.image.position, upto = request->upto.position;
    struct layout layout = {0};
    if (copy->image_number != 0) {
        layout.stretches[0] =
            (struct stretch){{FILE_IMAGE, copy->segment, copy->image_number}, 0, copy->summary.image_bytes};
    }
    struct log_range range = copy_file_range(copy, after, upto);
    if (range.after < range.upto && range.file.number != 0) {
        layout.stretches[1] = (struct stretch){{FILE_LOG, copy->segment, range.file.number},
                                               range.from.offset,
                                               range.file.end.offset - range.from.offset};
    }
    copy_add_from_memory(copy, after, upto, SIZE_MAX, &layout.memory);
    preface_encode(&layout.preface, &(struct preface){.segment = copy->segment,
                                                      .image_bytes = layout.stretches[0].bytes,
                                                      .file_bytes = layout.stretches[1].bytes,
                                                      .memory_bytes = layout.memory.len,
                                                      .image_position = after,
                                                      .file_upto = range.upto,
                                                      .upto = upto,
                                                      .left_out = request->left_out});
    return layout;
}

void layout_free(struct layout *layout) {
    buf_free(&layout->preface);
    buf_free(&layout->memory);
}

uint64_t layout_bytes(const struct layout *layout) {
    return layout->preface.len + layout->stretches[0].bytes + layout->stretches[1].bytes + layout->memory.len;
}

struct window {
    uint64_t offset, bytes;
};

/* Gives what the window shows of the next `bytes` bytes, and moves it past them. */
static struct window overlap(struct window *window, uint64_t bytes) {
    struct window shown = {min_u64(window->offset, bytes), 0};
    shown.bytes = min_u64(window->bytes, bytes - shown.offset);
    window->offset -= shown.offset;
    window->bytes -= shown.bytes;
    return shown;
}

static void copy_overlap(struct window *window, const struct buf *from, struct buf *to) {
    struct window shown = overlap(window, from->len);
    if (shown.bytes > 0) buf_add(to, from->data + shown.offset, shown.bytes);
}

struct layout layout_part(const struct layout *layout, uint64_t offset, size_t max_bytes) {
    struct window window = {offset, max_bytes};
    struct layout part = {0};
    copy_overlap(&window, &layout->preface, &part.preface);
    for (size_t i = 0; i < COUNT_OF(layout->stretches); i++) {
        const struct stretch *whole = &layout->stretches[i];
        struct window shown = overlap(&window, whole->bytes);
        part.stretches[i] = (struct stretch){whole->file, whole->offset + shown.offset, shown.bytes};
    }
    copy_overlap(&window, &layout->memory, &part.memory);
    return part;
}

static int read_stretch(const struct stretch *stretch, struct io *io, struct buf *out, struct fault *fault) {
    struct file_name name = file_name_of(stretch->file);
    struct io_file *file;
    if (file_open_needed(io, name, &file, fault) != 0) return -1;
    size_t start = out->len;
    int status = io->file_read(io, file, stretch->offset, stretch->bytes, out, &fault->why);
    io->file_close(io, file);
    if (status != 0 || out->len - start == stretch->bytes) return status;
    return fault_damage(fault, name, stretch->offset + out->len - start, "the file is cut short");
}

int layout_read(const struct layout *layout, struct io *io, struct buf *out, struct fault *fault) {
    buf_add_slice(out, buf_slice(&layout->preface));
    for (size_t i = 0; i < COUNT_OF(layout->stretches); i++) {
        const struct stretch *stretch = &layout->stretches[i];
        if (stretch->bytes > 0 && read_stretch(stretch, io, out, fault) != 0) return -1;
    }
    buf_add_slice(out, buf_slice(&layout->memory));
    return 0;
}

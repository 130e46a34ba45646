/* remains.c: see remains.h. */
#include "recovery/backup/remains.h"

#include "recovery/backup/layout.h"
#include "recovery/disk/frame_reader.h"
#include "recovery/state/stored.h"

#define STEP_BYTES MIB

struct remains {
    struct io *io;
    struct stored stored;
    struct err journal_damage;
};

static bool is_gone(const file_list *files, uint64_t number) {
    for (size_t i = 0; i < files->count; i++) {
        if (files->items[i].id.number == number) return false;
    }
    return number != 0;
}

static void adopt_image(struct io *io, struct copy *copy, const struct listed_file *file) {
    struct frame_reader reader;
    struct frame frame;
    struct fault fault = {0};
    struct image_progress progress = {0};
    struct buf nothing = {0};
    uint64_t bytes = 0;
    if (frame_reader_open(&reader, io, file->name, 0, UINT64_MAX, &fault) == 0 &&
        file_read_start(io, reader.file, 0, &nothing, &bytes, &fault.why) == 0) {
        reader.end = bytes;
        if (frame_reader_next(&reader, &frame, &fault) == 0 &&
            image_take_frame(&progress, &frame, &fault.why) == 0) {
            struct image_file image = {copy->segment, file->id.number, bytes, progress.header.stamp};
            copy_clear(copy);
            copy_set_image(copy, &(struct image_change){.upto = progress.header.upto, .file = image});
        }
    }
    buf_free(&nothing);
    frame_reader_close(&reader);
}

/* The part of the journal that is lost may have replaced a copy's files with a later image. */
static int adopt_later_images(struct remains *remains, struct err *err) {
    struct replay *replay = &remains->stored.replay;
    file_list files = {0};
    int status = files_list(remains->io, &files, err);
    for (size_t i = 0; status == 0 && i < files.count; i++) {
        struct file_id id = files.items[i].id;
        if (id.kind != FILE_IMAGE || id.segment >= replay->segment_count) continue;
        struct copy *copy = &replay->copies[id.segment];
        if (id.number > copy->image_number &&
            (is_gone(&files, copy->image_number) || is_gone(&files, copy->file.number))) {
            adopt_image(remains->io, copy, &files.items[i]);
        }
    }
    free(files.items);
    return status;
}

int remains_open(struct io *io, storage_emit_fn *emit, void *sink, struct remains **remains,
                 struct err *err) {
    struct remains *made = NEW(struct remains);
    struct fault fault = {0};
    made->io = io;
    int status = stored_read_intact_part(&made->stored, io, emit, sink, &made->journal_damage, &fault);
    if (status != 0) *err = fault_err(&fault);
    if (status == 0 && remains_journal_damage(made) != NULL) status = adopt_later_images(made, err);
    if (status != 0) {
        remains_close(made);
        return -1;
    }
    *remains = made;
    return 0;
}

void remains_close(struct remains *remains) {
    stored_free(&remains->stored);
    free(remains);
}

const struct err *remains_journal_damage(const struct remains *remains) {
    return remains->journal_damage.code != ERR_NONE ? &remains->journal_damage : NULL;
}

uint32_t remains_segment_count(const struct remains *remains) {
    return remains->stored.replay.segment_count;
}

const struct copy_summary *remains_summary(const struct remains *remains, uint32_t segment) {
    return &remains->stored.replay.copies[segment].summary;
}

bool remains_hold(const struct remains *remains, uint32_t segment, struct log_id id) {
    return copy_has(&remains->stored.replay.copies[segment], id);
}

int remains_extract(const struct remains *remains, const struct extract_request *request,
                    struct rebuild *rebuild, struct err *err) {
    struct layout layout = layout_of(&remains->stored.replay.copies[request->segment], request);
    struct buf bytes = {0};
    int status = 0;
    for (uint64_t offset = 0; status == 0 && offset < layout_bytes(&layout); offset += STEP_BYTES) {
        struct layout part = layout_part(&layout, offset, STEP_BYTES);
        struct fault fault = {0};
        bytes.len = 0;
        status = layout_read(&part, remains->io, &bytes, &fault);
        layout_free(&part);
        if (status != 0) *err = fault_err(&fault);
        if (rebuild_take(rebuild, buf_slice(&bytes), err) != 0) status = -1;
    }
    buf_free(&bytes);
    layout_free(&layout);
    return status;
}

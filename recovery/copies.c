/* copies.c: the calls of copies.h on a segment's log. */
#include "recovery/engine/engine.h"
#include "recovery/state/entries.h"

const struct copy_summary *copy_summary(const struct storage *storage, uint32_t segment) {
    return &engine_copy(storage, segment)->summary;
}

bool copy_holds(const struct storage *storage, uint32_t segment, struct log_id id) {
    return copy_has(engine_copy(storage, segment), id);
}

size_t copy_epoch_ends(const struct storage *storage, uint32_t segment, struct log_id *ends, size_t max) {
    const struct copy *copy = engine_copy(storage, segment);
    size_t count = 0;
    for (size_t i = copy->epoch_ends.count; i > 0 && count < max; i--)
        ends[count++] = copy->epoch_ends.items[i - 1];
    if (count < max) ends[count++] = copy->summary.image;
    return count;
}

static void journal_records(struct storage *storage, uint32_t segment, struct slice frames) {
    entry_add_records(writer_entry(&storage->writer), segment, frames);
    storage->fresh_bytes += frames.len;
}

struct slice copy_append_own(struct storage *storage, uint32_t segment, const struct record *record) {
    struct slice frame = copy_add_record(engine_copy(storage, segment), record);
    journal_records(storage, segment, frame);
    return frame;
}

/* Takes the records that the copy holds off `*frames`, and gives the id of the first that it lacks. */
static struct log_id skip_held(const struct copy *copy, struct slice *frames) {
    for (struct slice rest = *frames; rest.len > 0; *frames = rest) {
        struct log_id id = record_of(frame_read_trusted(&rest)).id;
        if (!copy_has(copy, id)) return id;
    }
    frames->len = 0;
    return (struct log_id){0};
}

enum copy_append_result copy_append(struct storage *storage, uint32_t segment, struct log_id previous,
                                    struct slice frames, struct log_id *last) {
    struct copy *copy = engine_copy(storage, segment);
    if (!copy_has(copy, previous)) return COPY_GAP;
    struct log_id end = previous;
    if (!frames_follow(frames, &end)) return COPY_MALFORMED;
    struct log_id first = skip_held(copy, &frames);
    if (frames.len > 0) {
        if (first.epoch < copy->summary.last.epoch) return COPY_STALE;
        if (first.position <= copy->summary.last.position)
            REACHED(storage->io, "a later epoch cuts a copy's log");
        copy_add_frames(copy, frames);
        journal_records(storage, segment, frames);
    }
    *last = end;
    return COPY_APPENDED;
}

void copy_discard_after(struct storage *storage, uint32_t segment, uint64_t position) {
    struct copy *copy = engine_copy(storage, segment);
    if (copy->summary.last.position <= position) return;
    entry_add_cut(writer_entry(&storage->writer), segment, position);
    copy_cut(copy, position);
}

void copy_reset(struct storage *storage, uint32_t segment) {
    struct copy *copy = engine_copy(storage, segment);
    entry_add_reset(writer_entry(&storage->writer), segment);
    engine_discard_image(storage, copy);
    copy_clear(copy);
}

bool copy_read_tail(const struct storage *storage, uint32_t segment, uint64_t after, uint64_t upto,
                    size_t max_bytes, struct buf *out) {
    const struct copy *copy = engine_copy(storage, segment);
    if (after < copy->summary.image.position || after < copy_on_disk(copy)) return false;
    copy_add_from_memory(copy, after, upto, max_bytes, out);
    return true;
}

void copy_read_log(struct storage *storage, uint32_t segment, uint64_t after, uint64_t upto, size_t max_bytes,
                   copy_read_fn *done, void *ctx) {
    read_log(storage, IO_LANE_URGENT, segment, after, upto, max_bytes, done, ctx);
}

void copy_read_image(struct storage *storage, uint32_t segment, uint64_t stamp, uint64_t offset,
                     size_t max_bytes, copy_read_fn *done, void *ctx) {
    read_image(storage, IO_LANE_URGENT, segment, stamp, offset, max_bytes, done, ctx);
}

/* entries.c: see entries.h. */
#include "recovery/state/entries.h"

#include "base/limits.h"

#define END_OF_GLOBALS 0

static void pack_mark(struct buf *out, struct log_mark mark) {
    pack_uint(out, mark.position);
    pack_uint(out, mark.offset);
}

static struct log_mark unpack_mark(struct unpacker *in) {
    uint64_t position = unpack_uint(in);
    return (struct log_mark){position, unpack_uint(in)};
}

static void pack_image(struct buf *out, struct log_id upto, struct image_file file) {
    pack_log_id(out, upto);
    pack_uint(out, file.number);
    pack_uint(out, file.bytes);
    pack_uint(out, file.stamp);
}

static struct image_change unpack_image(struct unpacker *in) {
    struct image_change change = {.upto = unpack_log_id(in)};
    change.file.number = unpack_uint(in);
    change.file.bytes = unpack_uint(in);
    change.file.stamp = unpack_uint(in);
    return change;
}

void entry_add_global(struct buf *out, struct slice record) {
    pack_uint(out, ENTRY_GLOBAL);
    pack_bytes(out, record);
}

void entry_add_image(struct buf *out, const struct image_change *change) {
    pack_uint(out, ENTRY_IMAGE);
    pack_uint(out, change->file.segment);
    pack_image(out, change->upto, change->file);
    pack_uint(out, change->log_number);
    pack_mark(out, change->log_start);
}

void entry_add_reset(struct buf *out, uint32_t segment) {
    pack_uint(out, ENTRY_RESET);
    pack_uint(out, segment);
}

void entry_add_cut(struct buf *out, uint32_t segment, uint64_t position) {
    pack_uint(out, ENTRY_CUT);
    pack_uint(out, segment);
    pack_uint(out, position);
}

void base_begin(struct buf *out, uint64_t journal_file_bytes, uint32_t segment_count) {
    batch_begin(out);
    pack_uint(out, journal_file_bytes);
    pack_uint(out, segment_count);
}

void base_add_copies(struct buf *out, const struct copy *copies, uint32_t segment_count) {
    pack_uint(out, END_OF_GLOBALS);
    for (const struct copy *copy = copies; copy < copies + segment_count; copy++) {
        pack_image(out, copy->summary.image, copy_image_file(copy));
        pack_uint(out, copy->epoch_ends.count);
        for (size_t i = 0; i < copy->epoch_ends.count; i++) pack_log_id(out, copy->epoch_ends.items[i]);
    }
}

void base_add_file(struct buf *out, const struct log_file *file, struct slice unsorted) {
    pack_uint(out, file->number);
    pack_uint(out, file->after);
    pack_mark(out, file->start);
    pack_mark(out, file->end);
    pack_bytes(out, unsorted);
}

struct copy *copies_new(uint32_t segment_count) {
    struct copy *copies = mem_zalloc(segment_count * sizeof *copies);
    for (uint32_t i = 0; i < segment_count; i++) copies[i].segment = i;
    return copies;
}

void copies_free(struct copy *copies, uint32_t segment_count) {
    for (uint32_t i = 0; copies != NULL && i < segment_count; i++) copy_free(&copies[i]);
    free(copies);
}

static bool take_record_id(struct slice *frames, struct log_id *id) {
    struct frame frame;
    struct record record;
    struct err ignored;
    if (frame_read(frames, &frame, &ignored) != 0 || record_decode(&frame, &record, &ignored) != 0)
        return false;
    *id = record.id;
    return true;
}

bool frames_follow(struct slice frames, struct log_id *last) {
    while (frames.len > 0) {
        struct log_id id;
        if (!take_record_id(&frames, &id) || id.position != last->position + 1 || id.epoch < last->epoch)
            return false;
        *last = id;
    }
    return true;
}

/* Whether the frames are records that could be added to the copy. */
static bool frames_fit(const struct copy *copy, struct slice frames, struct log_id *last) {
    return take_record_id(&frames, last) && last->position > copy->summary.image.position &&
           last->position - 1 <= copy->summary.last.position && frames_follow(frames, last);
}

static void note_numbers(struct replay *replay, uint64_t image, uint64_t log) {
    replay->highest_number = max_u64(replay->highest_number, max_u64(image, log));
}

static void read_copy(struct unpacker *in, struct copy *copy) {
    struct image_change image = unpack_image(in);
    copy_set_image(copy, &image);
    for (size_t count = unpack_count(in); count > 0; count--) {
        struct log_id end = unpack_log_id(in);
        if (end.position <= copy->summary.last.position) unpack_fail(in);
        *VEC_PUSH(&copy->epoch_ends) = copy->summary.last = end;
    }
}

static void read_file(struct replay *replay, struct unpacker *in, struct copy *copy) {
    copy->file.number = unpack_uint(in);
    copy->file.after = unpack_uint(in);
    copy->file.start = unpack_mark(in);
    copy->file.end = unpack_mark(in);
    struct slice unsorted = unpack_bytes(in);
    struct log_id last;
    if (unsorted.len > 0 && !(frames_fit(copy, unsorted, &last) && log_id_equal(last, copy->summary.last)))
        unpack_fail(in);
    if (!in->failed) copy_restore_tail(copy, unsorted);
    replay->carried_bytes += unsorted.len;
    note_numbers(replay, copy->image_number, copy->file.number);
}

static int replay_global(struct replay *replay, struct unpacker *in, struct err *err) {
    struct slice record = unpack_bytes(in);
    return in->failed ? 0 : replay->on_global(replay->ctx, record, err);
}

static int read_base(struct replay *replay, struct slice body, struct err *err) {
    struct unpacker in = unpacker_of(body);
    replay->journal_file_bytes = unpack_uint(&in);
    replay->segment_count = unpack_below(&in, LIMIT_SEGMENTS + 1);
    replay->copies = copies_new(replay->segment_count);
    while (unpack_below(&in, ENTRY_GLOBAL + 1) != END_OF_GLOBALS) {
        if (replay_global(replay, &in, err) != 0) return -1;
    }
    for (uint32_t i = 0; i < replay->segment_count; i++) read_copy(&in, &replay->copies[i]);
    for (uint32_t i = 0; i < replay->segment_count; i++) read_file(replay, &in, &replay->copies[i]);
    return unpack_done(&in) ? 0 : err_set(err, ERR_CORRUPT, "malformed base");
}

int replay_base(struct replay *replay, const struct journal_contents *contents, struct fault *fault) {
    if (read_base(replay, contents->base->body, &fault->why) != 0)
        return fault_locate(fault, file_name_of_journal(contents->first->generation), contents->base->offset);
    for (size_t i = 0; i < 2; i++) {
        if (contents->sizes[i] < replay->journal_file_bytes)
            return fault_damage(fault, file_name_of_journal(i), contents->sizes[i], "the file is cut short");
    }
    return 0;
}

static bool replay_on_copy(struct replay *replay, struct copy *copy, uint64_t kind, struct unpacker *in) {
    if (kind == ENTRY_RECORDS) {
        struct slice frames = unpack_bytes(in);
        struct log_id last;
        if (!frames_fit(copy, frames, &last)) return false;
        copy_add_frames(copy, frames);
    } else if (kind == ENTRY_IMAGE) {
        struct image_change change = unpack_image(in);
        change.log_number = unpack_uint(in);
        change.log_start = unpack_mark(in);
        if (in->failed || change.upto.position < copy->summary.image.position) return false;
        note_numbers(replay, change.file.number, change.log_number);
        copy_set_image(copy, &change);
    } else if (kind == ENTRY_RESET) {
        copy_clear(copy);
    } else if (kind == ENTRY_CUT) {
        uint64_t position = unpack_uint(in);
        if (in->failed || position < copy->summary.image.position || position > copy->summary.last.position)
            return false;
        copy_cut(copy, position);
    } else {
        return false;
    }
    return true;
}

static int replay_batch(struct replay *replay, struct slice body, struct err *err) {
    struct unpacker in = unpacker_of(body);
    while (unpack_more(&in)) {
        uint64_t kind = unpack_uint(&in);
        if (kind == ENTRY_GLOBAL) {
            if (replay_global(replay, &in, err) != 0) return -1;
            continue;
        }
        uint32_t segment = unpack_below(&in, replay->segment_count);
        if (in.failed || !replay_on_copy(replay, &replay->copies[segment], kind, &in)) unpack_fail(&in);
    }
    return in.failed ? err_set(err, ERR_CORRUPT, "malformed journal entry") : 0;
}

int replay_entries(struct replay *replay, const struct chain *chain, struct fault *fault) {
    for (size_t i = 0; i < chain->batches.count; i++) {
        const struct batch *batch = &chain->batches.items[i];
        if (batch->kind != FRAME_BASE && replay_batch(replay, batch->body, &fault->why) != 0)
            return fault_locate(fault, file_name_of_journal(chain->generation), batch->offset);
    }
    return 0;
}

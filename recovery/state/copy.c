/* copy.c: see copy.h. */
#include "recovery/state/copy.h"

#include "base/check.h"

static uint64_t tail_last(const struct tail *tail) {
    return tail->after + tail->ends.count;
}

/* Where the record after `position` starts, or the nearer end of the tail. */
static size_t tail_offset(const struct tail *tail, uint64_t position) {
    if (position <= tail->after || tail->ends.count == 0) return 0;
    return tail->ends.items[min_u64(position, tail_last(tail)) - tail->after - 1];
}

static struct slice tail_since(const struct tail *tail, uint64_t position) {
    return slice_skip(buf_slice(&tail->frames), tail_offset(tail, position));
}

static void tail_add(struct tail *tail, struct slice frames) {
    buf_add_slice(&tail->frames, frames);
    while (frames.len > 0) {
        frame_read_trusted(&frames);
        *VEC_PUSH(&tail->ends) = tail->frames.len - frames.len;
    }
}

static void tail_cut(struct tail *tail, uint64_t position) {
    if (position >= tail_last(tail)) return;
    tail->frames.len = tail_offset(tail, position);
    tail->after = min_u64(tail->after, position);
    tail->ends.count = position - tail->after;
}

static void tail_free(struct tail *tail) {
    buf_free(&tail->frames);
    free(tail->ends.items);
    *tail = (struct tail){0};
}

void copy_free(struct copy *copy) {
    free(copy->epoch_ends.items);
    tail_free(&copy->frozen);
    tail_free(&copy->active);
}

uint64_t copy_epoch_at(const struct copy *copy, uint64_t position) {
    if (position <= copy->summary.image.position) return copy->summary.image.epoch;
    size_t i = copy->epoch_ends.count - 1;
    while (i > 0 && copy->epoch_ends.items[i - 1].position >= position) i--;
    return copy->epoch_ends.items[i].epoch;
}

static bool has_exactly(const struct copy *copy, struct log_id id) {
    return id.position <= copy->summary.last.position && copy_epoch_at(copy, id.position) == id.epoch;
}

bool copy_has(const struct copy *copy, struct log_id id) {
    return id.position <= copy->summary.image.position || has_exactly(copy, id);
}

uint64_t copy_on_disk(const struct copy *copy) {
    return copy->frozen.ends.count > 0 ? copy->frozen.after : copy->active.after;
}

struct image_file copy_image_file(const struct copy *copy) {
    return (struct image_file){copy->segment, copy->image_number, copy->summary.image_bytes,
                               copy->summary.image_stamp};
}

static struct log_mark nearer(struct log_mark best, struct log_mark other, uint64_t position) {
    return other.position > best.position && other.position <= position ? other : best;
}

struct log_range copy_file_range(const struct copy *copy, uint64_t after, uint64_t upto) {
    struct log_mark from = nearer(copy->file.start, copy->past_damage, after);
    for (size_t i = 0; i < COPY_HINTS; i++) from = nearer(from, copy->hints[i], after);
    return (struct log_range){copy->segment, copy->file, from, after,
                              max_u64(after, min_u64(upto, copy_on_disk(copy)))};
}

void copy_add_from_memory(const struct copy *copy, uint64_t after, uint64_t upto, size_t max_bytes,
                          struct buf *out) {
    const struct tail *tails[] = {&copy->frozen, &copy->active};
    size_t added = 0;
    for (size_t i = 0; i < COUNT_OF(tails) && added <= max_bytes; i++) {
        const struct tail *tail = tails[i];
        size_t from = tail_offset(tail, after);
        size_t to = tail_offset(tail, upto);
        if (to <= from) continue;
        if (to - from > max_bytes - added) {
            uint64_t position = max_u64(after, tail->after);
            do to = tail_offset(tail, ++position);
            while (to - from <= max_bytes - added);
        }
        buf_add(out, tail->frames.data + from, to - from);
        added += to - from;
    }
}

bool copy_file_is_dead(const struct copy *copy) {
    return copy->file.number != 0 && copy_on_disk(copy) <= copy->summary.image.position;
}

bool copy_file_has_waste(const struct copy *copy) {
    return copy->file.number != 0 && copy->file.after < copy->summary.image.position &&
           !copy->summary.damaged;
}

/* The file's share is exact unless some of its records are dead, which the next sort ends. */
static void recount(struct copy *copy) {
    const struct log_file *file = &copy->file;
    uint64_t image = copy->summary.image.position;
    uint64_t bytes = tail_since(&copy->frozen, image).len + tail_since(&copy->active, image).len;
    uint64_t from = max_u64(image, file->start.position);
    uint64_t to = min_u64(copy_on_disk(copy), file->end.position);
    if (to > from) {
        double live = (double)(to - from) / (double)(file->end.position - file->start.position);
        bytes += (uint64_t)(live * (double)(file->end.offset - file->start.offset));
    }
    copy->summary.log_bytes = bytes;
}

static void set_last(struct copy *copy, struct log_id id) {
    size_t count = copy->epoch_ends.count;
    if (count > 0 && copy->epoch_ends.items[count - 1].epoch == id.epoch)
        copy->epoch_ends.items[count - 1] = id;
    else
        *VEC_PUSH(&copy->epoch_ends) = id;
    copy->summary.last = id;
}

void copy_cut(struct copy *copy, uint64_t position) {
    ASSERT(position >= copy->summary.image.position, "an image holds only committed records");
    struct log_id last = {copy_epoch_at(copy, position), position};
    while (copy->epoch_ends.count > 0 &&
           copy->epoch_ends.items[copy->epoch_ends.count - 1].position >= position)
        copy->epoch_ends.count--;
    if (position > copy->summary.image.position) set_last(copy, last);
    copy->summary.last = last;
    copy->damaged_upto = min_u64(copy->damaged_upto, position);
    tail_cut(&copy->frozen, position);
    tail_cut(&copy->active, position);
    recount(copy);
}

static void make_way(struct copy *copy, struct log_id id) {
    if (id.position <= copy->summary.last.position) copy_cut(copy, id.position - 1);
    ASSERT(id.position == tail_last(&copy->active) + 1, "K1");
    set_last(copy, id);
}

struct slice copy_add_record(struct copy *copy, const struct record *record) {
    make_way(copy, record->id);
    struct tail *tail = &copy->active;
    size_t start = tail->frames.len;
    record_encode(&tail->frames, record);
    *VEC_PUSH(&tail->ends) = tail->frames.len;
    copy->summary.log_bytes += tail->frames.len - start;
    return slice_skip(buf_slice(&tail->frames), start);
}

void copy_add_frames(struct copy *copy, struct slice frames) {
    while (frames.len > 0) {
        struct frame frame = frame_read_trusted(&frames);
        make_way(copy, record_of(frame).id);
        tail_add(&copy->active, frame.whole);
        copy->summary.log_bytes += frame.whole.len;
    }
}

void copy_restore_tail(struct copy *copy, struct slice frames) {
    tail_add(&copy->active, frames);
    copy->active.after = copy->summary.last.position - copy->active.ends.count;
    recount(copy);
}

/* Leaves no record after `id`, nor any before it in memory. */
static void restart_log(struct copy *copy, struct log_id id) {
    copy->epoch_ends.count = 0;
    copy->summary.last = id;
    tail_cut(&copy->frozen, 0);
    tail_free(&copy->active);
    copy->active.after = id.position;
    copy->summary.damaged = false;
}

struct image_change copy_plan_image(const struct copy *copy, struct log_id upto, struct image_file file) {
    return (struct image_change){upto, file, copy->file.number,
                                 copy_file_range(copy, upto.position, upto.position).from};
}

void copy_set_image(struct copy *copy, const struct image_change *change) {
    struct log_id upto = change->upto;
    if (upto.position == copy->summary.last.position || !has_exactly(copy, upto)) restart_log(copy, upto);
    size_t kept = 0;
    for (size_t i = 0; i < copy->epoch_ends.count; i++) {
        if (copy->epoch_ends.items[i].position > upto.position)
            copy->epoch_ends.items[kept++] = copy->epoch_ends.items[i];
    }
    copy->epoch_ends.count = kept;
    if (change->log_number == copy->file.number)
        copy->file.start = nearer(copy->file.start, change->log_start, copy->file.end.position);
    if (upto.position >= copy->damaged_upto) copy->summary.damaged = false;
    copy->version++;
    copy->image_number = change->file.number;
    copy->summary.image = upto;
    copy->summary.image_bytes = change->file.bytes;
    copy->summary.image_stamp = change->file.stamp;
    recount(copy);
}

void copy_clear(struct copy *copy) {
    copy->summary = (struct copy_summary){0};
    copy->version++;
    copy->image_number = 0;
    restart_log(copy, copy->summary.image);
}

void copy_mark_damaged(struct copy *copy) {
    copy->summary.damaged = true;
    copy->damaged_upto = copy->summary.last.position;
    copy->past_damage = copy->file.end;
}

void copy_note_read(struct copy *copy, const struct log_range *range, struct log_mark began) {
    if (range->file.number != copy->file.number || range->from.position == began.position) return;
    size_t slot = 0;
    while (slot < COPY_HINTS && copy->hints[slot].offset != began.offset) slot++;
    copy->hints[slot < COPY_HINTS ? slot : copy->next_hint++ % COPY_HINTS] = range->from;
}

struct slice copy_freeze(struct copy *copy) {
    uint64_t image = copy->summary.image.position;
    if (copy->frozen.ends.count > 0) {
        struct tail both = {.after = max_u64(copy->frozen.after, image)};
        tail_add(&both, tail_since(&copy->frozen, image));
        tail_add(&both, tail_since(&copy->active, image));
        tail_free(&copy->active);
        copy->active = both;
    }
    tail_free(&copy->frozen);
    copy->frozen = copy->active;
    copy->active = (struct tail){.after = copy->summary.last.position};
    return tail_since(&copy->frozen, image);
}

void copy_set_file(struct copy *copy, struct log_file file, bool sorted) {
    if (file.number == copy->file.number) {
        /* A replica that was a little behind reads on from about here. */
        if (file.end.position > copy->file.end.position)
            copy->hints[copy->next_hint++ % COPY_HINTS] = copy->file.end;
        copy->file.end = file.end;
    } else {
        copy->version++;
        copy->file = file;
        memset(copy->hints, 0, sizeof copy->hints);
        copy->past_damage = (struct log_mark){0};
    }
    if (sorted) tail_free(&copy->frozen);
    recount(copy);
}

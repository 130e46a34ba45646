/* copy.h: what a node knows, in memory, about its copy of one segment. No I/O.
 *
 * K1. The records after the image lie in three places, in this order and without gaps: the log file up to
 *     copy_on_disk(), then `frozen`, then `active`. Whatever else those hold is dead.
 * K2. While a sort reads the bytes of `frozen` they stay as they are, although its records may be cut. */
#pragma once

#include "recovery/copies.h"
#include "recovery/disk/image_file.h"
#include "recovery/disk/log_file.h"

#define COPY_HINTS 4

/* Record frames in memory, from position `after` + 1 on. */
struct tail {
    uint64_t after;
    struct buf frames;
    VEC(size_t) ends; /* The offset after each frame. */
};

struct copy {
    uint32_t segment;
    struct copy_summary summary;
    uint64_t image_number;         /* 0 without an image. */
    VEC(struct log_id) epoch_ends; /* Of the records after the image, oldest first. */
    struct log_file file;
    struct tail frozen, active;

    /* The rest is forgotten in a restart. */
    struct log_mark hints[COPY_HINTS]; /* Where reads of `file` ended, so that the next need not search. */
    unsigned next_hint;
    struct log_mark past_damage; /* The end of `file` when damage was found. */
    uint64_t damaged_upto;
    uint64_t version; /* Rises whenever the copy gives up a file. */
};

/* The publishing of an image. */
struct image_change {
    struct log_id upto;
    struct image_file file;
    uint64_t log_number;       /* If the log file is still this one ... */
    struct log_mark log_start; /* ... reading it may start here. */
};

void copy_free(struct copy *copy);

/* The epoch of the record at a position from the image's to the last. */
uint64_t copy_epoch_at(const struct copy *copy, uint64_t position);
bool copy_has(const struct copy *copy, struct log_id id);
/* Records up to this position are not in memory. */
uint64_t copy_on_disk(const struct copy *copy);
struct image_file copy_image_file(const struct copy *copy);
/* The part of the records after `after`, up to `upto`, that is in the log file. */
struct log_range copy_file_range(const struct copy *copy, uint64_t after, uint64_t upto);
/* Appends the part that is in memory to `out`, stopping after the frame that passes `max_bytes`. */
void copy_add_from_memory(const struct copy *copy, uint64_t after, uint64_t upto, size_t max_bytes,
                          struct buf *out);
/* Whether a sort would give disk space back. */
bool copy_file_is_dead(const struct copy *copy);
bool copy_file_has_waste(const struct copy *copy);

/* Keeps the records up to `position`. */
void copy_cut(struct copy *copy, uint64_t position);
/* Adds a record in place of any at or past its position, and returns its frame. */
struct slice copy_add_record(struct copy *copy, const struct record *record);
/* The same for verified frames at consecutive positions. */
void copy_add_frames(struct copy *copy, struct slice frames);
/* Gives a copy that was just decoded the frames of its last records, which no file holds. */
void copy_restore_tail(struct copy *copy, struct slice frames);
struct image_change copy_plan_image(const struct copy *copy, struct log_id upto, struct image_file file);
void copy_set_image(struct copy *copy, const struct image_change *change);
void copy_clear(struct copy *copy);
void copy_mark_damaged(struct copy *copy);
/* Remembers that a read of the range, which began at `began`, has ended at `range->from`. */
void copy_note_read(struct copy *copy, const struct log_range *range, struct log_mark began);

/* Moves all live records in memory to `frozen`, and returns their frames. */
struct slice copy_freeze(struct copy *copy);
/* Takes the file that a sort left. With `sorted` it holds the frozen records. */
void copy_set_file(struct copy *copy, struct log_file file, bool sorted);

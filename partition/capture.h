/* capture.h: turns a live segment into the chunks of an image, and those back into a segment.
 *
 * The chunks show the segment as it was at capture_begin(), although it goes on changing: a key that is
 * about to change is written out first (the paper's black/white scheme). Each chunk decodes alone. */
#pragma once

#include "partition/segment.h"

struct capture_totals {
    uint64_t keys;
    uint64_t spilled_transactions;
};

/* Takes the spill now: the undo of every `changes` open on the segment. No capture may be under way, and no
 * database here may be flushed until the capture ends. A flush that is open already may still be undone. */
struct capture_totals capture_begin(struct segment *segment);
/* Appends the next chunk, of about `budget_bytes`, to `chunk`. Returns false with the last one, which
 * ends the capture. */
bool capture_next(struct segment *segment, size_t budget_bytes, struct buf *chunk);
bool capture_under_way(const struct segment *segment);

struct restore;
typedef bool restore_aborted_fn(void *ctx, struct txn_id id);

/* Fills the empty `segment`. */
struct restore *restore_begin(struct segment *segment);
/* Takes the chunks in order. ERR_CORRUPT: malformed. */
int restore_chunk(struct restore *restore, struct slice chunk, struct err *err);
/* Undoes the spilled transactions that were unprepared, or that `aborted` names. */
int restore_finish(struct restore *restore, restore_aborted_fn *aborted, void *ctx, struct err *err);
void restore_free(struct restore *restore);

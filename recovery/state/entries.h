/* entries.h: what the journal's batches say: entries, which change the state, and bases, which restate it. */
#pragma once

#include "base/pack.h"
#include "recovery/disk/journal.h"
#include "recovery/state/copy.h"

enum entry_kind {
    ENTRY_GLOBAL = 1,
    ENTRY_RECORDS = 2, /* They replace any at or past their positions. */
    ENTRY_IMAGE = 3,
    ENTRY_RESET = 4,
    ENTRY_CUT = 5,
};

void entry_add_global(struct buf *out, struct slice record);
void entry_add_image(struct buf *out, const struct image_change *change);
void entry_add_reset(struct buf *out, uint32_t segment);
void entry_add_cut(struct buf *out, uint32_t segment, uint64_t position);

static inline void entry_add_records(struct buf *out, uint32_t segment, struct slice frames) {
    pack_uint(out, ENTRY_RECORDS);
    pack_uint(out, segment);
    pack_bytes(out, frames);
}

/* A base is base_begin(), any entry_add_global(), base_add_copies(), and for each segment base_add_file(). */
void base_begin(struct buf *out, uint64_t journal_file_bytes, uint32_t segment_count);
void base_add_copies(struct buf *out, const struct copy *copies, uint32_t segment_count);
/* `unsorted` has the copy's last records if they could not be written to the file. */
void base_add_file(struct buf *out, const struct log_file *file, struct slice unsorted);

struct copy *copies_new(uint32_t segment_count);
void copies_free(struct copy *copies, uint32_t segment_count);

/* Rebuilds the copies from a journal. Fill in the first two fields; the caller frees `copies`. */
struct replay {
    int (*on_global)(void *ctx, struct slice record, struct err *err);
    void *ctx;
    uint64_t journal_file_bytes;
    uint32_t segment_count;
    struct copy *copies;
    uint64_t highest_number; /* Of the files that were named. */
    uint64_t carried_bytes;  /* Of the records that the base holds itself. */
};

/* Comes first. It also checks the files' sizes, which only the base knows. */
int replay_base(struct replay *replay, const struct journal_contents *contents, struct fault *fault);
int replay_entries(struct replay *replay, const struct chain *chain, struct fault *fault);

/* Checks record frames that follow `*last`, and moves that to the last one. */
bool frames_follow(struct slice frames, struct log_id *last);

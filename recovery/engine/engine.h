/* engine.h: the parts of an open storage, for the files that implement storage.h and copies.h. */
#pragma once

#include "base/check.h"
#include "recovery/engine/aside.h"
#include "recovery/engine/gauge.h"
#include "recovery/engine/reads.h"
#include "recovery/engine/rotation.h"
#include "recovery/engine/scrub.h"
#include "recovery/engine/trash.h"
#include "recovery/engine/writer.h"

struct storage {
    struct io *io;
    struct storage_events events;
    void *ctx;
    uint64_t low_space_bytes;
    bool said_full;

    uint32_t segment_count;
    struct copy *copies;
    uint64_t next_number; /* For a segment's next file. */
    uint64_t fresh_bytes; /* Of the records appended in this generation. */

    struct writer writer;
    struct rotation rotation;
    struct reads reads;
    struct list drafts;
    struct trash trash;
    struct aside aside;
    struct gauge gauge;
    struct scrub scrub;
};

static inline struct copy *engine_copy(const struct storage *storage, uint32_t segment) {
    ASSERT(segment < storage->segment_count, "callers check segment numbers that come from outside");
    return &storage->copies[segment];
}

/* Marks the copy as damaged, and logs that once. */
void engine_note_damage(struct storage *storage, struct copy *copy, const struct fault *fault);
/* Has the file removed when the journal entry `ticket` is sealed, and the reads under way have ended. */
void engine_discard(struct storage *storage, struct file_id id, uint64_t ticket);
/* The same for the copy's image, if it has one, after the entry that was appended last. */
void engine_discard_image(struct storage *storage, const struct copy *copy);
/* Deletes the files of freed drafts. draft_free() cannot: it may be called after the io has halted. */
void engine_sweep_drafts(struct storage *storage);
/* Frees the drafts that are left. */
void engine_free_drafts(struct storage *storage);

/* journal.h: the two journal files, which the generations use in turn. The calls that take a fault block.
 *
 * W1. Batches are written one at a time, each after the one before it is durable (rule J1).
 * W2. A generation gets one base, which stands for all generations before it. The other file is recycled
 *     only when that base is durable, and the generation is closed only after that.
 * W3. Where the next batch will start there is an end mark, and nothing but that batch's header replaces it.
 *     So a write that never got going leaves a clean end, and not a torn one. */
#pragma once

#include "recovery/disk/batch.h"
#include "recovery/disk/files.h"

struct journal {
    struct io *io;
    struct io_file *files[2];
    uint64_t file_bytes;     /* The prewritten size of each. */
    struct batch_place next; /* Of the next batch ... */
    uint64_t offset;         /* ... and where it starts. */
};

/* Makes both files, with no batch yet. Close the journal even if this fails. */
int journal_create(struct journal *journal, struct io *io, uint64_t file_bytes, struct fault *fault);
/* Makes `bytes`, from batch_begin(), durable as the next batch; an empty one also renews the anchor. It may
 * be repeated until journal_advance(). ERR_FULL: the file had to grow and could not; nothing is lost. */
int journal_write(const struct journal *journal, enum frame_kind kind, struct buf *bytes, size_t body_bytes,
                  struct fault *fault);
void journal_advance(struct journal *journal, enum frame_kind kind, size_t body_bytes);
/* Readies the other file for the next generation, making it anew if it is missing or short. It may run
 * beside journal_write(). */
int journal_recycle(struct journal *journal, struct fault *fault);
/* Checks the files, by name, against a copy of the journal's fields from a time when the other file was
 * recycled. Later batches of the same generation do no harm. */
int journal_check(const struct journal *journal, struct fault *fault);
void journal_close(struct journal *journal);

/* What a journal holds. */
struct journal_contents {
    uint64_t sizes[2];
    struct buf bytes[2]; /* Of each file, as far as its newest generation goes. */
    struct chain chains[2];
    const struct batch *base;    /* The newest. */
    const struct chain *first;   /* The generation that has that base. */
    const struct chain *current; /* The same, or the one after it. */
};

/* Opens and reads the files, and changes nothing. `file_bytes` is left for the caller, who decodes the base.
 * Close the journal and free the contents even if this fails. */
int journal_load(struct journal *journal, struct io *io, struct journal_contents *contents,
                 struct fault *fault);
/* Makes sure that what was loaded is on the disk, and not just in its cache (rule J2). */
int journal_settle(const struct journal *journal, const struct journal_contents *contents,
                   struct fault *fault);
void journal_contents_free(struct journal_contents *contents);

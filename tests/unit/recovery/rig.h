/* rig.h: one storage on a simulated machine, with blocking helpers for the tests. */
#pragma once

#include "base/mem.h"
#include "recovery/copies.h"
#include "recovery/offline.h"
#include "tests/world/world.h"

#include <criterion/criterion.h>

#define RIG_SEGMENTS 4
#define RIG_JOURNAL_BYTES (32 * KIB)
#define RIG_LOW_SPACE_BYTES (64 * KIB)
#define RIG_SEAL_MS 50
#define RIG_TIDY_MS 3000  /* Long enough for disk space to come back. */
#define RIG_SCRUB_MS 7000 /* Long enough for one pass of the scrub. */
#define RIG_TIMEOUT_SECONDS 600

#define ID(epoch, position) ((struct log_id){epoch, position})

/* Its global log counts: each record holds the next number, and a dump the latest. */
struct rig {
    struct world *world;
    struct machine *machine;
    struct io *io;
    struct storage_options options;
    struct storage *storage; /* NULL while the machine is down. */
    struct hash_secret secret;
    struct err err; /* Of the last helper that failed. */

    uint64_t count;
    size_t restored; /* Global records at the last start. */
    bool saw_torn;   /* At the last start. */
    bool doubts;     /* A record that on_torn appends is in the log. */

    struct image_draft *draft;        /* Freed when the machine halts. */
    void (*on_turn)(struct rig *rig); /* Before each storage_flush(). */
    void *ctx;
};

/* With a blank disk and no process. */
struct rig *rig_blank(uint64_t seed);
/* With a new storage, open. */
struct rig *rig_new(void);
void rig_free(struct rig *rig);
int rig_create(struct rig *rig);
/* Boots and opens the storage. If that fails, the process has ended. */
int rig_try_start(struct rig *rig);
void rig_start(struct rig *rig);
/* A clean stop. */
void rig_stop(struct rig *rig);
/* Crashes, and starts again. */
void rig_restart(struct rig *rig, enum crash crash);
void rig_run(struct rig *rig, uint64_t ms);
/* Runs until all that was appended is durable, and no longer. */
void rig_sync(struct rig *rig);
/* Fills the journal with global records until all earlier ones are sorted and its old files are free. */
void rig_rotate(struct rig *rig);

void rig_count(struct rig *rig);
void rig_count_padded(struct rig *rig, size_t padding_bytes);

/* Appends to `out` the frame of the record with this id. It sets one of a few keys to a value that depends on
 * the id. */
void frame_add(struct buf *out, struct log_id id);
/* Appends the owner's records at positions `from` to `to`. */
void rig_append(struct rig *rig, uint32_t segment, uint64_t epoch, uint64_t from, uint64_t to);
/* The same as a peer's, after `previous`. */
enum copy_append_result rig_receive(struct rig *rig, uint32_t segment, struct log_id previous, uint64_t epoch,
                                    uint64_t to);
/* These return the error's code, and append to `out`. */
enum err_code rig_read_log(struct rig *rig, uint32_t segment, uint64_t after, uint64_t upto, size_t max_bytes,
                           struct buf *out);
enum err_code rig_read_image(struct rig *rig, uint32_t segment, uint64_t stamp, uint64_t offset,
                             size_t max_bytes, struct buf *out);
/* Asserts that the log has these records, byte for byte. */
void rig_expect_records(struct rig *rig, uint32_t segment, uint64_t epoch, uint64_t from, uint64_t to);
void rig_expect_last(const struct rig *rig, uint32_t segment, struct log_id last);

/* Leaves a finished draft of `source` in `rig->draft`. */
void rig_draft_of(struct rig *rig, struct segment *source, struct log_id upto);
/* The same for the records of one epoch, from 1 to `upto`. */
void rig_draft(struct rig *rig, uint32_t segment, struct log_id upto);
/* Runs until the draft is durable, published or failed. */
enum draft_state rig_await_draft(struct rig *rig);
/* Publishes the draft once it is durable, waits for that, and frees it. */
void rig_publish(struct rig *rig);
void rig_drop_draft(struct rig *rig);
void rig_checkpoint(struct rig *rig, uint32_t segment, struct log_id upto);
/* NULL, with `rig->err` filled, if it fails. */
struct segment *rig_recover(struct rig *rig, uint32_t segment, struct log_id committed,
                            const struct txn_id *aborted, size_t aborted_count);

/* Applies the record with this id. */
void segment_apply(struct segment *segment, struct log_id id);
/* Whether they agree on the keys that frame_add() sets. */
bool segments_agree(const struct rig *rig, struct segment *a, struct segment *b);
/* Asserts that the segment recovers to the records of one epoch, from 1 to `committed`. */
void rig_expect_recovery(struct rig *rig, uint32_t segment, struct log_id committed);

size_t rig_files(const struct rig *rig, const char *ending);
/* The one file with this ending. Borrowed until the disk next changes. */
const char *rig_file(const struct rig *rig, const char *ending);

/* What offline_verify() says of the disk, with no process running. */
struct findings {
    int status;
    struct offline_verify_totals totals;
    size_t notes;
    char file[64]; /* Of the last damage. */
    uint64_t offset;
};
struct findings rig_verify(struct rig *rig);
void rig_write_identity(struct rig *rig);

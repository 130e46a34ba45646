/* copies.h: this node's copies of segments on disk: for each, an image and the log that follows it.
 *
 * Every segment starts with an empty copy. The calls that return at once never touch the disk. Callbacks
 * run on the loop, exactly once unless the io halts first, and never from inside the call. */
#pragma once

#include "partition/capture.h"
#include "recovery/record.h"
#include "recovery/storage.h"

struct copy_summary {
    struct log_id image;  /* The last record that the image includes; {0, 0} without one. */
    struct log_id last;   /* Equals `image` when no record follows it. */
    uint64_t image_bytes; /* 0 without an image. */
    uint64_t image_stamp; /* Tells apart two images at one position; the same in every node's copy of one. */
    uint64_t log_bytes;   /* Of the records after the image. */
    /* A read or the scrub found damage, and logged it. Appends still work. It ends with copy_reset(), or
     * when an image is published at or past what was `last` at that time. */
    bool damaged;
};

/* Borrowed, and always current. */
const struct copy_summary *copy_summary(const struct storage *storage, uint32_t segment);
/* Whether the log has this record, or the image is at or past its position. */
bool copy_holds(const struct storage *storage, uint32_t segment, struct log_id id);
/* The last record of each epoch in the copy, newest first, down to and including the image's (or {0, 0}).
 * Writes at most `max` and returns how many. */
size_t copy_epoch_ends(const struct storage *storage, uint32_t segment, struct log_id *ends, size_t max);

/* Appends the owner's own next record, whose predecessor the copy holds, in place of any at or past its
 * position. Returns its frame, borrowed until the next call on the storage. */
struct slice copy_append_own(struct storage *storage, uint32_t segment, const struct record *record);

enum copy_append_result {
    COPY_APPENDED,  /* The copy now holds them all; `*last` is the last one, or `previous` if none. */
    COPY_GAP,       /* It does not hold `previous`. */
    COPY_STALE,     /* A record would replace one of a higher epoch (rule R3). */
    COPY_MALFORMED, /* Bad frames, positions that do not count up from `previous`, or falling epochs. */
};
/* Appends a peer's record frames that follow `previous`. Those already held are skipped. The log is cut only
 * where a position arrives with a higher epoch. Unless all are appended, nothing changes. */
enum copy_append_result copy_append(struct storage *storage, uint32_t segment, struct log_id previous,
                                    struct slice frames, struct log_id *last);
/* Cuts the log behind this position, which must not lie before the image. */
void copy_discard_after(struct storage *storage, uint32_t segment, uint64_t position);
/* Empties the copy, so that a damaged one can be filled anew. */
void copy_reset(struct storage *storage, uint32_t segment);

/* `err` is NULL on success. ERR_NOT_FOUND: the copy no longer has that. ERR_CORRUPT: it is damaged. */
typedef void copy_read_fn(void *ctx, struct slice bytes, const struct err *err);

/* If every record after position `after` is still in memory, appends the frames of those up to `upto` to
 * `out` and returns true. It stops after the frame that passes `max_bytes`. */
bool copy_read_tail(const struct storage *storage, uint32_t segment, uint64_t after, uint64_t upto,
                    size_t max_bytes, struct buf *out);
/* The same from disk and memory, as the log stands at this call. Every frame is verified. */
void copy_read_log(struct storage *storage, uint32_t segment, uint64_t after, uint64_t upto, size_t max_bytes,
                   copy_read_fn *done, void *ctx);
/* Whole, verified frames of the image with this stamp, from `offset` (0, or where a piece ended): at least
 * one, and about `max_bytes`. */
void copy_read_image(struct storage *storage, uint32_t segment, uint64_t stamp, uint64_t offset,
                     size_t max_bytes, copy_read_fn *done, void *ctx);

/* An image on its way to disk, a temporary file until it is published (rule C1). */
struct image_draft;

enum draft_state {
    DRAFT_OPEN,       /* It takes more. */
    DRAFT_SYNCING,    /* After draft_finish(). */
    DRAFT_DURABLE,    /* It may be published. */
    DRAFT_PUBLISHING, /* After draft_publish(). */
    DRAFT_PUBLISHED,  /* Durably the copy's image; or dropped, because the copy had one further on. */
    DRAFT_FAILED,     /* No room, or received bytes that are no whole image. It has been logged. */
};

/* For the owner, who then adds the chunks of capture_next(). */
struct image_draft *draft_begin(struct storage *storage, uint32_t segment, struct log_id upto,
                                struct capture_totals totals);
void draft_add_chunk(struct image_draft *draft, struct slice chunk);
/* For a replica, who then adds the pieces of copy_read_image(), in order. They are verified. */
struct image_draft *draft_begin_received(struct storage *storage, uint32_t segment);
void draft_add_piece(struct image_draft *draft, struct slice piece);
/* Bytes added and not yet written. Callers keep it low. */
size_t draft_backlog(const struct image_draft *draft);
void draft_finish(struct image_draft *draft);
/* Makes it the copy's image, and drops the older image and the log up to it (rule C2); their disk space
 * comes back within seconds, also on an idle node. If the log disagrees with the image, all of it goes. */
void draft_publish(struct image_draft *draft);
/* Changes only in callbacks of the io, so look once a turn. */
enum draft_state draft_state(const struct image_draft *draft);
/* At any time. Deletes the file, unless publishing has begun: that runs to its end. */
void draft_free(struct image_draft *draft);

struct recovery_request {
    uint32_t segment;
    struct log_id committed;      /* The copy must hold it, and its image must not be past it. */
    const struct txn_id *aborted; /* From the ledger; copied. */
    size_t aborted_count;
    const struct hash_secret *secret; /* Copied. */
    bool urgent;                      /* A client waits. */
    /* Taken; or NULL. An earlier recovery's result, as of a position before which no abort can reach back. If
     * the log still has the records after that, only they are replayed. */
    struct segment *base;
    uint64_t base_position;
    struct segment *into; /* Taken; or NULL. The empty segment to fill, if there is no base to go on from. */
};
/* Takes `segment`, which is NULL if `err` is set. ERR_CORRUPT has also marked the copy as damaged. */
typedef void copy_recover_fn(void *ctx, struct segment *segment, const struct err *err);
/* Builds the segment on a worker: loads the image, undoes the spill, replays the log. Changes no file. */
void copy_recover(struct storage *storage, const struct recovery_request *request, copy_recover_fn *done,
                  void *ctx);

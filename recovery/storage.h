/* storage.h: a node's durable state: the global log's records and its copies of segments, behind one journal.
 *
 * Appends take effect in memory at once, in order, and become durable a batch at a time. A crash keeps a
 * prefix of them, global and segment records alike. copies.h has the calls on segments. A failed flush logs
 * why and stops the node (rule J4). */
#pragma once

#include "base/ids.h"
#include "base/io.h"
#include "base/timings.h"

struct storage;

struct storage_options {
    size_t journal_file_bytes; /* Start-up reads about two of these at most. A larger batch still fits. */
    size_t low_space_bytes;    /* With less than this free, storage_has_room() is false. */
    uint32_t seal_after_ms;    /* Idle time until an empty batch seals the last one (rule J3). */
    uint32_t scrub_bytes_per_second;
};

/* The global log is, to this layer, a sequence of opaque records. */
typedef void storage_emit_fn(void *sink, struct slice record);

struct storage_events {
    /* During storage_open(): each global record, oldest first. */
    int (*restore_global)(void *ctx, struct slice record, struct err *err);
    /* Before journal space is reused: emits records that stand for all those appended so far. */
    void (*dump_global)(void *ctx, storage_emit_fn *emit, void *sink);
    /* During storage_open(), after the last record, if a torn batch was dropped. What the callback appends
     * is durable before the evidence is overwritten, or together with that. */
    void (*on_torn)(void *ctx, struct storage *storage);
};

/* Blocks. Makes empty storage, replacing any unfinished attempt, with one first global record unless that
 * is empty. */
int storage_create(struct io *io, const struct storage_options *options, uint32_t segment_count,
                   struct slice first_global, struct err *err);
/* Blocks. Reads the journal and the state that it continues, but no segment file. ERR_CORRUPT: these are
 * damaged or missing; the text names file and offset. */
int storage_open(struct io *io, const struct storage_options *options, uint32_t segment_count,
                 const struct storage_events *events, void *ctx, struct storage **storage, struct err *err);
/* Blocks. Renames all of the storage's files to "damaged-*", in place of any earlier such set. */
int storage_set_aside(struct io *io, struct err *err);
/* Blocks; after the io has halted. Flushes what is left and seals it, for a clean stop. */
int storage_seal(struct storage *storage, struct err *err);
void storage_free(struct storage *storage);

/* Copies the record. It is never refused: journal space is reserved for these. */
void storage_append_global(struct storage *storage, struct slice record);
/* The record just appended starts no flush of its own before the next tick. */
void storage_put_off(struct storage *storage);

/* All that was appended so far is durable once storage_durable() reaches this number. Both only rise. */
uint64_t storage_ticket(const struct storage *storage);
uint64_t storage_durable(const struct storage *storage);
/* How many batches the journal has flushed since storage_open() began, empty ones and bases included. */
uint64_t storage_flushes(const struct storage *storage);

/* At the end of each turn: starts a flush if there is something to write and none is in flight. */
void storage_flush(struct storage *storage);
void storage_tick(struct storage *storage);

/* False while the disk is nearly full. Callers then add no segment records but aborts and expiries. */
bool storage_has_room(const struct storage *storage);
/* The same before adding this many bytes of records at once: a very large one needs more than the reserve. */
bool storage_has_room_for(const struct storage *storage, size_t bytes);
/* True while so much waits to be flushed or sorted that callers should hold new writes back. */
bool storage_congested(const struct storage *storage);
/* How long the oldest append has waited for its flush, less a fair time for its size; 0 if none waits. */
uint64_t storage_stalled_ms(const struct storage *storage);

struct storage_stats {
    uint64_t free_bytes, reserve_bytes; /* Of the disk, a moment ago. Writes stop below the reserve. */
    uint64_t image_bytes, log_bytes;    /* Of all copies. */
    uint32_t damaged_copies;
    struct timings flushes;
};
struct storage_stats storage_stats(const struct storage *storage);

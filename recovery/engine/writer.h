/* writer.h: gathers entries into batches, and makes them durable one batch at a time (rules J1, J3, J4). */
#pragma once

#include "base/timings.h"
#include "recovery/disk/journal.h"

enum flight_state {
    FLIGHT_NONE,
    FLIGHT_WRITING,
    FLIGHT_REFUSED, /* The file could not grow. The same batch is tried again. */
};

enum base_state {
    BASE_NONE,
    BASE_OFFERED,
    BASE_WRITTEN,
    BASE_SEALED,
};

/* The batch on its way to the disk. */
struct flight {
    struct io_job job;
    enum flight_state state;
    enum frame_kind kind;
    struct buf bytes;
    size_t body_bytes;
    uint64_t ticket;
    uint64_t since_ms; /* When its first entry was added; 0 without one. */
    uint64_t took_us;
    int status;
    struct fault fault;
};

struct writer {
    struct journal journal;
    uint32_t seal_after_ms;

    struct buf open; /* The next batch. */
    uint64_t open_since_ms;
    uint64_t put_off; /* So many of its entries start no flush before the next tick. */
    struct flight flight;
    struct buf base;
    enum base_state base_state;
    uint64_t base_span; /* What this generation's base takes of its file. */

    /* They count entries: sealed <= durable <= ticket. */
    uint64_t ticket, durable, sealed;
    uint64_t seal_at_ms; /* 0 if the last batch needs no seal. */
    bool seal_due;
    uint64_t retry_at_ms; /* Not 0 while a refused batch or base waits. */
    uint64_t flushes;
    struct timings flush_timings;
    bool starved; /* The last write that had to grow the file failed. */
};

/* The caller then loads or creates `writer->journal`. */
void writer_init(struct writer *writer, uint32_t seal_after_ms);
void writer_free(struct writer *writer);

/* Returns the buffer to which the caller appends one entry. */
static inline struct buf *writer_entry(struct writer *writer) {
    if (writer->open_since_ms == 0) writer->open_since_ms = writer->journal.io->now_ms(writer->journal.io);
    writer->ticket++;
    return &writer->open;
}

/* Starts the next batch, if one is due and none is in flight. */
void writer_flush(struct writer *writer);
/* Starts the open batch as its generation's last. None may be in flight. */
void writer_close_generation(struct writer *writer);
/* Takes `base`. `base_state` tells how far it has come. */
void writer_offer_base(struct writer *writer, struct buf *base);
void writer_tick(struct writer *writer);
/* Blocks, while no job runs. Writes the batch in flight, if any, then the open one, even if that is empty. */
int writer_flush_now(struct writer *writer, struct fault *fault);

/* How much of its file the open batch's generation takes, with all that waits to be written. */
uint64_t writer_used_bytes(const struct writer *writer);
uint64_t writer_stalled_ms(const struct writer *writer);

/* real.h: the state that the parts of the real io share. */
#pragma once

#include "base/io_real.h"
#include "base/mem.h"
#include "base/real/pool.h"

#define REAL_READ_BYTES (256 * KIB)

struct real {
    struct io io;
    bool stopped; /* No callback may run any more. */
    int status;

    uv_loop_t loop;
    uv_timer_t ticker;
    uv_prepare_t turn;
    uv_idle_t vigil; /* While it is active, the loop does not sleep. */
    bool turn_wanted;
    struct io_loop_events events;
    void *ctx;
    struct list signals;

    struct mailbox mailbox;
    struct pool journal, workers;

    char *dir;
    int dir_fd; /* Holds the lock. */
    bool read_only;

    struct list listeners, streams, lookups;
    struct secure *secure; /* NULL without TLS. */
    uint64_t descriptor_limit;
    char *read_buffer; /* REAL_READ_BYTES, for whichever stream is read on the loop. */
};

static inline struct real *real_of(struct io *io) {
    return CONTAINER_OF(io, struct real, io);
}

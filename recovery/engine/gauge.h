/* gauge.h: keeps an eye on the disk's free space, from a worker. */
#pragma once

#include "base/io.h"

struct gauge {
    struct io *io;
    uint64_t free_bytes; /* At the last look. */
    uint64_t look_at_ms; /* UINT64_MAX while the job is out. */
    struct io_job job;
    uint64_t seen_bytes; /* The job's. */
};

/* Blocks, for the first look. */
int gauge_start(struct gauge *gauge, struct io *io, struct err *err);
void gauge_tick(struct gauge *gauge);

/* gauge.c: see gauge.h. */
#include "recovery/engine/gauge.h"

#define LOOK_EVERY_MS 200

/* If the system will not say, the last figure stands: a write that fails is dealt with anyway. */
static void look(struct io_job *job) {
    struct gauge *gauge = CONTAINER_OF(job, struct gauge, job);
    uint64_t bytes;
    struct err ignored;
    if (gauge->io->dir_free_bytes(gauge->io, &bytes, &ignored) == 0) gauge->seen_bytes = bytes;
}

static void on_looked(struct io_job *job) {
    struct gauge *gauge = CONTAINER_OF(job, struct gauge, job);
    gauge->free_bytes = gauge->seen_bytes;
    gauge->look_at_ms = gauge->io->now_ms(gauge->io) + LOOK_EVERY_MS;
}

int gauge_start(struct gauge *gauge, struct io *io, struct err *err) {
    *gauge = (struct gauge){.io = io, .job = {.run = look, .done = on_looked}};
    if (io->dir_free_bytes(io, &gauge->seen_bytes, err) != 0) return -1;
    on_looked(&gauge->job);
    return 0;
}

void gauge_tick(struct gauge *gauge) {
    if (gauge->io->now_ms(gauge->io) < gauge->look_at_ms) return;
    gauge->look_at_ms = UINT64_MAX;
    gauge->io->submit(gauge->io, IO_LANE_URGENT, &gauge->job);
}

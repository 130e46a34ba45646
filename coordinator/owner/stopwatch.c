#include "coordinator/owner/stopwatch.h"

#include <stdlib.h>

static bool next_is_replicated(const struct stopwatch *stopwatch, uint64_t covered_csn) {
    return stopwatch->replicated < stopwatch->laps.count &&
           RING_AT(&stopwatch->laps, stopwatch->replicated)->last_csn <= covered_csn;
}

static bool first_is_committed(const struct stopwatch *stopwatch, uint64_t csn) {
    return stopwatch->replicated > 0 && RING_AT(&stopwatch->laps, 0)->last_csn <= csn;
}

void stopwatch_turn(struct stopwatch *stopwatch, struct io *io, uint64_t last_csn, uint64_t covered_csn,
                    struct commit_timings *timings) {
    uint64_t count = last_csn - stopwatch->last_csn;
    if (count == 0 && !next_is_replicated(stopwatch, covered_csn)) return;
    uint64_t now_us = io->now_us(io);
    if (count > 0) *RING_PUSH(&stopwatch->laps) = (struct lap){last_csn, count, now_us};
    stopwatch->last_csn = last_csn;
    for (; next_is_replicated(stopwatch, covered_csn); stopwatch->replicated++) {
        struct lap *lap = RING_AT(&stopwatch->laps, stopwatch->replicated);
        timings_add(&timings->replicate, now_us - lap->stage_began_us, lap->count);
        lap->stage_began_us = now_us;
    }
}

void stopwatch_committed(struct stopwatch *stopwatch, struct io *io, uint64_t csn,
                         struct commit_timings *timings) {
    if (!first_is_committed(stopwatch, csn)) return;
    uint64_t now_us = io->now_us(io);
    for (; first_is_committed(stopwatch, csn); stopwatch->replicated--, RING_POP(&stopwatch->laps)) {
        const struct lap *lap = RING_AT(&stopwatch->laps, 0);
        timings_add(&timings->decide, now_us - lap->stage_began_us, lap->count);
    }
}

void stopwatch_free(struct stopwatch *stopwatch) {
    free(stopwatch->laps.items);
    *stopwatch = (struct stopwatch){0};
}

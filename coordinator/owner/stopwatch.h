/* stopwatch.h: times an owner's pre-commits through the stages of their commit.
 *
 * Those of one turn are timed together, so the cost does not grow with their number. */
#pragma once

#include "base/io.h"
#include "base/ring.h"
#include "base/timings.h"

struct commit_timings {
    struct timings replicate; /* From the end of the pre-commit's turn until it is durable on a quorum. */
    struct timings decide;    /* From then until the ledger shows it as committed. */
};

struct lap {
    uint64_t last_csn, count;
    uint64_t stage_began_us;
};

/* All zeroes is one for a new incarnation. */
struct stopwatch {
    RING(struct lap) laps;
    size_t replicated; /* So many laps at the front are in the second stage. */
    uint64_t last_csn;
};

/* Once a turn, with the latest pre-commit, and the latest that is durable on a quorum. */
void stopwatch_turn(struct stopwatch *stopwatch, struct io *io, uint64_t last_csn, uint64_t covered_csn,
                    struct commit_timings *timings);
void stopwatch_committed(struct stopwatch *stopwatch, struct io *io, uint64_t csn,
                         struct commit_timings *timings);
/* Leaves it all zeroes. */
void stopwatch_free(struct stopwatch *stopwatch);

/* draw.h: random choices in a step. They follow from the node's secret and clock, so a simulation repeats. */
#pragma once

#include "partition/step.h"

struct draw {
    uint64_t state;
};

/* Each call starts another sequence. */
struct draw draw_begin(const struct step *step);
/* `bound` is above 0. */
size_t draw_below(struct draw *draw, size_t bound);
/* `count` different numbers below `bound`, in O(count). The caller frees them. If `count` is `bound` they
 * ascend; it is never more. */
size_t *draw_distinct(struct draw *draw, size_t count, size_t bound);

/* combine.h: works out the union, intersection or difference of inputs that have reached the front. */
#pragma once

#include "base/mem.h"
#include "node/commands/zset/inputs.h"
#include "partition/zset.h"

enum combination {
    COMBINE_UNION,
    COMBINE_INTERSECTION,
    COMBINE_DIFFERENCE
};
enum aggregate {
    AGGREGATE_SUM,
    AGGREGATE_MIN,
    AGGREGATE_MAX
};

struct combined {
    VEC(struct zset_member)
    members; /* In rank order, borrowing from the inputs. The caller frees the array. */
};

/* An input that was not fetched counts as empty. O(n log n) in all the members that were. */
struct combined combine(enum combination combination, enum aggregate aggregate, const struct input *inputs,
                        size_t count);

/* marks.h: for each key, a csn no lower than that of its latest change. A read waits for it (rule T2).
 *
 * Keys share a fixed number of cells, which only ever rise. So a mark costs no allocation and is never
 * removed (rule T3); a shared cell makes a read wait for a commit that is already under way. */
#pragma once

#include "base/mem.h"

#define MARK_CELLS ((size_t)1 << 15)

/* All zeroes is a fresh set. */
struct marks {
    uint64_t cells[MARK_CELLS];
};

/* `csn` is the highest so far. */
static inline void marks_set(struct marks *marks, uint64_t hash, uint64_t csn) {
    marks->cells[hash % MARK_CELLS] = csn;
}

static inline uint64_t marks_get(const struct marks *marks, uint64_t hash) {
    return marks->cells[hash % MARK_CELLS];
}

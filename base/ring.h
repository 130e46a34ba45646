/* ring.h: a first-in, first-out queue of items of one type. All zeroes is an empty queue. */
#pragma once

#include <stddef.h>

#define RING(type)                                                                                           \
    struct {                                                                                                 \
        type *items; /* NOLINT(bugprone-macro-parentheses) */                                                \
        size_t first, count, capacity;                                                                       \
    }

/* Doubles a full queue. */
__attribute__((returns_nonnull)) void *ring_grow(void *items, size_t first, size_t *capacity,
                                                 size_t item_bytes);

/* Item `i`, counted from the oldest. Borrowed until the next push. */
#define RING_AT(ring, i) (&(ring)->items[((ring)->first + (i)) & ((ring)->capacity - 1)])
/* Gives the new, uninitialised item. */
#define RING_PUSH(ring)                                                                                      \
    ((ring)->count == (ring)->capacity                                                                       \
         ? (void)((ring)->items = ring_grow((ring)->items, (ring)->first, &(ring)->capacity,                 \
                                            sizeof(__typeof__(*(ring)->items))))                             \
         : (void)0,                                                                                          \
     RING_AT(ring, (ring)->count++))
/* Drops the oldest item, which must exist. */
#define RING_POP(ring) ((ring)->first = ((ring)->first + 1) & ((ring)->capacity - 1), (void)(ring)->count--)

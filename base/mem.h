/* mem.h: allocation that cannot fail: a node without memory stops, and recovers like any crashed node. */
#pragma once

#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>

#define KIB ((size_t)1024)
#define MIB (1024 * KIB)

__attribute__((returns_nonnull, malloc)) void *mem_alloc(size_t bytes);
__attribute__((returns_nonnull, malloc)) void *mem_zalloc(size_t bytes);
__attribute__((returns_nonnull)) void *mem_realloc(void *old, size_t bytes);
__attribute__((returns_nonnull, malloc)) char *mem_strdup(const char *text);

/* A zeroed object. Release it, like everything here, with free(). */
#define NEW(type) ((type *)mem_zalloc(sizeof(type)))

/* Returns `items`, moved if need be, with room for at least `wanted` items. */
__attribute__((returns_nonnull)) void *mem_grow(void *items, size_t *capacity, size_t wanted,
                                                size_t item_bytes);

/* A growable array; all zeroes is an empty one. VEC_PUSH gives the new, uninitialised item. */
#define VEC(type)                                                                                            \
    struct {                                                                                                 \
        type *items; /* NOLINT(bugprone-macro-parentheses) */                                                \
        size_t count, capacity;                                                                              \
    }
#define VEC_PUSH(vec)                                                                                        \
    ((vec)->count == (vec)->capacity                                                                         \
         ? (void)((vec)->items = mem_grow((vec)->items, &(vec)->capacity, (vec)->count + 1,                  \
                                          sizeof(__typeof__(*(vec)->items))))                                \
         : (void)0,                                                                                          \
     &(vec)->items[(vec)->count++])
#define VEC_FREE(vec) (free((vec)->items), (vec)->items = NULL, (void)((vec)->count = (vec)->capacity = 0))

static inline uint64_t min_u64(uint64_t a, uint64_t b) {
    return a < b ? a : b;
}

static inline uint64_t max_u64(uint64_t a, uint64_t b) {
    return a > b ? a : b;
}

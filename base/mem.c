#include "base/mem.h"

#include "base/heap.h"

#include <stdio.h>
#include <string.h>
#include <sys/mman.h>

#define HUGE_FROM_BYTES (4 * MIB)
#define PAGE_BYTES (4 * KIB)

/* Filling a large buffer a small page at a time costs several times the copy, and can outlast a lease. */
static void prefer_huge_pages(char *memory, size_t bytes) {
    size_t into_page = (uintptr_t)memory % PAGE_BYTES;
    (void)madvise(memory - into_page, bytes + into_page, MADV_HUGEPAGE);
}

static void *granted(void *memory, size_t bytes) {
    if (memory != NULL && bytes >= HUGE_FROM_BYTES) prefer_huge_pages(memory, bytes);
    if (memory != NULL) return memory;
    (void)fprintf(stderr,
                  "redoubt: out of memory (asked for %zu bytes). Committed data is safe; give the node "
                  "more memory and restart it.\n",
                  bytes);
    abort();
}

void *mem_alloc(size_t bytes) {
    return granted(malloc(bytes ? bytes : 1), bytes);
}

void *mem_zalloc(size_t bytes) {
    return granted(calloc(1, bytes ? bytes : 1), bytes);
}

void *mem_realloc(void *old, size_t bytes) {
    return granted(realloc(old, bytes ? bytes : 1), bytes);
}

char *mem_strdup(const char *text) {
    size_t bytes = strlen(text) + 1;
    return memcpy(mem_alloc(bytes), text, bytes);
}

void *mem_grow(void *items, size_t *capacity, size_t wanted, size_t item_bytes) {
    if (items != NULL && wanted <= *capacity) return items;
    *capacity = max_u64(max_u64(wanted, *capacity * 2), 4);
    size_t bytes = *capacity * item_bytes;
    return granted(heap_resize_buffer(items, bytes), bytes);
}

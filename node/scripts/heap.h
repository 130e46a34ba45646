/* heap.h: the memory of one Lua interpreter, which can be freed whole without visiting its objects. */
#pragma once

#include "base/list.h"

#define HEAP_GRAIN_BYTES 16
#define HEAP_SMALL_BYTES 512

struct heap {
    size_t bytes;         /* Taken from the system. */
    size_t largest_bytes; /* Of any block so far. */
    struct list regions;
    char *spare, *spare_end;
    void *free_blocks[HEAP_SMALL_BYTES / HEAP_GRAIN_BYTES + 1]; /* By size in grains. */
};

void heap_init(struct heap *heap);
void heap_free(struct heap *heap);
/* Like realloc(), but the caller knows the old size. A size of 0 stands for no block. */
void *heap_resize(struct heap *heap, void *block, size_t old_bytes, size_t new_bytes);

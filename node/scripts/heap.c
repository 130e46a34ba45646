#include "node/scripts/heap.h"

#include "base/mem.h"

#include <string.h>

#define CHUNK_BYTES (16 * KIB)

/* A region is its link, and then one large block or a chunk of small ones. */
static void *resize_region(struct heap *heap, void *block, size_t old_bytes, size_t new_bytes) {
    struct list *link = block != NULL ? (struct list *)block - 1 : NULL;
    if (link != NULL) list_remove(link);
    heap->bytes += new_bytes - old_bytes;
    if (new_bytes == 0) {
        free(link);
        return NULL;
    }
    link = mem_realloc(link, sizeof *link + new_bytes);
    list_push(&heap->regions, link);
    return link + 1;
}

static size_t grains_for(size_t bytes) {
    return (bytes + HEAP_GRAIN_BYTES - 1) / HEAP_GRAIN_BYTES;
}

static void *take_block(struct heap *heap, size_t bytes) {
    if (bytes > HEAP_SMALL_BYTES) return resize_region(heap, NULL, 0, bytes);
    size_t grains = grains_for(bytes);
    void **block = heap->free_blocks[grains];
    if (block != NULL) {
        heap->free_blocks[grains] = *block;
        return block;
    }
    if ((size_t)(heap->spare_end - heap->spare) < grains * HEAP_GRAIN_BYTES) {
        heap->spare = resize_region(heap, NULL, 0, CHUNK_BYTES);
        heap->spare_end = heap->spare + CHUNK_BYTES;
    }
    void *fresh = heap->spare;
    heap->spare += grains * HEAP_GRAIN_BYTES;
    return fresh;
}

static void give_block(struct heap *heap, void *block, size_t bytes) {
    if (bytes > HEAP_SMALL_BYTES) {
        resize_region(heap, block, bytes, 0);
        return;
    }
    *(void **)block = heap->free_blocks[grains_for(bytes)];
    heap->free_blocks[grains_for(bytes)] = block;
}

void *heap_resize(struct heap *heap, void *block, size_t old_bytes, size_t new_bytes) {
    heap->largest_bytes = max_u64(heap->largest_bytes, new_bytes);
    if (min_u64(old_bytes, new_bytes) > HEAP_SMALL_BYTES) {
        return resize_region(heap, block, old_bytes, new_bytes);
    }
    void *moved = new_bytes > 0 ? take_block(heap, new_bytes) : NULL;
    if (block == NULL) return moved;
    if (moved != NULL) memcpy(moved, block, min_u64(old_bytes, new_bytes));
    give_block(heap, block, old_bytes);
    return moved;
}

void heap_init(struct heap *heap) {
    *heap = (struct heap){0};
    list_init(&heap->regions);
}

void heap_free(struct heap *heap) {
    LIST_EACH(link, &heap->regions) free(link);
    heap_init(heap);
}

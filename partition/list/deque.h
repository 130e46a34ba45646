/* deque.h: a large list, as an array of blocks with room at both ends. Private to partition/list/. */
#pragma once

#include "base/mem.h"
#include "partition/list_value.h"

#define LIST_BLOCK_BYTES (4 * KIB)

static inline bool fits_one_block(size_t count, size_t bytes) {
    return count <= LIST_BLOCK_ITEMS && bytes <= LIST_BLOCK_BYTES;
}

/* Packed items: at least one, and either exactly one or no more than fit. */
struct block {
    char *data;
    uint32_t bytes, count;
};

static inline struct slice block_items(const struct block *block) {
    return (struct slice){block->data, block->bytes};
}

struct deque {
    size_t count, bytes;  /* Of all blocks together. */
    struct block *blocks; /* Somewhere in `room`. */
    size_t block_count;
    struct block *room;
    size_t capacity;
};

/* Copies the items. */
struct deque *deque_new(struct slice packed);
/* Frees up to `budget` blocks and returns how many. If that is fewer, the deque itself is gone too. */
size_t deque_dismantle(struct deque *deque, size_t budget);

/* The block that holds item `*index`, which becomes the index within it. For the list's length: block_count.
 */
size_t deque_find(const struct deque *deque, size_t *index);
/* Appends `count` items from `index` on, packed. */
void deque_copy(const struct deque *deque, size_t index, size_t count, struct buf *out);
/* As list_splice() describes. */
void deque_splice(struct deque *deque, size_t index, size_t removed, struct slice added);

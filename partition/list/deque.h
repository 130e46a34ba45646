/* deque.h: a large list, as blocks of packed items. Private to partition/list/.
 *
 * A block has at least one item, and either exactly one or no more than fit. */
#pragma once

#include "partition/blocks.h"
#include "partition/list_value.h"

#define LIST_BLOCK_BYTES (4 * KIB)

static inline bool fits_one_block(size_t count, size_t bytes) {
    return count <= LIST_BLOCK_ITEMS && bytes <= LIST_BLOCK_BYTES;
}

/* Copies the items. */
struct deque *deque_new(struct slice packed);

/* The block that holds item `*index`, which becomes the index within it. For the list's length: block_count.
 */
size_t deque_find(const struct deque *deque, size_t *index);
/* Appends `count` items from `index` on, packed. */
void deque_copy(const struct deque *deque, size_t index, size_t count, struct buf *out);
/* As list_splice() describes. */
void deque_splice(struct deque *deque, size_t index, size_t removed, struct slice added);

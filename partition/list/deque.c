/* D1. No two neighbouring blocks would fit into one, so blocks are half full on average. */
#include "partition/list/deque.h"

size_t deque_find(const struct deque *deque, size_t *index) {
    size_t at = 0;
    if (*index < deque->count / 2) {
        for (; *index >= deque_block(deque, at)->count; at++) *index -= deque_block(deque, at)->count;
        return at;
    }
    size_t first = deque->count;
    for (at = deque->block_count; first > *index;) first -= deque_block(deque, --at)->count;
    *index -= first;
    return at;
}

/* Makes a block start at `index`, and returns that block. */
static size_t cut(struct deque *deque, size_t index) {
    size_t at = deque_find(deque, &index);
    if (index == 0) return at;
    deque_open_gap(deque, at + 1, 1);
    struct block *block = deque_block(deque, at);
    struct block *next = deque_block(deque, at + 1);
    *next = block_new(packed_skip(block_items(block), index), block->count - index);
    block->count -= next->count;
    block->bytes -= next->bytes;
    block->data = mem_realloc(block->data, block->bytes);
    return at + 1;
}

/* Takes as many items off `*rest`, which has some, as make one block. */
static struct slice take_block(struct slice *rest, size_t *count) {
    struct slice all = *rest;
    struct slice ahead = all;
    struct slice item;
    for (*count = 0; packed_next(&ahead, &item); ++*count) {
        if (*count > 0 && !fits_one_block(*count + 1, all.len - ahead.len)) break;
        *rest = ahead;
    }
    return (struct slice){all.data, all.len - rest->len};
}

/* Returns how many blocks the items made. */
static size_t insert_blocks(struct deque *deque, size_t at, struct slice packed) {
    size_t width = 0;
    size_t count = 0;
    for (struct slice rest = packed; rest.len > 0; width++) take_block(&rest, &count);
    if (width > 0) deque_open_gap(deque, at, width);
    deque->bytes += packed.len;
    while (packed.len > 0) {
        struct slice items = take_block(&packed, &count);
        *deque_block(deque, at++) = block_new(items, count);
        deque->count += count;
    }
    return width;
}

/* Joins block `at` to the one before it, if there are both and they fit (D1). */
static void join(struct deque *deque, size_t at) {
    if (at == 0 || at >= deque->block_count) return;
    struct block *left = deque_block(deque, at - 1);
    struct block right = *deque_block(deque, at);
    if (!fits_one_block((size_t)left->count + right.count, (size_t)left->bytes + right.bytes)) return;
    left->data = mem_realloc(left->data, (size_t)left->bytes + right.bytes);
    memcpy(left->data + left->bytes, right.data, right.bytes);
    left->bytes += right.bytes;
    left->count += right.count;
    free(right.data);
    deque_close_gap(deque, at, 1);
}

void deque_splice(struct deque *deque, size_t index, size_t removed, struct slice added) {
    size_t from = cut(deque, index);
    if (removed > 0) deque_remove_blocks(deque, from, cut(deque, index + removed));
    size_t to = from + insert_blocks(deque, from, added);
    /* Both sides of the blocks that were cut, from the right so that the numbers stay good. */
    join(deque, to + 1);
    if (to > from) join(deque, to);
    join(deque, from);
    if (from > 0) join(deque, from - 1);
}

void deque_copy(const struct deque *deque, size_t index, size_t count, struct buf *out) {
    if (count == 0) return;
    for (size_t at = deque_find(deque, &index); count > 0; at++) {
        const struct block *block = deque_block(deque, at);
        struct slice items = packed_skip(block_items(block), index);
        size_t available = block->count - index;
        if (count < available) items.len -= packed_skip(items, count).len;
        buf_add_slice(out, items);
        count -= min_u64(count, available);
        index = 0;
    }
}

struct deque *deque_new(struct slice packed) {
    struct deque *deque = NEW(struct deque);
    deque_init(deque);
    insert_blocks(deque, 0, packed);
    return deque;
}

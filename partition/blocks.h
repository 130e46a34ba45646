/* blocks.h: an array of blocks with room at both ends, which holds a large list or a stream. Private to
 * partition/. The type decides what the bytes of a block mean. */
#pragma once

#include "base/mem.h"
#include "base/slice.h"

struct block {
    char *data;
    uint32_t bytes, count;
};

static inline struct slice block_items(const struct block *block) {
    return (struct slice){block->data, block->bytes};
}

/* Copies the bytes. */
struct block block_new(struct slice bytes, size_t count);

/* `room` is cut into pages. Each is a ring, so all its blocks shift at once when it is turned. */
#define DEQUE_PAGE_BLOCKS 512

struct deque {
    size_t count, bytes;       /* Of all blocks together. Whoever fills or changes a block keeps them. */
    size_t first, block_count; /* The places in use. */
    struct block *room;
    size_t capacity;
    uint16_t *turns; /* For each page, the slot of its first place. Part of the allocation of `room`. */
};

static inline struct block *deque_place(const struct deque *deque, size_t place) {
    size_t page = place / DEQUE_PAGE_BLOCKS;
    return &deque->room[page * DEQUE_PAGE_BLOCKS + (place + deque->turns[page]) % DEQUE_PAGE_BLOCKS];
}

/* Valid until a gap opens or closes. The next block need not follow it in memory. */
static inline struct block *deque_block(const struct deque *deque, size_t at) {
    return deque_place(deque, deque->first + at);
}

/* Makes an empty one. It must be at the start of an allocation, which deque_dismantle() frees. */
void deque_init(struct deque *deque);
/* Frees up to `budget` blocks and returns how many. If that is fewer, the deque itself is gone too. */
size_t deque_dismantle(struct deque *deque, size_t budget);

/* These move whichever side is shorter, which makes them O(1) at the ends. Elsewhere they copy two pages at
 * most, and `width` blocks of each page between them. */

/* Makes room for `width` blocks from `at` on, which the caller fills. */
void deque_open_gap(struct deque *deque, size_t at, size_t width);
/* Forgets `width` blocks from `at` on, whose contents the caller has seen to. */
void deque_close_gap(struct deque *deque, size_t at, size_t width);
/* Frees the blocks from `from` to just before `to`, and takes them off the totals. */
void deque_remove_blocks(struct deque *deque, size_t from, size_t to);

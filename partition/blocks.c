#include "partition/blocks.h"

#define SPARE_BLOCKS 4

struct block block_new(struct slice bytes, size_t count) {
    return (struct block){memcpy(mem_alloc(bytes.len), bytes.data, bytes.len), (uint32_t)bytes.len,
                          (uint32_t)count};
}

/* Moves the blocks to the middle of a new array, in which `extra` more fit on either side. */
static void recentre(struct deque *deque, size_t extra) {
    size_t margin = deque->block_count / 2 + extra + SPARE_BLOCKS;
    deque->capacity = deque->block_count + 2 * margin;
    struct block *room = mem_alloc(deque->capacity * sizeof *room);
    if (deque->block_count > 0) memcpy(room + margin, deque->blocks, deque->block_count * sizeof *room);
    free(deque->room);
    deque->room = room;
    deque->blocks = room + margin;
}

void deque_open_gap(struct deque *deque, size_t at, size_t width) {
    size_t after = deque->block_count - at;
    size_t room_before = (size_t)(deque->blocks - deque->room);
    size_t room_after = deque->capacity - room_before - deque->block_count;
    if ((at < after ? room_before : room_after) < width) recentre(deque, width);
    if (at < after) {
        deque->blocks = memmove(deque->blocks - width, deque->blocks, at * sizeof(struct block));
    } else {
        memmove(deque->blocks + at + width, deque->blocks + at, after * sizeof(struct block));
    }
    deque->block_count += width;
}

void deque_close_gap(struct deque *deque, size_t at, size_t width) {
    if (width == 0) return;
    size_t after = deque->block_count - at - width;
    if (at < after) {
        deque->blocks = memmove(deque->blocks + width, deque->blocks, at * sizeof(struct block));
    } else {
        memmove(deque->blocks + at, deque->blocks + at + width, after * sizeof(struct block));
    }
    deque->block_count -= width;
    if (deque->capacity > 8 * (deque->block_count + SPARE_BLOCKS)) recentre(deque, 0);
}

void deque_remove_blocks(struct deque *deque, size_t from, size_t to) {
    for (size_t at = from; at < to; at++) {
        deque->count -= deque->blocks[at].count;
        deque->bytes -= deque->blocks[at].bytes;
        free(deque->blocks[at].data);
    }
    deque_close_gap(deque, from, to - from);
}

void deque_init(struct deque *deque) {
    *deque = (struct deque){0};
    recentre(deque, 0);
}

size_t deque_dismantle(struct deque *deque, size_t budget) {
    size_t freed = 0;
    for (; freed < budget && deque->block_count > 0; freed++) free(deque->blocks[--deque->block_count].data);
    if (freed < budget) {
        free(deque->room);
        free(deque);
    }
    return freed;
}

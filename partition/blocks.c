#include "partition/blocks.h"

#define SPARE_BLOCKS 4

struct block block_new(struct slice bytes, size_t count) {
    return (struct block){memcpy(mem_alloc(bytes.len), bytes.data, bytes.len), (uint32_t)bytes.len,
                          (uint32_t)count};
}

/* Moves the blocks to the middle of a new array, in which `extra` more fit on either side. */
static void recentre(struct deque *deque, size_t extra) {
    size_t margin = deque->block_count / 2 + extra + SPARE_BLOCKS;
    size_t capacity = deque->block_count + 2 * margin;
    size_t turns_bytes = (capacity / DEQUE_PAGE_BLOCKS + 1) * sizeof *deque->turns;
    struct block *room = mem_alloc(capacity * sizeof *room + turns_bytes);
    for (size_t at = 0; at < deque->block_count; at++) room[margin + at] = *deque_block(deque, at);
    free(deque->room);
    deque->room = room;
    deque->capacity = capacity;
    deque->turns = memset(room + capacity, 0, turns_bytes);
    deque->first = margin;
}

static void turn_page(struct deque *deque, size_t page, size_t by) {
    deque->turns[page] = (uint16_t)((deque->turns[page] + by) % DEQUE_PAGE_BLOCKS);
}

/* These two fill the places from `low` to just before `high` with the blocks that lie `width` places away. A
 * page that is filled whole is turned, and then lacks only `width` blocks of its neighbour's. */

static void shift_down(struct deque *deque, size_t low, size_t high, size_t width) {
    for (; low < high; low++) {
        if (low % DEQUE_PAGE_BLOCKS == 0 && high - low >= DEQUE_PAGE_BLOCKS && width < DEQUE_PAGE_BLOCKS) {
            turn_page(deque, low / DEQUE_PAGE_BLOCKS, width);
            low += DEQUE_PAGE_BLOCKS - width;
        }
        *deque_place(deque, low) = *deque_place(deque, low + width);
    }
}

static void shift_up(struct deque *deque, size_t low, size_t high, size_t width) {
    for (; low < high; high--) {
        if (high % DEQUE_PAGE_BLOCKS == 0 && high - low >= DEQUE_PAGE_BLOCKS && width < DEQUE_PAGE_BLOCKS) {
            turn_page(deque, high / DEQUE_PAGE_BLOCKS - 1, DEQUE_PAGE_BLOCKS - width);
            high -= DEQUE_PAGE_BLOCKS - width;
        }
        *deque_place(deque, high - 1) = *deque_place(deque, high - 1 - width);
    }
}

void deque_open_gap(struct deque *deque, size_t at, size_t width) {
    if (width == 0) return;
    size_t after = deque->block_count - at;
    size_t room_after = deque->capacity - deque->first - deque->block_count;
    if ((at < after ? deque->first : room_after) < width) recentre(deque, width);
    if (at < after) {
        deque->first -= width;
        shift_down(deque, deque->first, deque->first + at, width);
    } else {
        shift_up(deque, deque->first + at + width, deque->first + at + width + after, width);
    }
    deque->block_count += width;
}

void deque_close_gap(struct deque *deque, size_t at, size_t width) {
    if (width == 0) return;
    size_t after = deque->block_count - at - width;
    if (at < after) {
        deque->first += width;
        shift_up(deque, deque->first, deque->first + at, width);
    } else {
        shift_down(deque, deque->first + at, deque->first + at + after, width);
    }
    deque->block_count -= width;
    if (deque->capacity > 8 * (deque->block_count + SPARE_BLOCKS)) recentre(deque, 0);
}

void deque_remove_blocks(struct deque *deque, size_t from, size_t to) {
    for (size_t at = from; at < to; at++) {
        deque->count -= deque_block(deque, at)->count;
        deque->bytes -= deque_block(deque, at)->bytes;
        free(deque_block(deque, at)->data);
    }
    deque_close_gap(deque, from, to - from);
}

void deque_init(struct deque *deque) {
    *deque = (struct deque){0};
    recentre(deque, 0);
}

size_t deque_dismantle(struct deque *deque, size_t budget) {
    size_t freed = 0;
    for (; freed < budget && deque->block_count > 0; freed++)
        free(deque_block(deque, --deque->block_count)->data);
    if (freed < budget) {
        free(deque->room);
        free(deque);
    }
    return freed;
}

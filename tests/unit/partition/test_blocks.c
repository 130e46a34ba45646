#include "tests/unit/partition/bench.h"

#include "partition/blocks.h"

TestSuite(blocks, .timeout = 300);

/* A block's `count` serves as its name. */
static void open_numbered(struct deque *deque, size_t at, size_t width, uint32_t first) {
    deque_open_gap(deque, at, width);
    for (uint32_t i = 0; i < width; i++) *deque_block(deque, at + i) = (struct block){.count = first + i};
}

static struct deque *numbered_deque(size_t count) {
    struct deque *deque = NEW(struct deque);
    deque_init(deque);
    open_numbered(deque, 0, count, 0);
    return deque;
}

Test(blocks, a_gap_in_the_middle_moves_few_blocks) {
    struct deque *deque = numbered_deque(200000);
    struct block *before = mem_alloc(deque->capacity * sizeof *before);
    for (size_t i = 0; i < 4; i++) {
        memcpy(before, deque->room, deque->capacity * sizeof *before);
        size_t at = i < 2 ? 90000 : 110000;
        if (i % 2 == 0) {
            open_numbered(deque, at, 1, 0);
        } else {
            deque_close_gap(deque, at, 1);
        }
        size_t moved = 0;
        for (size_t slot = 0; slot < deque->capacity; slot++) {
            moved += memcmp(&before[slot], &deque->room[slot], sizeof *before) != 0;
        }
        cr_assert_lt(moved, 2000);
    }
    free(before);
    deque_dismantle(deque, SIZE_MAX);
}

Test(blocks, gaps_of_any_width_agree_with_a_plain_array) {
    enum {
        MOST = 12000
    };
    uint32_t *model = mem_alloc(MOST * sizeof *model);
    struct deque *deque = numbered_deque(0);
    uint64_t random = 1;
    uint32_t next = 0;
    for (size_t round = 0, count = 0; round < 4000; round++) {
        size_t width = draw(&random, draw(&random, 8) == 0 ? 1200 : 4);
        size_t at = draw(&random, 4) == 0 ? draw(&random, 2) * count : draw(&random, count + 1);
        if (draw(&random, 4) < (round / 1000 % 2 == 0 ? 3 : 1)) {
            width = min_u64(width, MOST - count);
            open_numbered(deque, at, width, next);
            memmove(model + at + width, model + at, (count - at) * sizeof *model);
            for (size_t i = 0; i < width; i++) model[at + i] = next++;
            count += width;
        } else {
            width = min_u64(width, count);
            at = min_u64(at, count - width);
            deque_close_gap(deque, at, width);
            count -= width;
            memmove(model + at, model + at + width, (count - at) * sizeof *model);
        }
        size_t same = 0;
        while (same < count && deque_block(deque, same)->count == model[same]) same++;
        cr_assert(same == count && deque->block_count == count, "round %zu", round);
    }
    free(model);
    deque_dismantle(deque, SIZE_MAX);
}

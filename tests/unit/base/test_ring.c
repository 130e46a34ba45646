#include "tests/unit/base/suite.h"

#include "base/ring.h"

TestSuite(ring, .timeout = SUITE_TIMEOUT_SECONDS);

/* Its size is no power of two, so a copy that confuses items with bytes shows. */
struct item {
    size_t number, square, cube;
};

typedef RING(struct item) queue;

static void push(queue *ring, size_t number) {
    *RING_PUSH(ring) = (struct item){number, number * number, number * number * number};
}

static void expect_run(const queue *ring, size_t oldest, size_t count) {
    cr_assert_eq(ring->count, count);
    for (size_t i = 0, number = oldest; i < count; i++, number++) {
        const struct item *item = RING_AT(ring, i);
        if (item->number != number || item->cube != item->square * number) cr_assert_fail("item %zu", i);
    }
}

Test(ring, items_leave_in_the_order_in_which_they_came) {
    queue ring = {0};
    for (size_t i = 0; i < 100; i++) push(&ring, i);
    for (size_t i = 0; i < 100; i++) {
        expect_run(&ring, i, 100 - i);
        RING_POP(&ring);
    }
    cr_assert_eq(ring.count, 0);
    free(ring.items);
}

Test(ring, growing_keeps_the_order_wherever_the_oldest_item_is) {
    for (size_t popped = 0; popped <= 40; popped++) {
        queue ring = {0};
        for (size_t i = 0; i < popped; i++) {
            push(&ring, i);
            RING_POP(&ring);
        }
        for (size_t i = 0; i < 70; i++) {
            push(&ring, popped + i);
            expect_run(&ring, popped, i + 1);
        }
        free(ring.items);
    }
}

Test(ring, a_queue_of_steady_length_reuses_its_memory) {
    queue ring = {0};
    for (size_t i = 0; i < 10; i++) push(&ring, i);
    size_t capacity = ring.capacity;
    for (size_t i = 10; i < 1000; i++) {
        push(&ring, i);
        RING_POP(&ring);
    }
    expect_run(&ring, 990, 10);
    cr_assert_eq(ring.capacity, capacity);
    free(ring.items);
}

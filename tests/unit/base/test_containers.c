#include "tests/unit/base/suite.h"

#include "base/buf.h"
#include "base/idmap.h"
#include "base/list.h"
#include "base/ring.h"

TestSuite(containers, .timeout = SUITE_TIMEOUT_SECONDS);

Test(containers, a_buffer_keeps_its_contents_as_it_grows) {
    struct buf buf = {0};
    for (int i = 0; i < 10000; i++) buf_printf(&buf, "%04d", i);
    cr_assert_eq(buf.len, 40000);
    expect_text((struct slice){buf.data, 12}, "000000010002");
    cr_assert_str_eq(buf.data + buf.len - 8, "99989999");
    buf_free(&buf);
}

Test(containers, dropping_the_front_of_a_buffer_leaves_the_rest) {
    struct buf buf = {0};
    buf_add_slice(&buf, SLICE("headtail"));
    buf_drop_front(&buf, 4);
    expect_text(buf_slice(&buf), "tail");
    buf_drop_front(&buf, 4);
    cr_assert_eq(buf.len, 0);
    buf_free(&buf);
}

Test(containers, a_cleared_buffer_keeps_small_memory_and_returns_large) {
    struct buf buf = {0};
    buf_reserve(&buf, KIB);
    buf_clear(&buf);
    cr_assert_geq(buf.capacity, KIB);
    buf_reserve(&buf, MIB);
    buf_clear(&buf);
    cr_assert_eq(buf.capacity, 0);
}

Test(containers, a_vector_keeps_its_items_as_it_grows) {
    VEC(size_t) numbers = {0};
    for (size_t i = 0; i < 1000; i++) *VEC_PUSH(&numbers) = i;
    for (size_t i = 0; i < 1000; i++) cr_assert_eq(numbers.items[i], i);
    free(numbers.items);
}

Test(containers, a_ring_keeps_its_order_when_it_grows_while_wrapped) {
    RING(size_t) ring = {0};
    size_t popped = 0;
    for (size_t i = 0; i < 1000; i++) {
        *RING_PUSH(&ring) = i;
        if (i % 3 != 0) continue;
        cr_assert_eq(*RING_AT(&ring, 0), popped++);
        RING_POP(&ring);
    }
    for (size_t i = 0; i < ring.count; i++) cr_assert_eq(*RING_AT(&ring, i), popped + i);
    free(ring.items);
}

Test(containers, a_list_keeps_its_order_through_removals_and_moves) {
    struct list links[6];
    struct list first;
    struct list second;
    list_init(&first);
    list_init(&second);
    for (size_t i = 0; i < COUNT_OF(links); i++) list_push(i < 3 ? &first : &second, &links[i]);
    list_move_all(&first, &second);
    LIST_EACH(link, &first) {
        if ((link - links) % 2 == 0) list_remove(link);
    }
    for (size_t i = 1; i < COUNT_OF(links); i += 2) cr_assert_eq(list_pop(&first), &links[i]);
    cr_assert_null(list_pop(&first));
    cr_assert(list_empty(&second));
}

Test(containers, a_map_agrees_with_an_array_under_random_changes) {
    enum {
        KEYS = 300
    };
    char values[KEYS];
    bool present[KEYS] = {0};
    struct idmap map = {0};
    uint64_t state = 1;
    for (int step = 0; step < 3000; step++) {
        state = state * 6364136223846793005ULL + 1442695040888963407ULL;
        size_t key = (state >> 33) % KEYS;
        present[key] = state >> 63;
        if (present[key]) {
            idmap_put(&map, key / 7, key % 7, &values[key]);
        } else {
            idmap_remove(&map, key / 7, key % 7);
        }
        size_t wrong = 0;
        for (size_t i = 0; i < KEYS; i++)
            wrong += idmap_get(&map, i / 7, i % 7) != (present[i] ? &values[i] : NULL);
        cr_assert_eq(wrong, 0, "at step %d", step);
    }
    idmap_free(&map);
}

Test(containers, a_map_shrinks_when_most_keys_go_and_keeps_the_rest) {
    struct idmap map = {0};
    for (uint64_t i = 0; i < 50000; i++) idmap_put(&map, 1, i, &map);
    size_t full_capacity = map.capacity;
    for (uint64_t i = 10; i < 50000; i++) idmap_remove(&map, 1, i);
    cr_assert_lt(map.capacity, full_capacity);
    cr_assert_eq(map.count, 10);
    for (uint64_t i = 0; i < 10; i++) cr_assert_not_null(idmap_get(&map, 1, i));
    idmap_free(&map);
}

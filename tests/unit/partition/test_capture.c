#include "tests/unit/partition/bench.h"

TestSuite(capture, .timeout = 120);

static struct bench finish_and_restore(image *chunks, const struct bench *source) {
    image_take_rest(chunks, source->segment);
    struct bench restored = image_restore(chunks, 2);
    image_free(chunks);
    return restored;
}

Test(capture, an_image_shows_the_start_although_every_key_changes_meanwhile) {
    struct bench bench = bench_new(1);
    bench_fill(&bench, 2000, 50);
    image chunks = {0};
    cr_assert_eq(capture_begin(bench.segment).keys, 2000);
    for (size_t i = 0; i < 2000; i += 4) {
        if (i % 100 == 0 && i < 1000) cr_assert(image_take_chunk(&chunks, bench.segment, 500));
        bench_put(&bench, KEY(i), "new", NO_DEADLINE);
        bench_delete(&bench, KEY(i + 1));
        bench_append(&bench, KEY(i + 2), "er");
        bench_set_deadline(&bench, KEY(i + 3), 60);
        for (size_t j = 0; j < 8; j++) bench_put(&bench, KEY(2000 + 2 * i + j), "added", NO_DEADLINE);
    }
    struct bench restored = finish_and_restore(&chunks, &bench);
    cr_assert_not(capture_under_way(bench.segment));
    size_t right = 0;
    for (size_t i = 0; i < 2000; i++) right += bench_holds(&restored, KEY(i), "old", 50);
    cr_assert_eq(right, 2000);
    cr_assert_eq(bench_count(&restored), 2000);
    bench_free(&restored);
    bench_free(&bench);
}

Test(capture, the_spill_takes_back_unprepared_and_aborted_transactions_only) {
    struct bench unprepared = bench_new(1);
    bench_fill(&unprepared, 3, NO_DEADLINE);
    struct bench aborted = bench_join(&unprepared);
    struct bench committed = bench_join(&unprepared);
    bench_append(&unprepared, KEY(0), "er");
    bench_delete(&aborted, KEY(1));
    bench_put(&committed, KEY(2), "new", NO_DEADLINE);
    changes_mark_prepared(aborted.changes, (struct txn_id){9, 1});
    changes_mark_prepared(committed.changes, (struct txn_id){9, 2});

    cr_assert_eq(capture_begin(unprepared.segment).spilled_transactions, 3);
    struct bench restored = finish_and_restore(&(image){0}, &unprepared);
    cr_assert(bench_holds(&restored, KEY(0), "old", NO_DEADLINE));
    cr_assert(bench_holds(&restored, KEY(1), "old", NO_DEADLINE));
    cr_assert(bench_holds(&restored, KEY(2), "new", NO_DEADLINE));
    bench_leave(&aborted);
    bench_leave(&committed);
    bench_free(&restored);
    bench_free(&unprepared);
}

Test(capture, chunks_keep_to_the_budget_also_after_a_burst_of_writes) {
    struct bench bench = bench_new(1);
    char large[2000] = {0};
    memset(large, 'x', sizeof large - 1);
    for (size_t i = 0; i < 200; i++) bench_put(&bench, KEY(i), large, NO_DEADLINE);
    changes_keep(bench.changes);
    capture_begin(bench.segment);
    for (size_t i = 0; i < 100; i++) bench_delete(&bench, KEY(i));
    image chunks = {0};
    image_take_rest(&chunks, bench.segment);
    for (size_t i = 0; i < chunks.count; i++) cr_assert_lt(chunks.items[i].len, 2 * sizeof large);
    image_free(&chunks);
    bench_free(&bench);
}

Test(capture, an_empty_segment_has_an_image) {
    struct bench bench = bench_new(1);
    cr_assert_eq(capture_begin(bench.segment).keys, 0);
    struct bench restored = finish_and_restore(&(image){0}, &bench);
    cr_assert_eq(bench_count(&restored), 0);
    bench_free(&restored);
    bench_free(&bench);
}

Test(capture, a_segment_can_be_freed_in_the_middle) {
    struct bench bench = bench_new(1);
    bench_fill(&bench, 100, NO_DEADLINE);
    capture_begin(bench.segment);
    bench_delete(&bench, KEY(1));
    cr_assert(capture_under_way(bench.segment));
    bench_free(&bench);
}

static bool always_aborted(void *ctx, struct txn_id id) {
    (void)ctx;
    (void)id;
    return true;
}

static enum err_code restore_from(struct slice chunk) {
    struct bench bench = bench_new(1);
    struct restore *restore = restore_begin(bench.segment);
    struct err err = {0};
    bool restored =
        restore_chunk(restore, chunk, &err) == 0 && restore_finish(restore, always_aborted, NULL, &err) == 0;
    restore_free(restore);
    bench_free(&bench);
    return restored ? ERR_NONE : err.code;
}

#define PUT_K "\x00\xc4\x01k\x00\x00\xc4\x01v"
#define SPILL "\x7f\x01\x09\x01"

Test(capture, an_image_that_contradicts_itself_is_refused) {
    cr_assert_eq(restore_from(SLICE(PUT_K SPILL "\x10\xc4\x01k")), ERR_NONE);
    cr_assert_eq(restore_from(SLICE(PUT_K SPILL "\x10\xc4\x01x")), ERR_CORRUPT, "undo of an absent key");
    cr_assert_eq(restore_from(SLICE(PUT_K PUT_K PUT_K)), ERR_CORRUPT, "a key twice");
    cr_assert_eq(restore_from(SLICE(PUT_K "\x10\xc4\x01k")), ERR_CORRUPT, "a delete among the keys");
}

Test(capture, a_chunk_with_any_byte_changed_is_taken_or_refused_cleanly) {
    char chunk[] = PUT_K SPILL "\x30\xc4\x01k\x00\x02\x01\xc4\x01w\xc4\x00" SPILL "\x20\xc4\x01k\x05";
    size_t refused = 0;
    for (size_t at = 0; at + 1 < sizeof chunk; at++) {
        for (size_t i = 0; i < 256; i++) {
            chunk[at] = (char)((uint8_t)chunk[at] + 1);
            refused += restore_from((struct slice){chunk, sizeof chunk - 1}) == ERR_CORRUPT;
        }
    }
    cr_assert_gt(refused, 0);
}

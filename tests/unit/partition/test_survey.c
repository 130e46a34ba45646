#include "tests/unit/partition/bench.h"

#define KEYS 1000

TestSuite(survey, .timeout = 120);

static size_t seen_times(const unsigned *seen, size_t count, unsigned times) {
    size_t keys = 0;
    for (size_t i = 0; i < count; i++) keys += seen[i] == times;
    return keys;
}

Test(survey, a_key_that_stays_comes_once_while_the_table_grows_and_shrinks) {
    struct bench bench = bench_new(1);
    bench_fill(&bench, KEYS, NO_DEADLINE);
    unsigned seen[20 * KEYS] = {0};
    size_t calls = 0;
    uint64_t cursor = 0;
    do {
        cursor = bench_survey(&bench, cursor, 200, seen);
        cr_assert_lt(cursor, (uint64_t)1 << SURVEY_CURSOR_BITS);
        for (size_t i = KEYS; i < COUNT_OF(seen); i++) {
            if (!bench_delete(&bench, KEY(i))) bench_put(&bench, KEY(i), "passing", NO_DEADLINE);
        }
        changes_keep(bench.changes);
        calls++;
    } while (cursor != 0);
    cr_assert_gt(calls, 4);
    cr_assert_eq(seen_times(seen, KEYS, 1), KEYS);
    bench_free(&bench);
}

Test(survey, a_cursor_misses_no_key_when_the_segment_moves_to_another_node) {
    struct bench before = bench_new(1);
    struct bench after = bench_new(2);
    bench_fill(&before, KEYS, NO_DEADLINE);
    bench_fill(&after, KEYS, NO_DEADLINE);
    unsigned seen[KEYS] = {0};
    uint64_t cursor = bench_survey(&before, 0, KEYS / 2, seen);
    cr_assert_neq(cursor, 0);
    while (cursor != 0) cursor = bench_survey(&after, cursor, 10, seen);
    cr_assert_eq(seen_times(seen, KEYS, 0), 0);
    bench_free(&before);
    bench_free(&after);
}

Test(survey, open_changes_show_only_to_their_own_transaction) {
    struct bench reader = bench_new(1);
    bench_fill(&reader, 3, NO_DEADLINE);
    struct bench writer = bench_join(&reader);
    bench_delete(&writer, KEY(0));
    bench_set_deadline(&writer, KEY(1), NOW_MS - 1);
    bench_put(&writer, KEY(3), "new", NO_DEADLINE);
    bench_put(&writer, KEY(4), "new", NO_DEADLINE);

    unsigned by_reader[5] = {0};
    unsigned by_writer[5] = {0};
    bench_survey(&reader, 0, SIZE_MAX, by_reader);
    bench_survey(&writer, 0, SIZE_MAX, by_writer);
    cr_assert_arr_eq(by_reader, ((unsigned[]){1, 1, 1, 0, 0}), sizeof by_reader);
    cr_assert_arr_eq(by_writer, ((unsigned[]){0, 0, 1, 1, 1}), sizeof by_writer);
    cr_assert_eq(bench_survey_count(&reader), 3);
    cr_assert_eq(bench_survey_count(&writer), 4);
    bench_leave(&writer);
    bench_free(&reader);
}

Test(survey, an_open_flush_hides_nothing) {
    struct bench reader = bench_new(1);
    bench_fill(&reader, 2, NO_DEADLINE);
    struct bench writer = bench_join(&reader);
    bench_delete(&writer, KEY(0));
    bench_flush(&writer);
    bench_put(&writer, KEY(1), "new", NO_DEADLINE);
    bench_put(&writer, KEY(2), "new", NO_DEADLINE);
    unsigned seen[3] = {0};
    bench_survey(&reader, 0, SIZE_MAX, seen);
    cr_assert_arr_eq(seen, ((unsigned[]){1, 1, 0}), sizeof seen);
    cr_assert_eq(bench_survey_count(&reader), 2);
    bench_leave(&writer);
    bench_free(&reader);
}

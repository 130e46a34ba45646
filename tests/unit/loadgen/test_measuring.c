/* test_measuring.c: the histogram, the choice of keys and the timetable. */
#include "base/mem.h"
#include "loadgen/chooser.h"
#include "loadgen/histogram.h"
#include "loadgen/pacer.h"

#include <criterion/criterion.h>
#include <math.h>

TestSuite(measuring, .timeout = 120);

Test(measuring, a_percentile_is_never_low_and_at_most_one_part_in_128_high) {
    struct histogram *histogram = NEW(struct histogram);
    for (uint64_t ns = 0; ns < UINT64_MAX / 2; ns += 1 + ns / 7) {
        memset(histogram, 0, sizeof *histogram);
        histogram_add(histogram, ns);
        histogram_add(histogram, UINT64_MAX);
        uint64_t median = histogram_percentile_ns(histogram, 50);
        cr_assert(median >= ns && median - ns <= ns / 128, "%lu came back as %lu", ns, median);
    }
    free(histogram);
}

Test(measuring, one_slow_operation_in_a_thousand_lies_just_beyond_p999) {
    struct histogram *histogram = NEW(struct histogram);
    for (int i = 0; i < 999; i++) histogram_add(histogram, 100);
    histogram_add(histogram, 123456789);
    cr_assert_eq(histogram_percentile_ns(histogram, 99.9), 100);
    cr_assert_eq(histogram_percentile_ns(histogram, 100), 123456789);
    free(histogram);
}

Test(measuring, zipfian_keys_come_as_often_as_their_weights_say) {
    enum {
        KEYS = 50,
        DRAWS = 500000
    };
    struct chooser chooser = chooser_make(1, KEYS, true);
    double counts[KEYS] = {0}, weights = 0;
    for (int i = 0; i < DRAWS; i++) counts[chooser_key(&chooser)]++;
    for (int key = 0; key < KEYS; key++) weights += pow(key + 1, -ZIPFIAN_EXPONENT);
    for (int key = 0; key < KEYS; key++) {
        double expected = DRAWS * pow(key + 1, -ZIPFIAN_EXPONENT) / weights;
        cr_assert(fabs(counts[key] - expected) < 4 * sqrt(expected), "key %d: %.0f", key, counts[key]);
    }
}

Test(measuring, operations_stay_due_at_their_own_times_however_late_they_are_taken) {
    struct pacer pacer;
    pacer_start(&pacer, 1000, 5);
    cr_assert_eq(pacer_backlog(&pacer, 5 + 999999999), 1000);
    for (uint64_t i = 0; i < 1000; i++) cr_assert_eq(pacer_take(&pacer), 5 + i * 1000000);
    cr_assert_eq(pacer_backlog(&pacer, 5 + 999999999), 0);
}

/* A copy's log: appending (rule R3), cutting and reading. */
#include "base/check.h"
#include "tests/unit/recovery/rig.h"

static struct rig *rig;
static struct buf bytes;

static void set_up(void) {
    rig = rig_new();
}

static void tear_down(void) {
    buf_free(&bytes);
    rig_free(rig);
}

TestSuite(logs, .init = set_up, .fini = tear_down, .timeout = RIG_TIMEOUT_SECONDS);

static size_t count_frames(struct slice frames) {
    size_t count = 0;
    for (; frames.len > 0; count++) frame_read_trusted(&frames);
    return count;
}

static void expect_malformed(void) {
    uint64_t ticket = storage_ticket(rig->storage);
    struct log_id last;
    cr_assert_eq(copy_append(rig->storage, 0, ID(0, 0), buf_slice(&bytes), &last), COPY_MALFORMED);
    rig_expect_last(rig, 0, ID(0, 0));
    cr_assert_eq(storage_ticket(rig->storage), ticket);
}

Test(logs, r3_an_append_needs_the_record_before_it) {
    rig_append(rig, 0, 1, 1, 3);
    cr_assert_eq(rig_receive(rig, 0, ID(1, 4), 1, 6), COPY_GAP);
    cr_assert_eq(rig_receive(rig, 0, ID(2, 3), 2, 6), COPY_GAP);
    cr_assert_eq(rig_receive(rig, 0, ID(1, 3), 2, 6), COPY_APPENDED);
    rig_expect_last(rig, 0, ID(2, 6));
}

Test(logs, r3_a_repeated_append_cuts_nothing) {
    rig_append(rig, 0, 1, 1, 9);
    cr_assert_eq(rig_receive(rig, 0, ID(1, 2), 1, 5), COPY_APPENDED);
    cr_assert_eq(rig_receive(rig, 0, ID(1, 2), 1, 2), COPY_APPENDED);
    rig_expect_last(rig, 0, ID(1, 9));
}

Test(logs, r3_an_overlapping_append_adds_only_what_is_new) {
    rig_append(rig, 0, 1, 1, 5);
    cr_assert_eq(rig_receive(rig, 0, ID(1, 2), 1, 8), COPY_APPENDED);
    rig_expect_records(rig, 0, 1, 1, 8);
}

Test(logs, r3_a_higher_epoch_cuts_the_log_where_it_arrives) {
    rig_append(rig, 0, 1, 1, 9);
    cr_assert_eq(rig_receive(rig, 0, ID(1, 4), 2, 6), COPY_APPENDED);
    rig_expect_last(rig, 0, ID(2, 6));
    cr_assert(copy_holds(rig->storage, 0, ID(1, 4)));
    cr_assert(!copy_holds(rig->storage, 0, ID(1, 5)));
}

Test(logs, r3_a_lower_epoch_is_refused_also_after_a_restart) {
    rig_append(rig, 0, 1, 1, 4);
    rig_append(rig, 0, 3, 5, 6);
    rig_rotate(rig);
    rig_restart(rig, CRASH_POWER);
    cr_assert_eq(rig_receive(rig, 0, ID(1, 4), 2, 9), COPY_STALE);
    cr_assert_eq(rig_receive(rig, 0, ID(1, 2), 2, 3), COPY_STALE);
    rig_expect_last(rig, 0, ID(3, 6));
}

Test(logs, r3_a_lower_epoch_cannot_follow_an_image_of_a_higher_one) {
    rig_checkpoint(rig, 0, ID(3, 5));
    cr_assert_eq(rig_receive(rig, 0, ID(1, 2), 1, 9), COPY_STALE);
    cr_assert_eq(rig_receive(rig, 0, ID(3, 2), 3, 9), COPY_APPENDED);
    rig_expect_records(rig, 0, 3, 6, 9);
}

Test(logs, a_bad_checksum_in_any_frame_appends_none) {
    frame_add(&bytes, ID(1, 1));
    frame_add(&bytes, ID(1, 2));
    bytes.data[bytes.len - 1] ^= 1;
    expect_malformed();
}

Test(logs, positions_that_skip_are_malformed) {
    frame_add(&bytes, ID(1, 1));
    frame_add(&bytes, ID(1, 3));
    expect_malformed();
}

Test(logs, falling_epochs_are_malformed) {
    frame_add(&bytes, ID(2, 1));
    frame_add(&bytes, ID(1, 2));
    expect_malformed();
}

Test(logs, j2_a_cut_of_sorted_records_holds_before_and_after_the_next_sort) {
    rig_append(rig, 0, 1, 1, 30);
    rig_rotate(rig);
    rig_append(rig, 0, 2, 11, 12);
    rig_sync(rig);
    for (int round = 0; round < 2; round++) {
        rig_restart(rig, CRASH_POWER);
        rig_expect_last(rig, 0, ID(2, 12));
        rig_expect_records(rig, 0, 1, 1, 10);
        rig_expect_records(rig, 0, 2, 11, 12);
        rig_rotate(rig);
    }
    cr_assert_eq(rig_files(rig, ".log"), 1);
}

Test(logs, j2_a_log_is_its_file_and_its_unsorted_tail) {
    rig_append(rig, 0, 1, 1, 10);
    rig_rotate(rig);
    rig_append(rig, 0, 1, 11, 20);
    rig_expect_records(rig, 0, 1, 4, 17);
}

Test(logs, epoch_ends_come_newest_first_down_to_the_image) {
    rig_append(rig, 0, 1, 1, 4);
    rig_append(rig, 0, 3, 5, 6);
    rig_append(rig, 0, 4, 7, 9);
    rig_checkpoint(rig, 0, ID(1, 2));
    const struct log_id expected[] = {{4, 9}, {3, 6}, {1, 4}, {1, 2}};
    struct log_id ends[8];
    cr_assert_eq(copy_epoch_ends(rig->storage, 0, ends, COUNT_OF(ends)), COUNT_OF(expected));
    cr_assert_arr_eq(ends, expected, sizeof expected);
    cr_assert_eq(copy_epoch_ends(rig->storage, 0, ends, 2), 2);
}

Test(logs, the_tail_has_only_what_is_not_yet_sorted) {
    rig_append(rig, 0, 1, 1, 10);
    rig_rotate(rig);
    rig_append(rig, 0, 1, 11, 20);
    cr_assert(!copy_read_tail(rig->storage, 0, 9, 20, SIZE_MAX, &bytes));
    cr_assert(copy_read_tail(rig->storage, 0, 10, 15, SIZE_MAX, &bytes));
    cr_assert_eq(count_frames(buf_slice(&bytes)), 5);
}

Test(logs, a_read_stops_after_the_frame_that_passes_its_limit) {
    rig_append(rig, 0, 1, 1, 10);
    rig_rotate(rig);
    rig_append(rig, 0, 1, 11, 20);
    for (uint64_t after = 0; after < 20; after++) {
        cr_assert_eq(rig_read_log(rig, 0, after, 20, 1, &bytes), ERR_NONE);
        cr_assert_eq(count_frames(buf_slice(&bytes)), after + 1);
    }
    cr_assert_eq(bytes.len, copy_summary(rig->storage, 0)->log_bytes);
}

Test(logs, reading_a_long_log_in_pieces_does_not_start_over_each_time) {
    rig_append(rig, 0, 1, 1, 10000);
    rig_rotate(rig);
    uint64_t before = disk_counters(rig->machine).bytes_read;
    for (uint64_t after = 0; after < 10000; after = count_frames(buf_slice(&bytes)))
        cr_assert_eq(rig_read_log(rig, 0, after, UINT64_MAX, 64 * KIB, &bytes), ERR_NONE);
    cr_assert_lt(disk_counters(rig->machine).bytes_read - before, 3 * bytes.len);
}

Test(logs, records_behind_the_image_or_past_the_end_are_not_found) {
    rig_append(rig, 0, 1, 1, 10);
    rig_checkpoint(rig, 0, ID(1, 5));
    cr_assert_eq(rig_read_log(rig, 0, 4, 10, SIZE_MAX, &bytes), ERR_NOT_FOUND);
    cr_assert_eq(rig_read_log(rig, 0, 11, 20, SIZE_MAX, &bytes), ERR_NOT_FOUND);
}

Test(logs, a_reset_empties_the_copy_for_good_and_frees_its_files) {
    rig_append(rig, 0, 2, 1, 10);
    rig_checkpoint(rig, 0, ID(2, 5));
    rig_rotate(rig);
    copy_reset(rig->storage, 0);
    rig_run(rig, RIG_TIDY_MS);
    cr_assert_eq(disk_file_count(rig->machine), 2);
    rig_restart(rig, CRASH_POWER);
    rig_expect_last(rig, 0, ID(0, 0));
    cr_assert_eq(rig_receive(rig, 0, ID(0, 0), 1, 3), COPY_APPENDED);
}

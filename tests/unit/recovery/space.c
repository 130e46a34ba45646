/* Failed flushes, a full disk and back-pressure: rule J4. */
#include "tests/unit/recovery/rig.h"

static struct rig *rig;

static void set_up(void) {
    rig = rig_new();
    rig_run(rig, 200);
}

static void tear_down(void) {
    rig_free(rig);
}

TestSuite(space, .init = set_up, .fini = tear_down, .timeout = RIG_TIMEOUT_SECONDS);

static void expect_stop_without_another_flush(void) {
    uint64_t flushes = disk_counters(rig->machine).flushes;
    disk_fail_flush(rig->machine, 1);
    rig_run(rig, 1000);
    cr_assert(!machine_running(rig->machine));
    cr_assert_eq(machine_exit_status(rig->machine), 1);
    cr_assert_eq(disk_counters(rig->machine).flushes, flushes + 1);
    cr_assert_eq(world_logged(rig->world, "this node stops"), 1);
}

Test(space, j4_a_failed_journal_flush_stops_the_node) {
    rig_count(rig);
    expect_stop_without_another_flush();
}

Test(space, j4_a_failed_image_flush_stops_the_node) {
    rig_draft(rig, 0, ID(1, 5));
    expect_stop_without_another_flush();
}

Test(space, j4_what_a_failed_flush_left_in_the_cache_is_written_again_before_it_counts) {
    for (int round = 0; round < 20; round++) {
        rig_count_padded(rig, 1500);
        disk_fail_flush(rig->machine, 1);
        rig_run(rig, 100);
        rig_start(rig);
        uint64_t count = rig->count;
        rig_restart(rig, CRASH_POWER_CLEAN);
        cr_assert_eq(rig->count, count);
        rig_run(rig, 200);
    }
}

Test(space, files_set_aside_give_way_only_on_a_full_disk_and_only_to_a_new_copy) {
    rig_stop(rig);
    disk_put_file(rig->machine, "damaged-segment-0000-1.log", SLICE("old"));
    disk_put_file(rig->machine, "damaged-segment-0001-2.log", SLICE("old"));
    rig_start(rig);
    rig_append(rig, 0, 1, 1, 5);
    rig_run(rig, 500);
    cr_assert_eq(rig_files(rig, ".log"), 2);
    disk_set_free(rig->machine, 0);
    rig_run(rig, 500);
    cr_assert_str_eq(rig_file(rig, ".log"), "damaged-segment-0001-2.log");
}

Test(space, j4_room_goes_and_comes_back_with_the_free_space) {
    cr_assert(storage_has_room(rig->storage));
    disk_set_free(rig->machine, RIG_LOW_SPACE_BYTES - 1);
    rig_run(rig, 500);
    cr_assert(!storage_has_room(rig->storage));
    cr_assert_eq(world_logged(rig->world, "disk is nearly full"), 1);
    disk_set_free(rig->machine, RIG_LOW_SPACE_BYTES);
    rig_run(rig, 500);
    cr_assert(storage_has_room(rig->storage));
}

Test(space, a_record_that_the_disk_could_not_take_has_no_room) {
    disk_set_free(rig->machine, MIB);
    rig_run(rig, 500);
    cr_assert(storage_has_room_for(rig->storage, 100 * KIB));
    cr_assert(!storage_has_room_for(rig->storage, MIB));
}

static void count_through_many_generations(void) {
    for (int i = 0; i < 300; i++) {
        rig_count(rig);
        rig_sync(rig);
    }
}

Test(space, j4_the_global_log_and_reads_go_on_with_no_byte_free) {
    rig_append(rig, 0, 1, 1, 100);
    disk_set_free(rig->machine, 0);
    count_through_many_generations();
    cr_assert_gt(world_reached(rig->world, "a base carries records that a full disk would not take"), 3);
    rig_restart(rig, CRASH_POWER);
    cr_assert_eq(rig->count, 300);
    cr_assert(!storage_has_room(rig->storage));
    rig_expect_recovery(rig, 0, ID(1, 100));
}

Test(space, records_that_a_full_disk_held_up_are_sorted_when_space_returns) {
    rig_append(rig, 0, 1, 1, 100);
    disk_set_free(rig->machine, 0);
    count_through_many_generations();
    disk_set_free(rig->machine, MIB);
    rig_run(rig, RIG_TIDY_MS);
    cr_assert(storage_has_room(rig->storage));
    cr_assert_eq(rig_files(rig, ".log"), 1);
    rig_restart(rig, CRASH_POWER);
    rig_expect_records(rig, 0, 1, 1, 100);
}

Test(space, a_batch_for_which_the_journal_cannot_grow_waits_for_space) {
    disk_set_free(rig->machine, 1000);
    rig_count_padded(rig, 2 * RIG_JOURNAL_BYTES);
    rig_run(rig, 1000);
    cr_assert_lt(storage_durable(rig->storage), storage_ticket(rig->storage));
    cr_assert_eq(world_logged(rig->world, "the journal has to grow"), 1);
    disk_set_free(rig->machine, MIB);
    rig_sync(rig);
    rig_restart(rig, CRASH_POWER);
    cr_assert_eq(rig->count, 1);
}

Test(space, j4_the_global_log_overtakes_a_base_that_does_not_fit) {
    rig_append(rig, 0, 1, 1, 500);
    disk_set_free(rig->machine, RIG_JOURNAL_BYTES);
    rig_sync(rig);
    disk_set_free(rig->machine, 0);
    rig_run(rig, 500);
    cr_assert_gt(world_reached(rig->world, "the journal cannot grow and tries again"), 0);
    rig_count(rig);
    rig_sync(rig);
    rig_restart(rig, CRASH_POWER_CLEAN);
    cr_assert_eq(rig->count, 1);
    rig_expect_records(rig, 0, 1, 1, 500);
}

Test(space, an_image_that_does_not_fit_fails_and_gives_its_space_back) {
    disk_set_free(rig->machine, 100);
    rig_draft(rig, 0, ID(1, 20));
    cr_assert_eq(rig_await_draft(rig), DRAFT_FAILED);
    rig_run(rig, 100);
    cr_assert_eq(rig_files(rig, ".tmp"), 0);
}

Test(space, a_backlog_behind_a_slow_disk_is_congestion) {
    disk_hang(rig->machine, true);
    uint64_t position = 0;
    for (; position < 1000 && !storage_congested(rig->storage); position++) {
        rig_append(rig, 0, 1, position + 1, position + 1);
        rig_run(rig, 1);
    }
    cr_assert(position > 10 && position < 1000);
    disk_hang(rig->machine, false);
    rig_run(rig, 200);
    cr_assert(!storage_congested(rig->storage));
}

static void append_until_congested(struct rig *self) {
    for (uint32_t segment = 0; !storage_congested(self->storage); segment = (segment + 1) % RIG_SEGMENTS) {
        uint64_t next = copy_summary(self->storage, segment)->last.position + 1;
        rig_append(self, segment, 1, next, next);
    }
    cr_assert_eq(disk_file(self->machine, "journal-0").len, self->options.journal_file_bytes);
    cr_assert_eq(disk_file(self->machine, "journal-1").len, self->options.journal_file_bytes);
}

Test(space, a_caller_that_heeds_congestion_never_makes_the_journal_grow) {
    rig->on_turn = append_until_congested;
    rig_run(rig, 500);
    cr_assert_gt(disk_counters(rig->machine).used_bytes, 10 * RIG_JOURNAL_BYTES,
                 "and is not held back for good");
}

Test(space, disk_use_follows_the_data_and_not_the_history) {
    for (uint64_t last = 200; last <= 4000; last += 200) {
        rig_append(rig, 0, 1, last - 199, last);
        rig_run(rig, 50);
        rig_checkpoint(rig, 0, ID(1, last - 3));
    }
    rig_run(rig, RIG_TIDY_MS);
    cr_assert_lt(disk_counters(rig->machine).used_bytes, 2 * RIG_JOURNAL_BYTES + 2 * KIB);
    rig_expect_recovery(rig, 0, ID(1, 4000));
}

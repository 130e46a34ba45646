/* The journal: rules J1 to J3. */
#include "recovery/disk/batch.h"
#include "tests/unit/recovery/rig.h"

static struct rig *rig;

static void set_up(void) {
    rig = rig_new();
}

static void tear_down(void) {
    rig_free(rig);
}

TestSuite(journal, .init = set_up, .fini = tear_down, .timeout = RIG_TIMEOUT_SECONDS);

/* Makes a batch of a few sectors durable, and returns an offset in its body in "journal-0". */
static uint64_t write_marked_batch(void) {
    rig_count_padded(rig, 1000);
    rig_sync(rig);
    struct slice file = disk_file(rig->machine, "journal-0");
    size_t at = file.len - 8;
    while (memcmp(file.data + at, "........", 8) != 0) at--;
    return at;
}

static void expect_refusal(const char *text) {
    cr_assert_eq(rig_try_start(rig), -1);
    cr_assert_eq(rig->err.code, ERR_CORRUPT);
    cr_assert_not_null(strstr(rig->err.text, text), "%s", rig->err.text);
}

Test(journal, what_is_durable_survives_a_power_cut) {
    rig_count(rig);
    rig_append(rig, 2, 1, 1, 5);
    rig_sync(rig);
    rig_restart(rig, CRASH_POWER_CLEAN);
    cr_assert_eq(rig->count, 1);
    rig_expect_records(rig, 2, 1, 1, 5);
}

Test(journal, nothing_counts_as_durable_before_its_flush_returns) {
    disk_hang(rig->machine, true);
    rig_count(rig);
    rig_run(rig, 1000);
    cr_assert_lt(storage_durable(rig->storage), storage_ticket(rig->storage));
    cr_assert_geq(storage_stalled_ms(rig->storage), 990);
    disk_hang(rig->machine, false);
    rig_sync(rig);
    cr_assert_eq(storage_stalled_ms(rig->storage), 0);
}

Test(journal, a_commit_over_all_segments_costs_one_write_and_one_flush) {
    rig_run(rig, 200);
    struct disk_counters before = disk_counters(rig->machine);
    for (uint32_t segment = 0; segment < RIG_SEGMENTS; segment++) rig_append(rig, segment, 1, 1, 10);
    rig_count(rig);
    rig_sync(rig);
    struct disk_counters after = disk_counters(rig->machine);
    cr_assert_eq(after.flushes - before.flushes, 1);
    cr_assert_eq(after.changes - before.changes, 2);
    cr_assert_eq(after.used_bytes, before.used_bytes, "the journal is prewritten");
}

Test(journal, an_idle_journal_is_sealed_once_and_then_left_alone) {
    rig_count(rig);
    rig_run(rig, 200);
    uint64_t changes = disk_counters(rig->machine).changes;
    rig_run(rig, 3 * RIG_SCRUB_MS);
    cr_assert_eq(disk_counters(rig->machine).changes, changes);
}

Test(journal, a_clean_stop_keeps_what_was_not_yet_flushed) {
    rig_count(rig);
    storage_flush(rig->storage);
    rig_count(rig);
    rig_stop(rig);
    rig_restart(rig, CRASH_POWER_CLEAN);
    cr_assert_eq(rig->count, 2);
    cr_assert(!rig->saw_torn);
}

Test(journal, a_batch_larger_than_a_file_fits_and_the_file_shrinks_again) {
    rig_count_padded(rig, 20 * RIG_JOURNAL_BYTES);
    rig_sync(rig);
    rig_restart(rig, CRASH_POWER_CLEAN);
    cr_assert_eq(rig->count, 1);
    rig_rotate(rig);
    cr_assert_eq(disk_counters(rig->machine).used_bytes, 2 * RIG_JOURNAL_BYTES);
}

Test(journal, j1_old_batches_in_reused_space_are_not_taken_for_new_ones) {
    /* Batches of one sector put the headers of every generation in the same places. */
    for (uint64_t count = 1; count <= 200; count++) {
        rig_count(rig);
        rig_sync(rig);
        if (count % 7 != 0) continue;
        rig_restart(rig, CRASH_POWER_CLEAN);
        cr_assert_eq(rig->count, count);
        cr_assert(!rig->saw_torn);
    }
    cr_assert_lt(rig->restored, 100, "a dump stands for the older records");
}

Test(journal, j1_a_value_that_holds_another_stores_journal_is_only_a_value) {
    struct buf value = {0};
    for (size_t shift = 0; shift < SECTOR_BYTES; shift++) { /* One of them is aligned. */
        batch_add_mark(&value, FRAME_ANCHOR,
                       (struct batch_place){.salt = 1, .generation = 8, .sequence = 99});
        buf_add(&value, "", 1);
    }
    copy_append_own(rig->storage, 0, &(struct record){RECORD_PREPARED, ID(1, 1), .redo = buf_slice(&value)});
    buf_free(&value);
    rig_sync(rig);
    rig_restart(rig, CRASH_POWER_CLEAN);
    rig_expect_last(rig, 0, ID(1, 1));
}

Test(journal, j1_records_outlive_the_journal_space_that_held_them) {
    rig_append(rig, 1, 1, 1, 20);
    for (int i = 0; i < 3; i++) rig_rotate(rig);
    rig_restart(rig, CRASH_POWER_CLEAN);
    rig_expect_records(rig, 1, 1, 1, 20);
}

Test(journal, j2_what_start_up_has_restored_survives_a_power_cut) {
    disk_hang(rig->machine, true);
    rig_count(rig);
    rig_run(rig, 20);
    rig_restart(rig, CRASH_KILL);
    cr_assert_eq(rig->count, 1, "the write was in the cache");
    rig_restart(rig, CRASH_POWER_CLEAN);
    cr_assert_eq(rig->count, 1);
}

Test(journal, j2_a_sort_that_a_crash_cut_short_is_made_again) {
    rig_append(rig, 1, 1, 1, 20);
    rig_rotate(rig);
    rig_append(rig, 1, 1, 21, 220);
    rig_sync(rig);
    rig_restart(rig, CRASH_KILL);
    cr_assert_eq(world_reached(rig->world, "start-up sorts a closed generation again"), 1);
    rig_rotate(rig);
    rig_restart(rig, CRASH_POWER);
    rig_expect_records(rig, 1, 1, 1, 220);
}

Test(journal, start_up_reads_the_journal_and_no_segment_file) {
    rig_append(rig, 0, 1, 1, 500);
    rig_checkpoint(rig, 0, ID(1, 10));
    rig_rotate(rig);
    rig_stop(rig);
    uint64_t before = disk_counters(rig->machine).bytes_read;
    rig_start(rig);
    cr_assert_lt(disk_counters(rig->machine).bytes_read - before, 2 * RIG_JOURNAL_BYTES + 8 * KIB);
    rig_expect_last(rig, 0, ID(1, 500));
}

Test(journal, j3_a_bad_unsealed_batch_is_dropped_as_torn_and_logged) {
    write_marked_batch();
    uint64_t offset = write_marked_batch();
    machine_crash(rig->machine, CRASH_POWER_CLEAN);
    disk_flip_bit(rig->machine, "journal-0", offset);
    rig_start(rig);
    cr_assert(rig->saw_torn);
    cr_assert_eq(rig->count, 1);
    cr_assert_eq(world_logged(rig->world, "last batch is incomplete"), 1);
}

Test(journal, j3_no_crash_in_start_up_hides_that_a_batch_was_torn) {
    for (uint64_t seed = 0; seed < 100; seed++) {
        tear_down();
        rig = rig_blank(seed);
        rig_create(rig);
        rig_start(rig);
        uint64_t offset = write_marked_batch();
        machine_crash(rig->machine, CRASH_POWER_CLEAN);
        disk_flip_bit(rig->machine, "journal-0", offset);
        machine_crash_at(rig->machine, 1 + seed % 8, CRASH_POWER);
        rig_try_start(rig);
        rig_restart(rig, CRASH_POWER);
        cr_assert(rig->doubts, "seed %d", (int)seed);
    }
}

Test(journal, j3_a_bad_batch_that_the_next_one_seals_is_damage) {
    uint64_t offset = write_marked_batch();
    write_marked_batch();
    machine_crash(rig->machine, CRASH_POWER_CLEAN);
    disk_flip_bit(rig->machine, "journal-0", offset);
    expect_refusal("file \"journal-0\", offset 2048");
}

Test(journal, j3_a_short_idle_time_seals_the_last_batch) {
    uint64_t offset = write_marked_batch();
    rig_run(rig, 2 * RIG_SEAL_MS);
    machine_crash(rig->machine, CRASH_POWER_CLEAN);
    disk_flip_bit(rig->machine, "journal-0", offset);
    expect_refusal("journal-0");
}

Test(journal, j3_a_clean_stop_seals_the_last_batch) {
    uint64_t offset = write_marked_batch();
    rig_stop(rig);
    disk_flip_bit(rig->machine, "journal-0", offset);
    expect_refusal("journal-0");
}

Test(journal, j3_zeroes_over_the_last_batches_are_damage) {
    uint64_t offset = write_marked_batch() / SECTOR_BYTES * SECTOR_BYTES;
    write_marked_batch();
    rig_stop(rig);
    char *file = mem_zalloc(RIG_JOURNAL_BYTES);
    memcpy(file, disk_file(rig->machine, "journal-0").data, offset);
    disk_put_file(rig->machine, "journal-0", (struct slice){file, RIG_JOURNAL_BYTES});
    free(file);
    expect_refusal("journal-0");
}

Test(journal, j3_no_flipped_bit_loses_a_sealed_record_in_silence) {
    for (int i = 0; i < 3; i++) write_marked_batch();
    rig_stop(rig);
    struct buf files[2] = {0};
    const char *const names[] = {"journal-0", "journal-1"};
    for (size_t i = 0; i < 2; i++) buf_add_slice(&files[i], disk_file(rig->machine, names[i]));
    for (uint64_t trial = 0; trial < 600; trial++) {
        for (size_t i = 0; i < 2; i++) disk_put_file(rig->machine, names[i], buf_slice(&files[i]));
        disk_flip_bit(rig->machine, names[trial % 2], trial / 2 * 29);
        if (rig_try_start(rig) == 0)
            cr_assert_eq(rig->count, 3);
        else
            cr_assert_eq(rig->err.code, ERR_CORRUPT);
        machine_crash(rig->machine, CRASH_KILL);
    }
    for (size_t i = 0; i < 2; i++) buf_free(&files[i]);
}

Test(journal, j3_a_missing_file_is_damage) {
    rig_stop(rig);
    disk_remove_file(rig->machine, "journal-1");
    expect_refusal("file \"journal-1\", offset 0: the file is missing");
}

Test(journal, j3_a_file_that_was_cut_short_is_damage) {
    rig_stop(rig);
    disk_put_file(rig->machine, "journal-0", (struct slice){disk_file(rig->machine, "journal-0").data, 8192});
    expect_refusal("file \"journal-0\", offset 8192: the file is cut short");
}

Test(journal, a_refused_start_changes_no_file) {
    uint64_t offset = write_marked_batch();
    rig_stop(rig);
    disk_flip_bit(rig->machine, "journal-0", offset);
    uint64_t changes = disk_counters(rig->machine).changes;
    expect_refusal("journal-0");
    cr_assert_eq(disk_counters(rig->machine).changes, changes);
}

Test(journal, files_set_aside_replace_an_earlier_set_and_outlive_a_new_storage) {
    for (uint32_t segment = 0; segment < 2; segment++) {
        rig_append(rig, segment, 1, 1, 5);
        rig_rotate(rig);
        rig_stop(rig);
        cr_assert_eq(storage_set_aside(rig->io, &rig->err), 0);
        cr_assert_eq(rig_create(rig), 0);
        rig_start(rig);
        rig_expect_last(rig, segment, ID(0, 0));
    }
    cr_assert_str_eq(rig_file(rig, ".log"), "damaged-segment-0001-1.log");
    cr_assert_eq(rig_files(rig, "damaged-journal-0"), 1);
}

Test(journal, a_new_storage_starts_with_its_first_global_record) {
    rig_stop(rig);
    cr_assert_eq(storage_create(rig->io, &rig->options, RIG_SEGMENTS, SLICE("\x01\x2a"), &rig->err), 0);
    rig_restart(rig, CRASH_POWER_CLEAN);
    cr_assert_eq(rig->count, 42);
}

Test(journal, another_number_of_segments_is_refused) {
    rig_stop(rig);
    cr_assert_eq(storage_create(rig->io, &rig->options, 9, (struct slice){0}, &rig->err), 0);
    expect_refusal("9 segments, not 4");
}

Test(journal, appends_that_share_a_batch_count_as_one_flush) {
    uint64_t before = storage_flushes(rig->storage);
    for (size_t i = 0; i < 10; i++) rig_count(rig);
    rig_sync(rig);
    cr_assert_eq(storage_flushes(rig->storage), before + 1);
}

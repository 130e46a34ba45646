/* Damage outside the journal's last batch: reads, the scrub and `verify` find it, and none skips it (J3). */
#include "tests/unit/recovery/rig.h"

static struct rig *rig;

/* Segment 0 gets an image at position 10, and a log file up to 30. */
static void set_up(void) {
    rig = rig_new();
    rig_write_identity(rig);
    rig_append(rig, 0, 1, 1, 30);
    rig_checkpoint(rig, 0, ID(1, 10));
    rig_rotate(rig);
}

static void tear_down(void) {
    rig_free(rig);
}

TestSuite(damage, .init = set_up, .fini = tear_down, .timeout = RIG_TIMEOUT_SECONDS);

static bool damaged(void) {
    return copy_summary(rig->storage, 0)->damaged;
}

static void flip_in_the_middle(const char *ending) {
    const char *name = rig_file(rig, ending);
    disk_flip_bit(rig->machine, name, disk_file(rig->machine, name).len / 2);
}

static void expect_recovery_to_blame(const char *ending) {
    cr_assert_null(rig_recover(rig, 0, ID(1, 30), NULL, 0));
    cr_assert_eq(rig->err.code, ERR_CORRUPT);
    cr_assert(strstr(rig->err.text, ending) && strstr(rig->err.text, "offset"), "%s", rig->err.text);
    cr_assert(damaged());
}

static void expect_all_intact(void) {
    rig_stop(rig);
    struct findings findings = rig_verify(rig);
    cr_assert(findings.status == 0 && findings.totals.damaged == 0, "%s", findings.file);
    rig_start(rig);
}

Test(damage, recovery_names_a_damaged_log_file) {
    flip_in_the_middle(".log");
    expect_recovery_to_blame(".log");
}

Test(damage, recovery_names_a_damaged_image) {
    flip_in_the_middle(".image");
    expect_recovery_to_blame(".image");
}

Test(damage, a_missing_log_file_is_not_an_empty_one) {
    disk_remove_file(rig->machine, rig_file(rig, "2.log"));
    rig_restart(rig, CRASH_KILL);
    expect_recovery_to_blame(".log");
}

Test(damage, a_log_file_cut_between_two_records_is_not_a_shorter_log) {
    struct buf last = {0};
    frame_add(&last, ID(1, 30));
    struct slice file = disk_file(rig->machine, rig_file(rig, ".log"));
    disk_put_file(rig->machine, "segment-0000-2.log", (struct slice){file.data, file.len - last.len});
    buf_free(&last);
    rig_restart(rig, CRASH_KILL);
    expect_recovery_to_blame(".log");
}

Test(damage, another_segments_file_is_not_taken_for_ones_own) {
    rig_checkpoint(rig, 1, ID(1, 10));
    disk_put_file(rig->machine, "segment-0000-1.image", disk_file(rig->machine, rig_file(rig, "3.image")));
    expect_recovery_to_blame(".image");
}

Test(damage, a_damaged_copy_leaves_the_others_alone) {
    rig_append(rig, 1, 1, 1, 5);
    flip_in_the_middle(".log");
    expect_recovery_to_blame(".log");
    rig_expect_recovery(rig, 1, ID(1, 5));
}

Test(damage, only_an_image_past_the_damage_mends_a_copy) {
    flip_in_the_middle(".log");
    expect_recovery_to_blame(".log");
    rig_append(rig, 0, 1, 31, 40);
    rig_rotate(rig);
    rig_checkpoint(rig, 0, ID(1, 15));
    cr_assert(damaged());
    rig_checkpoint(rig, 0, ID(1, 33));
    cr_assert(!damaged());
    rig_restart(rig, CRASH_POWER);
    rig_expect_recovery(rig, 0, ID(1, 40));
}

Test(damage, a_reset_mends_a_copy) {
    flip_in_the_middle(".image");
    expect_recovery_to_blame(".image");
    copy_reset(rig->storage, 0);
    cr_assert(!damaged());
    rig_append(rig, 0, 1, 1, 30);
    rig_expect_recovery(rig, 0, ID(1, 30));
}

Test(damage, a_sort_that_meets_damage_keeps_the_new_records_and_hides_nothing) {
    flip_in_the_middle(".log");
    rig_append(rig, 0, 2, 29, 35);
    rig_rotate(rig);
    cr_assert(damaged());
    rig_restart(rig, CRASH_POWER);
    rig_expect_records(rig, 0, 2, 29, 35);
    cr_assert_null(rig_recover(rig, 0, ID(2, 35), NULL, 0));
    cr_assert_eq(rig->err.code, ERR_CORRUPT);
}

Test(damage, the_scrub_finds_a_damaged_log_file_and_says_so_once) {
    flip_in_the_middle(".log");
    rig_run(rig, 3 * RIG_SCRUB_MS);
    cr_assert(damaged());
    cr_assert_eq(world_logged(rig->world, rig_file(rig, ".log")), 1);
}

Test(damage, the_scrub_finds_a_damaged_image) {
    rig_run(rig, RIG_SCRUB_MS);
    cr_assert(!damaged());
    flip_in_the_middle(".image");
    rig_run(rig, RIG_SCRUB_MS);
    cr_assert(damaged());
}

Test(damage, the_scrub_has_a_damaged_journal_written_anew) {
    disk_flip_bit(rig->machine, "journal-1", 600);
    rig_run(rig, RIG_SCRUB_MS);
    cr_assert_eq(world_logged(rig->world, "the journal is damaged"), 1);
    expect_all_intact();
    rig_expect_recovery(rig, 0, ID(1, 30));
}

Test(damage, the_scrub_brings_back_deleted_journal_files) {
    rig_append(rig, 0, 1, 31, 35);
    disk_remove_file(rig->machine, "journal-0");
    disk_remove_file(rig->machine, "journal-1");
    rig_run(rig, RIG_SCRUB_MS);
    expect_all_intact();
    rig_expect_recovery(rig, 0, ID(1, 35));
}

Test(damage, start_up_reports_and_mends_a_damaged_journal_file_that_holds_no_data) {
    rig_stop(rig);
    disk_flip_bit(rig->machine, "journal-0", 530);
    rig_start(rig);
    rig_run(rig, RIG_TIDY_MS);
    expect_all_intact();
    cr_assert_eq(world_logged(rig->world, "holds no data is damaged"), 1);
}

Test(damage, the_scrub_mends_the_identity) {
    disk_flip_bit(rig->machine, "identity", 20);
    rig_run(rig, RIG_SCRUB_MS);
    expect_all_intact();
}

Test(damage, the_scrub_writes_a_lost_identity_anew_from_memory) {
    rig_restart(rig, CRASH_KILL);
    disk_remove_file(rig->machine, "identity");
    rig_run(rig, RIG_SCRUB_MS);
    expect_all_intact();
    disk_put_file(rig->machine, "identity", SLICE("neither copy"));
    rig_run(rig, RIG_SCRUB_MS);
    expect_all_intact();
    cr_assert_eq(world_logged(rig->world, "the identity was damaged"), 2);
}

Test(damage, the_scrub_keeps_to_its_rate) {
    rig_append(rig, 1, 1, 1, 30000);
    rig_rotate(rig);
    rig->options.scrub_bytes_per_second = 100 * KIB;
    rig_restart(rig, CRASH_KILL);
    uint64_t before = disk_counters(rig->machine).bytes_read;
    rig_run(rig, 15000);
    uint64_t read = disk_counters(rig->machine).bytes_read - before;
    cr_assert(read > 500 * KIB && read < 2 * MIB, "%zu bytes", (size_t)read);
}

Test(damage, verify_counts_the_files_of_a_sound_node) {
    rig_stop(rig);
    struct findings findings = rig_verify(rig);
    cr_assert(findings.status == 0 && findings.totals.damaged == 0 && findings.notes == 0);
    cr_assert_eq(findings.totals.files, disk_file_count(rig->machine));
    cr_assert_eq(findings.totals.bytes, disk_counters(rig->machine).used_bytes);
}

Test(damage, verify_finds_any_flipped_byte_of_a_log_an_image_or_the_identity) {
    rig_stop(rig);
    const char *const names[] = {"segment-0000-2.log", "segment-0000-1.image", "identity"};
    for (size_t i = 0; i < 3; i++) {
        struct buf good = {0};
        buf_add_slice(&good, disk_file(rig->machine, names[i]));
        cr_assert_gt(good.len, 0);
        for (uint64_t offset = 0; offset < good.len; offset += 13) {
            disk_flip_bit(rig->machine, names[i], offset);
            struct findings findings = rig_verify(rig);
            cr_assert_eq(findings.totals.damaged, 1);
            cr_assert_str_eq(findings.file, names[i]);
            cr_assert(findings.offset <= offset && offset - findings.offset < 1000);
            disk_put_file(rig->machine, names[i], buf_slice(&good));
        }
        buf_free(&good);
    }
}

Test(damage, verify_goes_on_after_a_damaged_journal) {
    rig_stop(rig);
    disk_flip_bit(rig->machine, "journal-1", 600);
    flip_in_the_middle(".log");
    flip_in_the_middle(".image");
    cr_assert_eq(rig_verify(rig).totals.damaged, 3);
}

Test(damage, verify_takes_a_torn_batch_for_no_damage) {
    rig_count(rig);
    rig_sync(rig);
    machine_crash(rig->machine, CRASH_KILL);
    struct slice file = disk_file(rig->machine, "journal-1");
    size_t end_mark = file.len - 1;
    while (file.data[end_mark] == 0) end_mark--;
    disk_flip_bit(rig->machine, "journal-1", end_mark - 512);
    struct findings findings = rig_verify(rig);
    cr_assert(findings.totals.damaged == 0 && findings.notes == 1);
}

Test(damage, verify_fails_on_a_directory_that_is_no_nodes) {
    rig_stop(rig);
    disk_wipe(rig->machine);
    cr_assert_eq(rig_verify(rig).status, -1);
    cr_assert_eq(rig->err.code, ERR_NOT_FOUND);
}

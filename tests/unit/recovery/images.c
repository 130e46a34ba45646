/* Images: rules C1 to C3, and their way to a replica. */
#include "tests/unit/recovery/rig.h"

static struct rig *rig;
static struct buf bytes;

static void set_up(void) {
    rig = rig_new();
    rig_append(rig, 0, 1, 1, 30);
    rig_rotate(rig);
}

static void tear_down(void) {
    buf_free(&bytes);
    rig_free(rig);
}

TestSuite(images, .init = set_up, .fini = tear_down, .timeout = RIG_TIMEOUT_SECONDS);

static const struct copy_summary *summary(void) {
    return copy_summary(rig->storage, 0);
}

/* Leaves an image's frames in `bytes`, read one at a time, and the copy empty. Returns its stamp. */
static uint64_t take_image_away(void) {
    rig_checkpoint(rig, 0, ID(1, 20));
    uint64_t stamp = summary()->image_stamp;
    while (bytes.len < summary()->image_bytes)
        cr_assert_eq(rig_read_image(rig, 0, stamp, bytes.len, 1, &bytes), ERR_NONE);
    copy_reset(rig->storage, 0);
    return stamp;
}

static void receive(uint32_t segment, struct slice frames) {
    rig->draft = draft_begin_received(rig->storage, segment);
    draft_add_piece(rig->draft, frames);
    draft_finish(rig->draft);
}

static void expect_failure(const char *why) {
    cr_assert_eq(rig_await_draft(rig), DRAFT_FAILED);
    cr_assert_eq(world_logged(rig->world, why), 1);
    rig_run(rig, 100);
    cr_assert_eq(rig_files(rig, ".tmp"), 0);
}

Test(images, c1_a_durable_image_stays_temporary_until_it_is_published) {
    rig_draft(rig, 0, ID(1, 20));
    cr_assert_eq(rig_await_draft(rig), DRAFT_DURABLE);
    rig_run(rig, RIG_TIDY_MS);
    cr_assert_eq(summary()->image_bytes, 0);
    cr_assert_eq(rig_files(rig, ".image"), 0);
    rig_expect_records(rig, 0, 1, 1, 30);
}

Test(images, c1_start_up_deletes_temporary_images) {
    rig_draft(rig, 0, ID(1, 20));
    rig_await_draft(rig);
    cr_assert_eq(rig_files(rig, ".tmp"), 1);
    rig_restart(rig, CRASH_KILL);
    cr_assert_eq(rig_files(rig, ".tmp"), 0);
    cr_assert_eq(summary()->image_bytes, 0);
}

Test(images, c1_a_draft_that_is_freed_at_any_time_leaves_no_file) {
    for (uint64_t ms = 0; ms < 8; ms++) {
        rig_draft(rig, 0, ID(1, 20));
        rig_run(rig, ms);
        rig_drop_draft(rig);
        rig_run(rig, 100);
        cr_assert_eq(rig_files(rig, ".tmp"), 0);
    }
}

Test(images, a_published_image_survives_a_power_cut) {
    rig_checkpoint(rig, 0, ID(1, 20));
    rig_restart(rig, CRASH_POWER_CLEAN);
    cr_assert(log_id_equal(summary()->image, ID(1, 20)));
    rig_expect_recovery(rig, 0, ID(1, 30));
}

Test(images, publishing_runs_to_its_end_without_the_draft) {
    rig_draft(rig, 0, ID(1, 20));
    rig_await_draft(rig);
    draft_publish(rig->draft);
    rig_drop_draft(rig);
    rig_run(rig, 100);
    cr_assert(log_id_equal(summary()->image, ID(1, 20)));
}

Test(images, c2_the_older_image_and_the_log_go_on_an_idle_node) {
    rig_checkpoint(rig, 0, ID(1, 10));
    rig_checkpoint(rig, 0, ID(1, 30));
    rig_run(rig, RIG_TIDY_MS);
    cr_assert_eq(rig_files(rig, ".image"), 1);
    cr_assert_eq(rig_files(rig, ".log"), 0);
    cr_assert_eq(summary()->log_bytes, 0);
}

static bool image_is_at_20(void *ctx) {
    (void)ctx;
    return summary()->image.position == 20;
}

Test(images, c2_the_older_image_stays_until_the_journal_names_the_newer) {
    rig_checkpoint(rig, 0, ID(1, 10));
    rig_draft(rig, 0, ID(1, 20));
    rig_await_draft(rig);
    draft_publish(rig->draft);
    cr_assert(world_run_until(rig->world, image_is_at_20, NULL, 1000));
    disk_hang(rig->machine, true);
    rig_run(rig, RIG_TIDY_MS);
    cr_assert_eq(draft_state(rig->draft), DRAFT_PUBLISHING);
    cr_assert_eq(rig_files(rig, ".image"), 2);
    rig_restart(rig, CRASH_POWER_CLEAN);
    disk_hang(rig->machine, false);
    cr_assert_eq(summary()->image.position, 10);
    rig_expect_recovery(rig, 0, ID(1, 30));
}

static void note_outcome(void *ctx, struct slice piece, const struct err *err) {
    (void)piece;
    *(int *)ctx = err == NULL ? 1 : -1;
}

Test(images, c2_a_file_stays_while_a_read_of_it_is_under_way) {
    rig_checkpoint(rig, 0, ID(1, 10));
    world_options(rig->world)->disk_us = 2000000;
    int outcomes[2] = {0};
    for (size_t i = 0; i < 2; i++)
        copy_read_image(rig->storage, 0, summary()->image_stamp, 0, 1, note_outcome, &outcomes[i]);
    rig_run(rig, 1);
    world_options(rig->world)->disk_us = 10;
    copy_reset(rig->storage, 0);
    rig_run(rig, RIG_TIDY_MS);
    cr_assert(outcomes[0] == 1 && outcomes[1] == 1);
    cr_assert_eq(rig_files(rig, ".image"), 0);
}

Test(images, c3_chunks_reach_the_disk_as_they_come) {
    rig->draft = draft_begin(rig->storage, 0, ID(1, 20), (struct capture_totals){0});
    draft_add_chunk(rig->draft, SLICE("a chunk"));
    cr_assert_gt(draft_backlog(rig->draft), 0);
    rig_run(rig, 20);
    cr_assert_eq(draft_backlog(rig->draft), 0);
    cr_assert_gt(disk_file(rig->machine, rig_file(rig, ".tmp")).len, 0);
}

Test(images, an_image_may_be_replaced_at_the_same_position) {
    rig_checkpoint(rig, 0, ID(1, 20));
    uint64_t stamp = summary()->image_stamp;
    rig_checkpoint(rig, 0, ID(1, 20));
    rig_restart(rig, CRASH_POWER);
    cr_assert_neq(summary()->image_stamp, stamp);
    cr_assert_eq(rig_read_image(rig, 0, stamp, 0, 1, &bytes), ERR_NOT_FOUND);
    rig_expect_recovery(rig, 0, ID(1, 30));
}

Test(images, an_empty_segment_has_an_image_too) {
    rig_checkpoint(rig, 1, ID(0, 0));
    rig_restart(rig, CRASH_POWER);
    cr_assert_gt(copy_summary(rig->storage, 1)->image_bytes, 0);
    rig_expect_recovery(rig, 1, ID(0, 0));
}

Test(images, an_image_behind_the_present_one_is_dropped) {
    rig_checkpoint(rig, 0, ID(1, 20));
    rig_checkpoint(rig, 0, ID(1, 10));
    rig_run(rig, 100);
    cr_assert_eq(summary()->image.position, 20);
    cr_assert_eq(rig_files(rig, ".image"), 1);
}

Test(images, a_log_that_disagrees_with_the_image_goes_whole) {
    rig_checkpoint(rig, 0, ID(2, 20));
    rig_expect_last(rig, 0, ID(2, 20));
    rig_append(rig, 0, 2, 21, 25);
    rig_rotate(rig);
    rig_restart(rig, CRASH_POWER);
    rig_expect_recovery(rig, 0, ID(2, 25));
}

Test(images, a_received_image_is_the_same_as_its_source) {
    uint64_t stamp = take_image_away();
    receive(0, buf_slice(&bytes));
    rig_publish(rig);
    cr_assert_eq(summary()->image_stamp, stamp);
    rig_expect_last(rig, 0, ID(1, 20));
    rig_expect_recovery(rig, 0, ID(1, 20));
}

Test(images, a_received_image_with_a_flipped_bit_fails) {
    take_image_away();
    bytes.data[bytes.len / 2] ^= 1;
    receive(0, buf_slice(&bytes));
    expect_failure("is given up");
}

Test(images, a_received_image_without_its_end_fails) {
    take_image_away();
    struct slice rest = buf_slice(&bytes);
    receive(0, frame_read_trusted(&rest).whole);
    expect_failure("has no end");
}

Test(images, a_received_image_that_lacks_a_chunk_fails) {
    take_image_away();
    struct slice rest = buf_slice(&bytes);
    rig->draft = draft_begin_received(rig->storage, 0);
    draft_add_piece(rig->draft, frame_read_trusted(&rest).whole);
    frame_read_trusted(&rest);
    draft_add_piece(rig->draft, rest);
    draft_finish(rig->draft);
    expect_failure("missing or out of order");
}

Test(images, a_received_image_of_another_segment_fails) {
    take_image_away();
    receive(1, buf_slice(&bytes));
    expect_failure("it is an image of segment 0");
}

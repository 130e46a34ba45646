#include "tests/world/world.h"

#include <criterion/criterion.h>

#define SEEDS 200

TestSuite(disk, .timeout = 120);

struct rig {
    struct world *world;
    struct machine *machine;
    struct io *io;
    struct err err;
};

static struct rig rig_new(uint64_t seed) {
    struct rig rig = {.world = world_new(seed)};
    rig.machine = world_add_machine(rig.world, "a");
    rig.io = machine_boot(rig.machine, NULL, NULL);
    return rig;
}

static int put(struct rig *rig, const char *name, uint64_t offset, const char *text, bool flushed) {
    struct io *io = rig->io;
    struct io_file *file;
    if (io->file_open(io, name, true, &file, &rig->err) != 0) return -1;
    int result = io->file_write(io, file, offset, slice_of(text), &rig->err);
    if (result == 0 && flushed) result = io->file_sync(io, file, &rig->err);
    io->file_close(io, file);
    return result;
}

static struct rig rig_with_file(uint64_t seed, const char *name, const char *text) {
    struct rig rig = rig_new(seed);
    disk_put_file(rig.machine, name, slice_of(text));
    return rig;
}

static bool holds(const struct rig *rig, const char *name, const char *text) {
    return slice_equal(disk_file(rig->machine, name), slice_of(text));
}

Test(disk, what_was_flushed_survives_every_power_cut) {
    for (uint64_t seed = 0; seed < SEEDS; seed++) {
        struct rig rig = rig_new(seed);
        put(&rig, "f", 0, "kept", true);
        rig.io->dir_sync(rig.io, &rig.err);
        put(&rig, "f", 4, "at risk", false);
        machine_crash(rig.machine, CRASH_POWER);
        cr_assert_arr_eq(disk_file(rig.machine, "f").data, "kept", 4);
        world_free(rig.world);
    }
}

Test(disk, a_power_cut_loses_tears_reorders_or_keeps_what_was_not_flushed) {
    size_t lost = 0, torn = 0, reordered = 0, kept = 0;
    for (uint64_t seed = 0; seed < SEEDS; seed++) {
        struct rig rig = rig_with_file(seed, "f", "....");
        put(&rig, "f", 0, "ab", false);
        put(&rig, "f", 2, "cd", false);
        machine_crash(rig.machine, CRASH_POWER);
        lost += holds(&rig, "f", "....");
        torn += holds(&rig, "f", "abc.");
        reordered += holds(&rig, "f", "..cd");
        kept += holds(&rig, "f", "abcd");
        world_free(rig.world);
    }
    cr_assert(lost > 0 && torn > 0 && reordered > 0 && kept > 0);
}

Test(disk, a_kill_keeps_unflushed_writes_without_making_them_durable) {
    struct rig rig = rig_with_file(1, "f", "old");
    put(&rig, "f", 0, "new", false);
    machine_crash(rig.machine, CRASH_KILL);
    cr_assert(holds(&rig, "f", "new"));
    machine_crash(rig.machine, CRASH_POWER_CLEAN);
    cr_assert(holds(&rig, "f", "old"));
    world_free(rig.world);
}

Test(disk, a_flushed_file_is_lost_if_its_name_was_not_flushed) {
    struct rig rig = rig_new(1);
    put(&rig, "f", 0, "data", true);
    machine_crash(rig.machine, CRASH_POWER_CLEAN);
    cr_assert_eq(disk_file_count(rig.machine), 0);
    world_free(rig.world);
}

Test(disk, a_power_cut_can_undo_a_rename_yet_keep_a_later_removal) {
    size_t reordered = 0;
    for (uint64_t seed = 0; seed < SEEDS; seed++) {
        struct rig rig = rig_with_file(seed, "draft", "image");
        disk_put_file(rig.machine, "log", SLICE("records"));
        rig.io->file_rename(rig.io, "draft", "image", &rig.err);
        rig.io->file_remove(rig.io, "log", &rig.err);
        machine_crash(rig.machine, CRASH_POWER);
        cr_assert_neq(holds(&rig, "draft", "image"), holds(&rig, "image", "image"), "a rename is atomic");
        reordered += holds(&rig, "draft", "image") && disk_file_count(rig.machine) == 1;
        world_free(rig.world);
    }
    cr_assert_gt(reordered, 0);
}

Test(disk, a_second_flush_does_not_save_what_a_failed_one_lost) {
    size_t lost = 0;
    for (uint64_t seed = 0; seed < SEEDS; seed++) {
        struct rig rig = rig_with_file(seed, "f", "old");
        disk_fail_flush(rig.machine, 1);
        cr_assert_eq(put(&rig, "f", 0, "new", true), -1);
        cr_assert_eq(put(&rig, "f", 0, "", true), 0);
        cr_assert(holds(&rig, "f", "new"));
        machine_crash(rig.machine, CRASH_POWER);
        lost += holds(&rig, "f", "old");
        world_free(rig.world);
    }
    cr_assert_gt(lost, 0);
}

Test(disk, a_full_disk_refuses_growth_but_allows_overwriting) {
    struct rig rig = rig_with_file(1, "f", "1234");
    disk_set_free(rig.machine, 2);
    cr_assert_eq(put(&rig, "f", 4, "567", false), -1);
    cr_assert_eq(rig.err.code, ERR_FULL);
    cr_assert_eq(put(&rig, "f", 0, "abcd", true), 0);
    cr_assert(holds(&rig, "f", "abcd56"));
    world_free(rig.world);
}

Test(disk, a_removed_file_stays_readable_and_keeps_its_space_until_it_is_closed) {
    struct rig rig = rig_with_file(1, "f", "1234");
    struct io_file *file;
    struct buf read = {0};
    rig.io->file_open(rig.io, "f", false, &file, &rig.err);
    rig.io->file_remove(rig.io, "f", &rig.err);
    cr_assert_eq(rig.io->file_read(rig.io, file, 1, 100, &read, &rig.err), 0);
    cr_assert(slice_equal(buf_slice(&read), SLICE("234")));
    cr_assert_eq(disk_counters(rig.machine).used_bytes, 4);
    rig.io->file_close(rig.io, file);
    cr_assert_eq(disk_counters(rig.machine).used_bytes, 0);
    buf_free(&read);
    world_free(rig.world);
}

Test(disk, a_crash_at_the_nth_change_fails_that_call_and_all_later_ones) {
    struct rig rig = rig_with_file(1, "f", "...");
    machine_crash_at(rig.machine, 2, CRASH_KILL);
    cr_assert_eq(put(&rig, "f", 0, "a", false), 0);
    cr_assert_eq(put(&rig, "f", 1, "b", false), -1);
    cr_assert_not(machine_running(rig.machine));
    cr_assert_eq(put(&rig, "f", 2, "c", false), -1);
    cr_assert(holds(&rig, "f", "a..") || holds(&rig, "f", "ab."));
    world_free(rig.world);
}

Test(disk, a_flipped_bit_lasts_through_a_power_cut) {
    struct rig rig = rig_with_file(1, "f", "abc");
    disk_flip_bit(rig.machine, "f", 1);
    machine_crash(rig.machine, CRASH_POWER);
    cr_assert_eq(__builtin_popcount((uint8_t)disk_file(rig.machine, "f").data[1] ^ 'b'), 1);
    world_free(rig.world);
}

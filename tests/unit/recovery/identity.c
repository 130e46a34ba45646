/* The identity file: rule F7. */
#include "recovery/identity.h"
#include "tests/unit/recovery/rig.h"

static struct rig *rig;
static struct identity found;

static void reboot(enum crash crash) {
    machine_crash(rig->machine, crash);
    rig->io = machine_boot(rig->machine, NULL, NULL);
}

static void set_up(void) {
    rig = rig_blank(1);
    reboot(CRASH_KILL);
}

static void tear_down(void) {
    identity_free(&found);
    rig_free(rig);
}

TestSuite(identity, .init = set_up, .fini = tear_down, .timeout = RIG_TIMEOUT_SECONDS);

static enum err_code read_identity(void) {
    identity_free(&found);
    return identity_read(rig->io, &found, &rig->err) == 0 ? ERR_NONE : rig->err.code;
}

Test(identity, every_field_survives_a_power_cut) {
    struct identity identity = {"n7", 11, 22, 256, true, true, {0}};
    buf_printf(&identity.founding, "%5000s", "longer than a block");
    cr_assert_eq(identity_write(rig->io, &identity, &rig->err), 0);
    reboot(CRASH_POWER_CLEAN);
    cr_assert_eq(read_identity(), ERR_NONE);
    cr_assert_str_eq(found.name, "n7");
    cr_assert(found.member == 11 && found.store == 22 && found.segment_count == 256 && found.clustered &&
              found.has_storage);
    cr_assert(slice_equal(buf_slice(&found.founding), buf_slice(&identity.founding)));
    identity_free(&identity);
}

Test(identity, a_directory_with_only_foreign_files_is_blank) {
    disk_put_file(rig->machine, "lost+found", SLICE("x"));
    disk_put_file(rig->machine, "identity.tmp", SLICE("unfinished"));
    cr_assert_eq(read_identity(), ERR_NOT_FOUND);
}

Test(identity, a_journal_without_an_identity_is_damage_and_not_a_blank_directory) {
    disk_put_file(rig->machine, "journal-0", SLICE("x"));
    cr_assert_eq(read_identity(), ERR_CORRUPT);
}

Test(identity, either_copy_is_mended_from_the_other) {
    rig_write_identity(rig);
    for (uint64_t offset = 20; offset < 8192; offset += 4096) {
        disk_flip_bit(rig->machine, "identity", offset);
        cr_assert_eq(read_identity(), ERR_NONE);
        cr_assert_eq(found.member, 7);
    }
}

Test(identity, two_damaged_copies_are_damage) {
    rig_write_identity(rig);
    for (uint64_t offset = 20; offset < 8192; offset += 4096) disk_flip_bit(rig->machine, "identity", offset);
    cr_assert_eq(read_identity(), ERR_CORRUPT);
}

Test(identity, a_power_cut_in_a_write_leaves_the_old_identity_or_the_new) {
    rig_write_identity(rig);
    cr_assert_eq(read_identity(), ERR_NONE);
    for (uint64_t round = 0; round < 200; round++) {
        struct identity next = {.member = found.member + 1};
        machine_crash_at(rig->machine, 1 + round % 8, CRASH_POWER);
        bool written = identity_write(rig->io, &next, &rig->err) == 0;
        reboot(CRASH_POWER);
        cr_assert_eq(read_identity(), ERR_NONE, "%s", rig->err.text);
        cr_assert(found.member == next.member || (!written && found.member == next.member - 1));
    }
}

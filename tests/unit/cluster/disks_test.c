/* Rules C1 to C3, R1 to R4, J1 to J4 and P3: checkpoints, recovery and failing disks. */
#include "recovery/copies.h"
#include "tests/sim/audit.h"
#include "tests/sim/ballast.h"
#include "tests/unit/cluster/rig.h"

TestSuite(disks, .timeout = RIG_TIMEOUT_S);

static size_t count_files(const struct rig *rig, size_t node, const char *part) {
    size_t count = 0;
    for (size_t i = 0; i < disk_file_count(rig_machine(rig, node)); i++) {
        count += strstr(disk_file_name(rig_machine(rig, node), i), part) != NULL;
    }
    return count;
}

/* Some of the keys are in images, and some only in logs. */
static struct rig *rig_with_data(size_t node_count, uint64_t seed) {
    struct rig *rig = rig_new(node_count, seed);
    ballast_load(rig->cluster, 50);
    EXPECT(rig, ASK(rig, 0, "REDOUBT CHECKPOINT"), "OK");
    ballast_load(rig->cluster, 100);
    rig_settle(rig);
    return rig;
}

static void finish_with_data(struct rig *rig) {
    rig_settle(rig);
    ballast_check(rig->cluster, 100);
    rig_finish(rig);
}

/* Leaves the node as the only possible source of a majority's data. */
static void rely_on(struct rig *rig, size_t node) {
    size_t other = (node + 1) % 3;
    cluster_wipe(rig->cluster, other);
    for (size_t i = 0; i < 3; i++) {
        EXPECT(rig, rig_insist(rig, node, "GET %s", rig->keys[i][0]), "nil");
        EXPECT(rig, rig_insist(rig, node, "SET %s 1", rig->keys[i][0]), "OK");
    }
}

Test(disks, c1_an_image_of_an_uncommitted_write_is_never_published) {
    struct rig *rig = rig_new(3, 1);
    size_t owner = rig->second;
    const char *key = rig->keys[owner][0];
    struct client *admin = client_new(rig->cluster, owner);
    cluster_isolate(rig->cluster, owner, true);
    client_send(rig_client(rig, owner), "SET %s lost", key);
    cluster_run(rig->cluster, 5);
    client_send(admin, "REDOUBT CHECKPOINT");
    cluster_run(rig->cluster, 3000);
    client_free(admin);
    const struct storage *storage = node_probe(rig->cluster->nodes[owner].node).storage;
    for (uint32_t i = 0; i < rig->cluster->options.segment_count; i++) {
        cr_assert_eq(copy_summary(storage, i)->image.position, 0);
    }
    rig_settle(rig);
    cr_assert_eq(count_files(rig, owner, ".tmp"), 0);
    EXPECT(rig, ASK(rig, owner, "GET %s", key), "nil");
    rig_finish(rig);
}

Test(disks, c2_a_crash_at_any_disk_call_of_a_checkpoint_loses_nothing) {
    for (uint64_t call = 1; call <= 50; call++) {
        struct rig *rig = rig_with_data(1, call);
        machine_crash_at(rig_machine(rig, 0), call, CRASH_POWER);
        ASK(rig, 0, "REDOUBT CHECKPOINT");
        rig_black_out(rig);
        cr_assert_eq(count_files(rig, 0, ".tmp"), 0);
        finish_with_data(rig);
    }
}

Test(disks, c2_disk_use_follows_the_data_and_not_the_history) {
    struct rig *rig = rig_new(3, 1);
    for (size_t i = 0; i < 1000; i++)
        EXPECT(rig, ASK(rig, 0, "SET %s %02000zu", rig->keys[i % 3][0], i), "OK");
    audit_disk_use(rig->cluster, 3 * 2100);
    rig_finish(rig);
}

Test(disks, c3_writes_during_a_checkpoint_are_replayed_once) {
    struct cluster_options options = cluster_small_options(1, 1);
    options.segment_count = 1;
    options.tuning.piece_bytes = 256;
    options.tuning.checkpoint_floor_bytes = MIB;
    struct rig *rig = rig_with(&options);
    ballast_load(rig->cluster, 2000);
    struct client *admin = client_new(rig->cluster, 0);
    client_send(admin, "REDOUBT CHECKPOINT");
    for (int i = 0; i < 100; i++) ASK(rig, 0, "APPEND k%d x", i % 10);
    EXPECT(rig, client_wait(admin, 10000), "OK");
    client_free(admin);
    rig_black_out(rig);
    for (int i = 0; i < 10; i++) EXPECT(rig, ASK(rig, 0, "STRLEN k%d", i), "10");
    rig_finish(rig);
}

Test(disks, c3_a_flush_during_a_checkpoint_waits_for_the_capture_and_lasts) {
    struct cluster_options options = cluster_small_options(1, 1);
    options.segment_count = 1;
    options.tuning.piece_bytes = 256;
    options.tuning.checkpoint_floor_bytes = MIB;
    struct rig *rig = rig_with(&options);
    ballast_load(rig->cluster, 2000);
    struct client *admin = client_new(rig->cluster, 0);
    client_send(admin, "REDOUBT CHECKPOINT");
    cluster_run(rig->cluster, 2);
    EXPECT(rig, ASK(rig, 0, "FLUSHALL"), "OK");
    EXPECT(rig, client_wait(admin, 10000), "OK");
    client_free(admin);
    EXPECT_REACHED(rig, "a flush waits for a checkpoint's capture");
    rig_black_out(rig);
    ballast_check(rig->cluster, 0);
    rig_finish(rig);
}

Test(disks, p3_a_key_is_served_while_other_segments_are_cold) {
    struct cluster_options options = cluster_small_options(1, 1);
    options.segment_count = 64;
    struct rig *rig = rig_with(&options);
    ballast_load(rig->cluster, 500);
    EXPECT(rig, ASK(rig, 0, "SET k here\nREDOUBT CHECKPOINT"), "OK");
    machine_crash(rig_machine(rig, 0), CRASH_KILL);
    cluster_run(rig->cluster, 10);
    world_options(rig->world)->disk_us = 20000;
    cluster_start(rig->cluster, 0);
    EXPECT(rig, ASK(rig, 0, "GET k"), "here");
    cr_assert_not_null(strstr(ASK(rig, 0, "REDOUBT STATUS"), "\"cold\""));
    rig_finish(rig);
}

Test(disks, a_crash_at_any_disk_call_of_a_restart_is_harmless) {
    for (uint64_t call = 1; call <= 20; call++) {
        struct rig *rig = rig_with_data(1, call);
        machine_crash(rig_machine(rig, 0), CRASH_KILL);
        machine_crash_at(rig_machine(rig, 0), call, CRASH_POWER);
        cluster_start(rig->cluster, 0);
        cluster_run(rig->cluster, 200);
        finish_with_data(rig);
    }
}

Test(disks, r1_a_segment_goes_back_to_its_node_without_failing_or_doubling_a_write) {
    struct rig *rig = rig_new(3, 1);
    const char *key = rig->keys[rig->second][0];
    machine_crash(rig_machine(rig, rig->second), CRASH_KILL);
    EXPECT(rig, rig_insist(rig, rig->third, "INCR %s", key), "1");
    cluster_start(rig->cluster, rig->second);
    for (long count = 2, after = 0; after < 20; count++) {
        cr_assert_lt(count, 5000, "the segment does not go back");
        cr_assert_eq(strtol(ASK(rig, rig->third, "INCR %s", key), NULL, 10), count);
        after += cluster_owner(rig->cluster, key) == rig->second;
    }
    rig_finish(rig);
}

Test(disks, r2_once_a_blank_node_is_refilled_any_other_may_fail) {
    for (size_t node = 0; node < 3; node++) {
        struct rig *rig = rig_with_data(3, 1);
        cluster_wipe(rig->cluster, node);
        rig_settle(rig);
        rely_on(rig, node);
        finish_with_data(rig);
    }
}

Test(disks, r3_a_deposed_owners_uncommitted_records_give_way_to_its_successors) {
    struct rig *rig = rig_new(3, 1);
    const char *key = rig->keys[rig->second][0];
    cluster_isolate(rig->cluster, rig->second, true);
    EXPECT_START(rig, ASK(rig, rig->second, "APPEND %s lost", key), "-ERR");
    EXPECT(rig, rig_insist(rig, rig->leader, "APPEND %s kept", key), "4");
    rig_settle(rig);
    EXPECT(rig, ASK(rig, rig->second, "GET %s", key), "kept");
    audit_stopped(rig->cluster, NO_NODE, KIB);
    rig_free(rig);
}

Test(disks, r4_a_segment_without_a_quorum_does_not_hold_up_its_owners_others) {
    struct rig *rig = rig_new(5, 1);
    const struct ledger *ledger = node_probe(rig->cluster->nodes[0].node).ledger;
    const char *stuck_key = rig->keys[0][0];
    struct replica_set replicas = rig_segment(rig, stuck_key).replicas;
    size_t second = cluster_node_of(rig->cluster, ledger, replicas.members[1]);
    size_t owner = cluster_node_of(rig->cluster, ledger, replicas.members[2]);
    machine_crash(rig_machine(rig, 0), CRASH_KILL);
    machine_crash(rig_machine(rig, second), CRASH_KILL);
    cluster_run(rig->cluster, 4000);
    cr_assert_eq(cluster_owner(rig->cluster, stuck_key), owner);
    struct client *waiter = client_new(rig->cluster, owner);
    client_send(waiter, "SET %s 1", stuck_key);
    cluster_run(rig->cluster, 50);
    client_send(rig_client(rig, owner), "SET %s 1", rig->keys[owner][0]);
    EXPECT(rig, client_wait(rig_client(rig, owner), 200), "OK");
    EXPECT_START(rig, client_wait(waiter, 3000), "-ERR unavailable");
    client_free(waiter);
    rig_finish(rig);
}

Test(disks, j2_what_a_restart_read_from_the_cache_survives_a_power_cut) {
    struct rig *rig = rig_new(1, 1);
    disk_hang(rig_machine(rig, 0), true);
    client_send(rig_client(rig, 0), "SET k unflushed");
    cluster_run(rig->cluster, 20);
    machine_crash(rig_machine(rig, 0), CRASH_KILL);
    rig_settle(rig);
    bool present = strcmp(ASK(rig, 0, "GET k"), "unflushed") == 0;
    rig_black_out(rig);
    EXPECT(rig, ASK(rig, 0, "GET k"), present ? "unflushed" : "nil");
    rig_finish(rig);
}

static void damage_journal(struct rig *rig, size_t node) {
    struct machine *machine = rig_machine(rig, node);
    EXPECT(rig, ASK(rig, node, "SET %s needle", rig->keys[node][1]), "OK");
    cluster_run(rig->cluster, 100);
    machine_crash(machine, CRASH_KILL);
    size_t hits = 0;
    for (size_t i = 0; i < disk_file_count(machine); i++) {
        const char *name = disk_file_name(machine, i);
        struct slice file = disk_file(machine, name);
        const char *at = starts_with(name, "journal") ? memmem(file.data, file.len, "needle", 6) : NULL;
        if (at != NULL) disk_flip_bit(machine, name, (uint64_t)(at - file.data));
        hits += at != NULL;
    }
    cr_assert_gt(hits, 0);
    rig->cluster->nodes[node].may_fail = rig->cluster->nodes[node].may_lack_data = true;
}

Test(disks, j3_a_lone_node_with_a_damaged_journal_refuses_to_start_and_names_the_file) {
    struct rig *rig = rig_new(1, 1);
    damage_journal(rig, 0);
    for (int attempt = 0; attempt < 2; attempt++) {
        cr_assert_not(cluster_start(rig->cluster, 0));
        cr_assert_not_null(strstr(rig->cluster->nodes[0].start_error.text, "journal-"));
    }
    rig_free(rig);
}

Test(disks, j3_a_member_with_a_damaged_journal_is_refilled_and_any_other_may_then_fail) {
    struct rig *rig = rig_with_data(3, 1);
    damage_journal(rig, 1);
    rig_settle(rig);
    rely_on(rig, 1);
    EXPECT(rig, ASK(rig, 1, "GET %s", rig->keys[1][1]), "needle");
    finish_with_data(rig);
}

Test(disks, j3_torn_journals_on_every_node_do_not_keep_the_cluster_down) {
    for (uint64_t seed = 0; seed < 10; seed++) {
        struct rig *rig = rig_with_data(3, seed);
        for (size_t i = 0; i < 3; i++) disk_hang(rig_machine(rig, i), true);
        client_send(rig_client(rig, 0), "SET k %03000d", 0);
        cluster_run(rig->cluster, 150);
        for (size_t i = 0; i < 3; i++) machine_crash(rig_machine(rig, i), CRASH_POWER);
        finish_with_data(rig);
    }
}

Test(disks, damaged_images_that_nobody_reads_are_found_and_repaired) {
    struct rig *rig = rig_with_data(3, 1);
    cr_assert_gt(rig_damage(rig, 1, ".image"), 0);
    cluster_run(rig->cluster, 90000);
    rig_settle(rig);
    audit_stopped(rig->cluster, NO_NODE, ballast_bytes(100));
    finish_with_data(rig);
}

Test(disks, an_owner_whose_images_are_damaged_recovers_from_its_replicas) {
    struct rig *rig = rig_with_data(3, 1);
    machine_crash(rig_machine(rig, 1), CRASH_KILL);
    cr_assert_gt(rig_damage(rig, 1, ".image"), 0);
    finish_with_data(rig);
}

Test(disks, a_segment_whose_every_copy_is_damaged_gives_errors_and_the_others_serve) {
    struct rig *rig = rig_new(3, 1);
    EXPECT(rig, ASK(rig, 0, "MSET %s lost %s kept\nREDOUBT CHECKPOINT", rig->keys[0][0], rig->keys[0][1]),
           "OK");
    char name[32];
    snprintf(name, sizeof name, "segment-%04ld-",
             strtol(ASK(rig, 0, "REDOUBT LOCATE %s", rig->keys[0][0]) + 1, NULL, 10));
    cluster_run(rig->cluster, 10000);
    for (size_t i = 0; i < 3; i++) {
        machine_crash(rig_machine(rig, i), CRASH_KILL);
        cr_assert_gt(rig_damage(rig, i, name), 0);
    }
    cluster_start_all(rig->cluster);
    cluster_run(rig->cluster, 3000);
    EXPECT_START(rig, ASK(rig, 1, "GET %s", rig->keys[0][0]), "-ERR");
    EXPECT(rig, ASK(rig, 1, "GET %s", rig->keys[0][1]), "kept");
    EXPECT_REACHED(rig, "no replica can supply a segment");
    rig_free(rig);
}

Test(disks, j4_a_node_whose_flush_fails_stops_without_acknowledging) {
    struct rig *rig = rig_new(1, 1);
    rig->cluster->nodes[0].may_fail = true;
    disk_fail_flush(rig_machine(rig, 0), 1);
    EXPECT(rig, ASK(rig, 0, "SET k 1"), REPLY_CLOSED);
    cr_assert_not(machine_running(rig_machine(rig, 0)));
    cr_assert_gt(machine_exit_status(rig_machine(rig, 0)), 0);
    rig_finish(rig);
}

Test(disks, j4_with_every_disk_full_writes_are_refused_and_reads_go_on_until_there_is_room) {
    for (size_t nodes = 1; nodes <= 3; nodes += 2) {
        struct rig *rig = rig_new(nodes, 1);
        EXPECT(rig, ASK(rig, 0, "SET k old"), "OK");
        for (size_t i = 0; i < nodes; i++) disk_set_free(rig_machine(rig, i), 0);
        cluster_run(rig->cluster, 30000);
        EXPECT_START(rig, ASK(rig, 0, "SET k refused"), "-ERR no space");
        EXPECT(rig, ASK(rig, 0, "GET k"), "old");
        rig_settle(rig);
        EXPECT(rig, ASK(rig, 0, "APPEND k +"), "4");
        rig_finish(rig);
    }
}

Test(disks, j4_a_cluster_that_is_healthy_again_refuses_no_write_for_lack_of_space) {
    /* Owners ask their replicas in rounds, so room returns at each point of one. */
    for (uint64_t offset_ms = 0; offset_ms < 1000; offset_ms += 200) {
        struct rig *rig = rig_new(3, 1);
        for (size_t i = 0; i < 3; i++) disk_set_free(rig_machine(rig, i), 0);
        cluster_run(rig->cluster, 3000 + offset_ms);
        rig_settle(rig);
        for (size_t i = 0; i < 3; i++) EXPECT(rig, ASK(rig, 0, "INCR %s", rig->keys[i][0]), "1");
        rig_finish(rig);
    }
}

static void expect_every_segment_writable(struct rig *rig, size_t front) {
    cluster_run(rig->cluster, 8000);
    for (size_t i = 0; i < 3 * RIG_KEYS; i++)
        EXPECT(rig, ASK(rig, front, "INCR %s", rig->keys[i % 3][i / 3]), "1");
}

Test(disks, j4_the_cluster_goes_on_with_one_disk_full) {
    for (size_t node = 0; node < 3; node++) {
        struct rig *rig = rig_new(3, 1);
        disk_set_free(rig_machine(rig, node), 0);
        expect_every_segment_writable(rig, (node + 1) % 3);
        rig_finish(rig);
    }
}

Test(disks, f1_the_cluster_goes_on_with_one_disk_hanging) {
    for (size_t node = 0; node < 3; node++) {
        struct rig *rig = rig_new(3, 1);
        disk_hang(rig_machine(rig, node), true);
        expect_every_segment_writable(rig, (node + 1) % 3);
        rig_finish(rig);
    }
}

/* Rules P1 and T1 to T7: transactions as one owner sees them. */
#include "tests/unit/cluster/rig.h"

TestSuite(commit, .timeout = RIG_TIMEOUT_S);

static void hang_all_disks(struct rig *rig) {
    for (size_t i = 0; i < rig->cluster->options.node_count; i++) disk_hang(rig_machine(rig, i), true);
}

/* Sends a write that the owner pre-commits, and that cannot commit. */
static struct client *start_stuck_write(struct rig *rig, size_t node, const char *verb, const char *key,
                                        const char *rest) {
    struct client *writer = client_new(rig->cluster, node);
    hang_all_disks(rig);
    client_send(writer, "%s %s%s", verb, key, rest);
    EXPECT(rig, client_wait(writer, 20), REPLY_NONE);
    return writer;
}

Test(commit, p1_an_acknowledged_write_survives_a_power_cut_everywhere) {
    for (size_t nodes = 1; nodes <= 5; nodes += 2) {
        struct rig *rig = rig_new(nodes, 1);
        EXPECT(rig, ASK(rig, 0, "SET %s kept", rig->keys[nodes - 1][0]), "OK");
        rig_black_out(rig);
        EXPECT(rig, ASK(rig, 0, "GET %s", rig->keys[nodes - 1][0]), "kept");
        rig_finish(rig);
    }
}

Test(commit, p1_an_acknowledged_write_survives_the_loss_of_its_owners_disk) {
    struct rig *rig = rig_new(3, 1);
    const char *key = rig->keys[rig->second][0];
    EXPECT(rig, ASK(rig, rig->second, "SET %s kept", key), "OK");
    for (size_t i = 0; i < 3; i++) machine_crash(rig_machine(rig, i), CRASH_POWER_CLEAN);
    cluster_wipe(rig->cluster, rig->second);
    rig_settle(rig);
    EXPECT(rig, ASK(rig, rig->second, "GET %s", key), "kept");
    rig_finish(rig);
}

Test(commit, p1_one_disk_of_three_is_not_enough_for_a_reply) {
    struct rig *rig = rig_new(3, 1);
    disk_hang(rig_machine(rig, rig->second), true);
    disk_hang(rig_machine(rig, rig->third), true);
    EXPECT_START(rig, ASK(rig, rig->leader, "SET %s 1", rig->keys[rig->leader][0]), "-ERR outcome unknown");
    rig_finish(rig);
}

Test(commit, t1_a_write_to_several_segments_is_whole_after_a_crash_at_any_disk_call) {
    for (uint64_t call = 1; call <= 40; call++) {
        struct rig *rig = rig_new(1, call);
        char(*keys)[16] = rig->keys[0];
        machine_crash_at(rig_machine(rig, 0), call, CRASH_POWER);
        int acknowledged = 0;
        while (machine_running(rig_machine(rig, 0))) {
            int next = acknowledged + 1;
            acknowledged += strcmp(ASK(rig, 0, "MSET %s %d %s %d", keys[0], next, keys[1], next), "OK") == 0;
        }
        rig_settle(rig);
        long first = strtol(ASK(rig, 0, "GET %s", keys[0]), NULL, 10);
        cr_assert_eq(strtol(ASK(rig, 0, "GET %s", keys[1]), NULL, 10), first);
        cr_assert(first == acknowledged || first == acknowledged + 1);
        rig_finish(rig);
    }
}

Test(commit, t1_writers_of_a_hot_key_share_a_flush) {
    struct rig *rig = rig_new(1, 1);
    struct client *writers[50];
    uint64_t flushes = disk_counters(rig_machine(rig, 0)).flushes;
    for (size_t i = 0; i < 50; i++) client_send(writers[i] = client_new(rig->cluster, 0), "INCR hot");
    for (size_t i = 0; i < 50; i++) {
        cr_assert_gt(strtol(client_wait(writers[i], 1000), NULL, 10), 0);
        client_free(writers[i]);
    }
    cr_assert_lt(disk_counters(rig_machine(rig, 0)).flushes - flushes, 10);
    EXPECT(rig, ASK(rig, 0, "GET hot"), "50");
    rig_finish(rig);
}

static uint64_t all_flushes(const struct rig *rig) {
    uint64_t flushes = 0;
    for (size_t i = 0; i < 3; i++) flushes += disk_counters(rig_machine(rig, i)).flushes;
    return flushes;
}

Test(commit, the_third_node_flushes_many_commits_at_once) {
    struct cluster_options options = cluster_small_options(1, 3);
    options.tuning = tuning_default();
    struct rig *rig = rig_with(&options);
    struct world_options *delays = world_options(rig->world);
    delays->network_us = delays->disk_us = delays->flush_us = 50;
    uint64_t before = all_flushes(rig);
    for (size_t i = 0; i < 300; i++) EXPECT(rig, ASK(rig, 0, "SET %s v", rig->keys[i % 3][0]), "OK");
    cr_assert_lt(all_flushes(rig) - before, 300 * 9 / 2, "%zu flushes", (size_t)(all_flushes(rig) - before));
    rig_finish(rig);
}

Test(commit, one_hanging_disk_delays_the_others_writes_by_a_few_ticks) {
    for (size_t slow = 0; slow < 3; slow++) {
        struct rig *rig = rig_new(3, 1);
        size_t node = (slow + 1) % 3;
        for (size_t i = 0; i < 5; i++) EXPECT(rig, ASK(rig, node, "SET %s v", rig->keys[node][0]), "OK");
        disk_hang(rig_machine(rig, slow), true);
        client_send(rig_client(rig, node), "SET %s w", rig->keys[node][0]);
        EXPECT(rig, client_wait(rig_client(rig, node), 6 * IO_TICK_MS), "OK");
        rig_finish(rig);
    }
}

Test(commit, t2_a_read_waits_for_the_write_that_it_sees) {
    struct rig *rig = rig_new(3, 1);
    const char *key = rig->keys[0][0];
    struct client *writer = start_stuck_write(rig, 0, "SET", key, " new");
    client_send(rig_client(rig, 1), "GET %s", key);
    EXPECT(rig, client_wait(rig_client(rig, 1), 100), REPLY_NONE);
    for (size_t i = 0; i < 3; i++) disk_hang(rig_machine(rig, i), false);
    EXPECT(rig, client_wait(rig_client(rig, 1), 1000), "new");
    client_free(writer);
    rig_finish(rig);
}

Test(commit, t2_a_read_does_not_wait_for_writes_to_other_keys) {
    struct rig *rig = rig_new(3, 1);
    struct client *writer = start_stuck_write(rig, 0, "SET", rig->keys[0][0], " new");
    client_send(rig_client(rig, 0), "GET {%s}other", rig->keys[0][0]);
    EXPECT(rig, client_wait(rig_client(rig, 0), 50), "nil");
    client_free(writer);
    rig_finish(rig);
}

Test(commit, t2_an_error_or_a_no_op_waits_for_the_write_that_caused_it) {
    const char *commands[] = {"INCR k", "SETNX k 1"};
    for (size_t i = 0; i < 2; i++) {
        struct rig *rig = rig_new(1, 1);
        struct client *writer = start_stuck_write(rig, 0, "SET", "k", " text");
        client_send(rig_client(rig, 0), "%s", commands[i]);
        EXPECT(rig, client_wait(rig_client(rig, 0), 200), REPLY_NONE);
        client_free(writer);
        rig_finish(rig);
    }
}

Test(commit, t3_a_deleted_key_is_not_reported_missing_before_the_delete_commits) {
    struct rig *rig = rig_new(1, 1);
    EXPECT(rig, ASK(rig, 0, "SET k old"), "OK");
    struct client *writer = start_stuck_write(rig, 0, "DEL", "k", "");
    client_send(rig_client(rig, 0), "GET k");
    EXPECT(rig, client_wait(rig_client(rig, 0), 200), REPLY_NONE);
    client_free(writer);
    rig_finish(rig);
}

Test(commit, t4_a_pipeline_is_one_record) {
    struct rig *rig = rig_new(3, 1);
    world_options(rig->world)->split_one_in = 0;
    uint64_t position = rig_segment(rig, "k").committed.position;
    EXPECT(rig, ASK(rig, 0, "INCR k\nINCR k\nINCR k\nINCR k"), "4");
    cr_assert_eq(rig_segment(rig, "k").committed.position, position + 1);
    rig_finish(rig);
}

Test(commit, t4_an_error_in_a_pipeline_does_not_undo_its_neighbours) {
    struct rig *rig = rig_new(3, 1);
    const char *a = rig->keys[0][0], *b = rig->keys[1][0];
    EXPECT(rig, ASK(rig, 2, "SET %s text\nINCR %s\nSET %s after\nMGET %s %s", a, a, b, a, b),
           "[text, after]");
    rig_finish(rig);
}

Test(commit, t4_a_pipeline_across_nodes_keeps_a_prefix_when_the_power_goes) {
    for (uint64_t after_us = 0; after_us < 12000; after_us += 500) {
        struct rig *rig = rig_new(3, after_us);
        EXPECT(rig, ASK(rig, 0, "PING"), "PONG");
        for (size_t i = 0; i < 12; i++) {
            client_send(rig_client(rig, 0), "SET %s 1", rig->keys[i % 3][i / 3]);
            rig_run_us(rig, after_us / 12);
        }
        rig_black_out(rig);
        bool gap = false;
        for (size_t i = 0; i < 12; i++) {
            bool present = strcmp(ASK(rig, 1, "EXISTS %s", rig->keys[i % 3][i / 3]), "1") == 0;
            cr_assert_not(present && gap, "command %zu took effect without one before it", i);
            gap |= !present;
        }
        rig_finish(rig);
    }
}

Test(commit, t4_what_waits_behind_a_failed_command_is_not_run) {
    struct rig *rig = rig_new(3, 1);
    struct client *writer = start_stuck_write(rig, 0, "SET", rig->keys[0][0], " first");
    client_send(writer, "SET %s second", rig->keys[1][0]);
    EXPECT_START(rig, client_wait(writer, 3000), "-ERR outcome unknown");
    EXPECT_START(rig, client_wait(writer, 100), "-ERR unavailable");
    client_free(writer);
    rig_settle(rig);
    EXPECT(rig, ASK(rig, 0, "GET %s", rig->keys[1][0]), "nil");
    rig_finish(rig);
}

Test(commit, t5_a_key_seen_expired_stays_so_under_an_owner_whose_clock_is_behind) {
    struct rig *rig = rig_new(3, 1);
    const char *key = rig->keys[rig->second][0];
    EXPECT(rig, ASK(rig, rig->leader, "SET %s v EX 1000", key), "OK");
    machine_jump_wall(rig_machine(rig, rig->second), 2000000);
    EXPECT(rig, ASK(rig, rig->leader, "GET %s", key), "nil");
    machine_crash(rig_machine(rig, rig->second), CRASH_POWER_CLEAN);
    EXPECT(rig, rig_insist(rig, rig->leader, "GET %s", key), "nil");
    rig_finish(rig);
}

Test(commit, t5_replay_keeps_a_key_whose_earlier_deadline_has_passed) {
    struct rig *rig = rig_new(1, 1);
    EXPECT(rig, ASK(rig, 0, "SET k a EX 10"), "OK");
    EXPECT(rig, ASK(rig, 0, "APPEND k b"), "2");
    EXPECT(rig, ASK(rig, 0, "PERSIST k"), "1");
    machine_jump_wall(rig_machine(rig, 0), 60000);
    rig_black_out(rig);
    EXPECT(rig, ASK(rig, 0, "GET k"), "ab");
    rig_finish(rig);
}

Test(commit, t6_flushall_empties_every_node_or_none_whenever_one_dies) {
    for (uint64_t after_us = 0; after_us < 9000; after_us += 400) {
        struct rig *rig = rig_new(3, after_us);
        EXPECT(rig, ASK(rig, 0, "MSET %s 1 %s 1 %s 1", rig->keys[0][0], rig->keys[1][0], rig->keys[2][0]),
               "OK");
        client_send(rig_client(rig, 0), "FLUSHALL");
        rig_run_us(rig, after_us);
        machine_crash(rig_machine(rig, after_us % 3), CRASH_POWER);
        rig_settle(rig);
        const char *size = ASK(rig, 0, "DBSIZE");
        EXPECT(rig, size, size[0] == '0' ? "0" : "3");
        rig_finish(rig);
    }
}

Test(commit, t7_exec_runs_if_the_watched_key_was_only_read) {
    struct rig *rig = rig_new(3, 1);
    EXPECT(rig, ASK(rig, 0, "WATCH %s", rig->keys[1][0]), "OK");
    EXPECT(rig, ASK(rig, 2, "GET %s", rig->keys[1][0]), "nil");
    EXPECT(rig, ASK(rig, 0, "MULTI\nSET %s 1\nEXEC", rig->keys[2][0]), "[OK]");
    rig_finish(rig);
}

Test(commit, t7_exec_fails_if_the_watched_key_came_and_went) {
    struct rig *rig = rig_new(3, 1);
    EXPECT(rig, ASK(rig, 0, "WATCH %s", rig->keys[1][0]), "OK");
    EXPECT(rig, ASK(rig, 2, "SET %s 1", rig->keys[1][0]), "OK");
    EXPECT(rig, ASK(rig, 2, "DEL %s", rig->keys[1][0]), "1");
    EXPECT(rig, ASK(rig, 0, "MULTI\nSET %s 1\nEXEC", rig->keys[2][0]), "nil");
    EXPECT(rig, ASK(rig, 0, "GET %s", rig->keys[2][0]), "nil");
    rig_finish(rig);
}

Test(commit, t7_exec_fails_if_the_watched_key_was_flushed_twice_in_one_transaction) {
    struct rig *rig = rig_new(3, 1);
    const char *key = rig->keys[2][0];
    EXPECT(rig, ASK(rig, 0, "SET %s 1\nWATCH %s", key, key), "OK");
    EXPECT(rig, ASK(rig, 1, "MULTI\nFLUSHDB\nFLUSHALL\nEXEC"), "[OK, OK]");
    EXPECT(rig, ASK(rig, 0, "MULTI\nSET %s 2\nEXEC", key), "nil");
    rig_finish(rig);
}

Test(commit, t7_exec_fails_if_the_watched_key_expired) {
    struct rig *rig = rig_new(3, 1);
    EXPECT(rig, ASK(rig, 0, "SET %s 1 PX 100\nWATCH %s", rig->keys[1][0], rig->keys[1][0]), "OK");
    cluster_run(rig->cluster, 101);
    EXPECT(rig, ASK(rig, 0, "MULTI\nSET %s 1\nEXEC", rig->keys[2][0]), "nil");
    rig_finish(rig);
}

Test(commit, t7_exec_fails_if_the_watched_key_has_a_new_owner) {
    struct rig *rig = rig_new(3, 1);
    const char *key = rig->keys[rig->second][0];
    EXPECT(rig, ASK(rig, rig->leader, "WATCH %s", key), "OK");
    machine_crash(rig_machine(rig, rig->second), CRASH_KILL);
    EXPECT(rig, rig_insist(rig, rig->third, "GET %s", key), "nil");
    EXPECT(rig, ASK(rig, rig->leader, "MULTI\nSET %s 1\nEXEC", key), "nil");
    rig_finish(rig);
}

Test(commit, t7_a_change_that_was_rolled_back_does_not_fail_a_watch) {
    struct rig *rig = rig_new(3, 1);
    const char *key = rig->keys[0][0], *other = rig->keys[1][0];
    EXPECT(rig, ASK(rig, 0, "WATCH %s", key), "OK");
    EXPECT(rig, ASK(rig, 2, "WATCH %s", other), "OK");
    EXPECT(rig, ASK(rig, 1, "SET %s 1", other), "OK");
    EXPECT(rig, ASK(rig, 2, "MULTI\nSET %s undone\nEXEC", key), "nil");
    EXPECT(rig, ASK(rig, 0, "MULTI\nGET %s\nEXEC", key), "[nil]");
    rig_finish(rig);
}

Test(commit, t7_a_client_that_leaves_while_its_watch_waits_leaves_no_watch_behind) {
    struct rig *rig = rig_new(1, 1);
    EXPECT(rig, ASK(rig, 0, "SET k 1\nREDOUBT CHECKPOINT"), "OK");
    machine_crash(rig_machine(rig, 0), CRASH_KILL);
    world_options(rig->world)->disk_us = 50000;
    cluster_start(rig->cluster, 0);
    while (cluster_leader(rig->cluster) == NO_NODE) cluster_run(rig->cluster, 1);
    for (int i = 0; i < 50; i++) {
        struct client *client = client_new(rig->cluster, 0);
        client_send(client, "WATCH k");
        cluster_run(rig->cluster, 10);
        network_reset(rig->cluster->client_machine, rig_machine(rig, 0));
        cluster_run(rig->cluster, 2);
        client_free(client);
    }
    rig_finish(rig);
}

/* Rules F1 to F8: leases, fences, links and identity. */
#include "base/check.h"
#include "tests/unit/cluster/rig.h"

TestSuite(failure, .timeout = RIG_TIMEOUT_S);

Test(failure, f1_an_owner_that_is_cut_off_never_answers_with_an_old_value) {
    for (size_t owner = 0; owner < 3; owner++) {
        struct rig *rig = rig_new(3, 1);
        const char *key = rig->keys[owner][0];
        EXPECT(rig, ASK(rig, owner, "SET %s old", key), "OK");
        machine_set_drift(rig_machine(rig, owner), -10000);
        cluster_isolate(rig->cluster, owner, true);
        EXPECT(rig, rig_insist(rig, (owner + 1) % 3, "SET %s new", key), "OK");
        EXPECT_START(rig, ASK(rig, owner, "GET %s", key), "-ERR unavailable");
        rig_finish(rig);
    }
}

Test(failure, f1_an_owner_that_wakes_from_a_pause_never_answers_with_an_old_value) {
    for (uint64_t seed = 0; seed < 9; seed++) {
        struct rig *rig = rig_new(3, seed);
        size_t owner = seed % 3;
        const char *key = rig->keys[owner][0];
        EXPECT(rig, ASK(rig, owner, "SET %s old", key), "OK");
        machine_pause(rig_machine(rig, owner), true);
        EXPECT(rig, rig_insist(rig, (owner + 1) % 3, "SET %s new", key), "OK");
        client_send(rig_client(rig, owner), "GET %s", key);
        cluster_run(rig->cluster, 5);
        machine_pause(rig_machine(rig, owner), false);
        EXPECT(rig, client_wait(rig_client(rig, owner), 3000), "new");
        rig_finish(rig);
    }
}

Test(failure, f1_a_lone_node_serves_on_after_any_pause) {
    struct rig *rig = rig_new(1, 1);
    EXPECT(rig, ASK(rig, 0, "SET k 1"), "OK");
    uint64_t epoch = rig_segment(rig, "k").epoch;
    machine_pause(rig_machine(rig, 0), true);
    cluster_run(rig->cluster, 60000);
    machine_pause(rig_machine(rig, 0), false);
    EXPECT(rig, ASK(rig, 0, "INCR k"), "2");
    cr_assert_eq(rig_segment(rig, "k").epoch, epoch);
    rig_finish(rig);
}

Test(failure, f2_writes_go_on_within_three_seconds_of_any_nodes_death) {
    for (uint64_t seed = 0; seed < 12; seed++) {
        struct rig *rig = rig_new(3, seed);
        size_t dead = seed % 3;
        uint64_t died_ms = rig_now_ms(rig);
        machine_crash(rig_machine(rig, dead), seed % 2 == 0 ? CRASH_KILL : CRASH_POWER);
        EXPECT(rig, rig_insist(rig, (dead + 1) % 3, "INCR %s", rig->keys[dead][0]), "1");
        cr_assert_lt(rig_now_ms(rig) - died_ms, 3000);
        rig_finish(rig);
    }
}

Test(failure, f2_a_new_leader_fences_nobody_who_is_alive) {
    struct rig *rig = rig_new(3, 1);
    const char *keys[] = {rig->keys[rig->second][0], rig->keys[rig->third][0]};
    uint64_t epochs[] = {rig_segment(rig, keys[0]).epoch, rig_segment(rig, keys[1]).epoch};
    machine_crash(rig_machine(rig, rig->leader), CRASH_POWER);
    cluster_run(rig->cluster, 5000);
    for (size_t i = 0; i < 2; i++) cr_assert_eq(rig_segment(rig, keys[i]).epoch, epochs[i]);
    rig_finish(rig);
}

Test(failure, f3_a_node_that_restarts_at_once_keeps_its_segments_under_new_epochs) {
    struct rig *rig = rig_new(3, 1);
    const char *key = rig->keys[rig->second][0];
    struct ledger_segment before = rig_segment(rig, key);
    machine_crash(rig_machine(rig, rig->second), CRASH_KILL);
    cluster_start(rig->cluster, rig->second);
    EXPECT(rig, ASK(rig, rig->third, "INCR %s", key), "1");
    cr_assert_eq(rig_segment(rig, key).owner, before.owner);
    cr_assert_eq(rig_segment(rig, key).epoch, before.epoch + 1);
    rig_finish(rig);
}

Test(failure, f4_a_request_runs_once_wherever_its_link_breaks) {
    struct rig *rig = rig_new(3, 1);
    struct client *client = rig_client(rig, rig->second);
    for (long count = 1; count <= 30; count++) {
        client_send(client, "INCR %s", rig->keys[rig->third][0]);
        rig_run_us(rig, (uint64_t)count * 150);
        network_reset(rig_machine(rig, rig->second), rig_machine(rig, rig->third));
        cr_assert_eq(strtol(client_wait(client, 3000), NULL, 10), count);
        cluster_run(rig->cluster, 600);
    }
    rig_finish(rig);
}

static void flip_once(void *ctx, struct machine *from, struct machine *to, char *bytes, size_t len) {
    struct rig *rig = ctx;
    if (from != rig_machine(rig, rig->second) || to != rig_machine(rig, rig->third) || len < 1000) return;
    bytes[len / 2] ^= 1;
    network_tap(rig->world, NULL, NULL);
}

Test(failure, f4_a_request_that_is_damaged_on_its_way_is_sent_again) {
    struct rig *rig = rig_new(3, 1);
    const char *key = rig->keys[rig->third][0];
    network_tap(rig->world, flip_once, rig);
    EXPECT(rig, ASK(rig, rig->second, "APPEND %s %02000d", key, 0), "2000");
    EXPECT_REACHED(rig, "a peer link ends on a damaged frame");
    cr_assert_eq(strspn(ASK(rig, rig->second, "GET %s", key), "0"), 2000);
    rig_finish(rig);
}

Test(failure, f5_a_failover_is_a_pause_and_the_write_under_way_runs_once) {
    for (uint64_t after_us = 0; after_us < 7000; after_us += 350) {
        struct rig *rig = rig_new(3, after_us);
        const char *key = rig->keys[rig->third][0];
        EXPECT(rig, ASK(rig, rig->second, "SET %s 0", key), "OK");
        client_send(rig_client(rig, rig->second), "INCR %s", key);
        rig_run_us(rig, after_us);
        machine_crash(rig_machine(rig, rig->third), CRASH_POWER);
        EXPECT(rig, client_wait(rig_client(rig, rig->second), 3000), "1");
        EXPECT(rig, ASK(rig, rig->leader, "GET %s", key), "1");
        rig_finish(rig);
    }
}

Test(failure, f5_without_a_majority_a_write_is_refused_within_two_seconds_and_never_appears) {
    struct rig *rig = rig_new(3, 1);
    machine_crash(rig_machine(rig, 1), CRASH_KILL);
    machine_crash(rig_machine(rig, 2), CRASH_KILL);
    cluster_run(rig->cluster, 2000);
    client_send(rig_client(rig, 0), "SET %s refused", rig->keys[0][0]);
    EXPECT_START(rig, client_wait(rig_client(rig, 0), 2000), "-ERR unavailable");
    rig_settle(rig);
    EXPECT(rig, ASK(rig, 0, "GET %s", rig->keys[0][0]), "nil");
    rig_finish(rig);
}

Test(failure, f6_with_one_link_broken_every_node_serves_every_key_and_nothing_flaps) {
    for (size_t link = 0; link < 6; link++) {
        struct rig *rig = rig_new(3, 1);
        struct machine *a = rig_machine(rig, link % 3), *b = rig_machine(rig, (link + 1) % 3);
        network_cut(a, b, true);
        network_cut(b, a, link < 3);
        cluster_run(rig->cluster, 8000);
        uint64_t epochs[3];
        for (size_t i = 0; i < 3; i++) epochs[i] = rig_segment(rig, rig->keys[i][0]).epoch;
        for (size_t i = 0; i < 9; i++) {
            EXPECT(rig, ASK(rig, i % 3, "SET %s 1", rig->keys[i / 3][0]), "OK");
            cluster_run(rig->cluster, 1000);
        }
        for (size_t i = 0; i < 3; i++) cr_assert_eq(rig_segment(rig, rig->keys[i][0]).epoch, epochs[i]);
        rig_finish(rig);
    }
}

Test(failure, f6_a_node_behind_slow_links_stalls_no_other_whether_it_leads_or_not) {
    static const uint32_t delays_ms[] = {260, 600, 3000};
    for (size_t i = 0; i < 4 * COUNT_OF(delays_ms); i++) {
        struct rig *rig = rig_new(3, 1);
        size_t slow = i % 2 == 0 ? rig->leader : rig->second;
        bool outward = i / 2 % 2 == 0;
        for (size_t other = 0; other < 3; other++) {
            if (other == slow) continue;
            network_delay(rig_machine(rig, outward ? slow : other), rig_machine(rig, outward ? other : slow),
                          1000 * delays_ms[i / 4]);
        }
        cluster_run(rig->cluster, 15000);
        uint64_t epoch = rig_segment(rig, rig->keys[slow][0]).epoch;
        for (size_t j = 0; j < 9; j++) {
            EXPECT(rig, ASK(rig, rig->third, "SET %s 1", rig->keys[j % 3][0]), "OK");
            cluster_run(rig->cluster, 1000);
        }
        cr_assert_eq(rig_segment(rig, rig->keys[slow][0]).epoch, epoch);
        rig_finish(rig);
    }
}

Test(failure, f7_no_store_is_founded_while_a_founder_is_missing) {
    struct cluster_options options = cluster_small_options(1, 3);
    struct cluster *cluster = cluster_new(&options);
    cluster_start(cluster, 0);
    cluster_start(cluster, 1);
    cluster_run(cluster, 10000);
    cr_assert_eq(cluster_leader(cluster), NO_NODE);
    cr_assert(cluster_settle(cluster), "%s", cluster->failure.data);
    cluster_free(cluster);
}

Test(failure, f7_founding_resumes_after_a_crash_at_any_disk_call) {
    for (uint64_t call = 1; call <= 30; call++) {
        for (size_t node = 0; node < 3; node++) {
            struct cluster_options options = cluster_small_options(call, 3);
            struct cluster *cluster = cluster_new(&options);
            machine_crash_at(cluster->nodes[node].machine, call, CRASH_POWER);
            cr_assert(cluster_settle(cluster), "%s%s", world_trace(cluster->world), cluster->failure.data);
            cluster_free(cluster);
        }
    }
}

Test(failure, f7_a_blank_node_does_not_make_a_majority_with_one_that_missed_a_write) {
    struct rig *rig = rig_new(3, 1);
    const char *key = rig->keys[rig->leader][0];
    machine_crash(rig_machine(rig, rig->third), CRASH_KILL);
    EXPECT(rig, rig_insist(rig, rig->leader, "SET %s kept", key), "OK");
    machine_crash(rig_machine(rig, rig->leader), CRASH_KILL);
    cluster_wipe(rig->cluster, rig->second);
    cluster_start(rig->cluster, rig->second);
    cluster_start(rig->cluster, rig->third);
    EXPECT_START(rig, rig_insist(rig, rig->third, "GET %s", key), "-ERR unavailable");
    rig_settle(rig);
    EXPECT(rig, ASK(rig, rig->third, "GET %s", key), "kept");
    rig_finish(rig);
}

Test(failure, f7_two_blank_nodes_found_no_second_store) {
    struct rig *rig = rig_new(3, 1);
    EXPECT(rig, ASK(rig, 2, "SET k kept"), "OK");
    for (size_t i = 0; i < 2; i++) {
        cluster_wipe(rig->cluster, i);
    }
    cluster_start_all(rig->cluster);
    cluster_run(rig->cluster, 100);
    EXPECT_START(rig, rig_insist(rig, 0, "GET k"), "-ERR unavailable");
    rig_free(rig);
}

Test(failure, f8_a_peer_that_fell_far_behind_catches_up_from_disk) {
    struct rig *rig = rig_new(3, 1);
    machine_pause(rig_machine(rig, rig->third), true);
    cluster_run(rig->cluster, 3000);
    for (int i = 0; i < 300; i++) {
        const char *length = ASK(rig, rig->leader, "APPEND %s %04000d", rig->keys[rig->leader][0], i);
        cr_assert_eq(strtol(length, NULL, 10), (i + 1) * 4000, "%s", length);
    }
    rig_settle(rig);
    cluster_wipe(rig->cluster, rig->leader);
    EXPECT(rig, rig_insist(rig, rig->third, "STRLEN %s", rig->keys[rig->leader][0]), "1200000");
    rig_finish(rig);
}

Test(failure, f8_a_large_value_on_a_slow_network_gets_nobody_fenced) {
    struct rig *rig = rig_new(3, 1);
    const char *key = rig->keys[rig->second][0];
    uint64_t epoch = rig_segment(rig, key).epoch;
    world_options(rig->world)->socket_bytes = 16 * KIB;
    world_options(rig->world)->network_us = 8000;
    client_send(rig_client(rig, rig->third), "SET %s %02000000d", key, 0);
    EXPECT(rig, client_wait(rig_client(rig, rig->third), 60000), "OK");
    cr_assert_eq(rig_segment(rig, key).epoch, epoch);
    rig_finish(rig);
}

/* Rules G1 to G5: nodes that join, leave, stay dead and restart, while clients carry on. */
#include "tests/sim/ballast.h"
#include "tests/sim/changes.h"
#include "tests/unit/cluster/rig.h"

TestSuite(membership, .timeout = RIG_TIMEOUT_S);

#define WRITERS 4
#define CHANGE_WITHIN_MS 10000

/* Increments one key again and again. */
struct writer {
    struct rig *rig;
    struct client *client;
    const char *key;
    uint64_t count, errors, sent_ms, longest_ms;
};

static void send_increment(struct writer *writer) {
    writer->sent_ms = rig_now_ms(writer->rig);
    client_send(writer->client, "INCR %s", writer->key);
}

static void take_replies(void *ctx) {
    struct writer *writer = ctx;
    for (struct slice reply; client_take(writer->client, &reply); send_increment(writer)) {
        writer->count++;
        writer->errors += reply.data[0] != ':';
        writer->longest_ms = max_u64(writer->longest_ms, rig_now_ms(writer->rig) - writer->sent_ms);
    }
}

static void start_writers(struct writer *writers, struct rig *rig, size_t front, const char *key) {
    for (size_t i = 0; i < WRITERS; i++) {
        writers[i] = (struct writer){.rig = rig, .client = client_new(rig->cluster, front), .key = key};
        client_watch(writers[i].client, take_replies, &writers[i]);
        send_increment(&writers[i]);
    }
}

/* Returns the longest wait for a reply. */
static uint64_t stop_writers(struct writer *writers) {
    uint64_t longest_ms = 0;
    for (struct writer *writer = writers; writer < writers + WRITERS; writer++) {
        cr_assert(writer->count > 0 && writer->errors == 0 && !client_closed(writer->client));
        longest_ms =
            max_u64(longest_ms, max_u64(writer->longest_ms, rig_now_ms(writer->rig) - writer->sent_ms));
        client_free(writer->client);
    }
    return longest_ms;
}

static const struct ledger *ledger_of(const struct rig *rig, size_t node) {
    return node_probe(rig->cluster->nodes[node].node).ledger;
}

static void await(struct rig *rig, bool (*done)(const struct rig *rig, size_t node), size_t node) {
    for (uint64_t until_ms = rig_now_ms(rig) + CHANGE_WITHIN_MS; !done(rig, node);) {
        EXPECT(rig, rig_now_ms(rig) < until_ms ? "in time" : "still waiting", "in time");
        cluster_run(rig->cluster, 20);
    }
}

static bool is_healthy(const struct rig *rig, size_t node) {
    return node_probe(rig->cluster->nodes[node].node).healthy;
}

static bool has_exited(const struct rig *rig, size_t node) {
    return !machine_running(rig_machine(rig, node));
}

static uint32_t copies_of(const struct rig *rig, size_t node) {
    const struct ledger *ledger = ledger_of(rig, 0);
    member_id member = ledger_member_named(ledger, slice_of(rig->cluster->nodes[node].options.name))->id;
    uint32_t copies = 0;
    for (uint32_t i = 0; i < ledger->segment_count; i++)
        copies += replica_set_has(&ledger->segments[i].replicas, member);
    return copies;
}

static bool has_no_copies(const struct rig *rig, size_t node) {
    return copies_of(rig, node) == 0;
}

static bool all_are_home(const struct rig *rig, size_t node) {
    const struct ledger *ledger = ledger_of(rig, node);
    for (uint32_t i = 0; i < ledger->segment_count; i++) {
        if (ledger->segments[i].owner != ledger_goal(ledger, i).members[0]) return false;
    }
    return is_healthy(rig, node);
}

static size_t voter_count(struct rig *rig) {
    size_t count = 0;
    for (const char *at = ASK(rig, 0, "REDOUBT STATUS"); (at = strstr(at, "\"voter\": true")) != NULL; at++)
        count++;
    return count;
}

static struct rig *rig_with_segments(size_t node_count, uint32_t segment_count) {
    struct cluster_options options = cluster_small_options(1, node_count);
    options.segment_count = segment_count;
    options.tuning.replace_after_ms = 3000;
    options.tuning.return_after_ms = 200;
    return rig_with(&options);
}

Test(membership, r2_a_segment_that_is_never_idle_gets_a_replica_that_is_slower_than_the_others) {
    struct rig *rig = rig_with_segments(3, 1);
    size_t owner = cluster_owner(rig->cluster, "hot");
    size_t newcomer = cluster_add(rig->cluster, owner), leaver = (owner + 1) % 3;
    rig_settle(rig);
    for (size_t i = 0; i < 3; i++) {
        if (i != leaver) network_delay(rig_machine(rig, owner), rig_machine(rig, i), 15000);
    }
    network_delay(rig_machine(rig, owner), rig_machine(rig, newcomer), 30000);
    struct writer writers[WRITERS];
    start_writers(writers, rig, owner, "hot");
    ASK(rig, owner, "REDOUBT REMOVE n%zu", leaver + 1);
    await(rig, has_exited, leaver);
    stop_writers(writers);
    rig_free(rig);
}

Test(membership, r2_a_segment_that_is_never_idle_loses_its_fastest_replica) {
    struct rig *rig = rig_with_segments(3, 1);
    size_t owner = cluster_owner(rig->cluster, "hot"), leaver = (owner + 1) % 3;
    network_delay(rig_machine(rig, owner), rig_machine(rig, (owner + 2) % 3), 30000);
    struct writer writers[WRITERS];
    start_writers(writers, rig, owner, "hot");
    ASK(rig, owner, "REDOUBT REMOVE n%zu FORCE", leaver + 1);
    await(rig, has_exited, leaver);
    stop_writers(writers);
    rig_free(rig);
}

Test(membership, f7_the_first_node_founds_no_second_store_when_it_is_blank_and_cut_off) {
    struct rig *rig = rig_with_segments(1, 4);
    EXPECT(rig, ASK(rig, 0, "SET k kept"), "OK");
    cluster_add(rig->cluster, 0);
    cluster_add(rig->cluster, 0);
    rig_black_out(rig);
    cluster_wipe(rig->cluster, 0);
    cluster_isolate(rig->cluster, 0, true);
    cluster_start(rig->cluster, 0);
    cluster_run(rig->cluster, 5000);
    EXPECT_START(rig, rig_insist(rig, 0, "GET k"), "-ERR unavailable");
    rig_settle(rig);
    EXPECT(rig, ASK(rig, 0, "GET k"), "kept");
    rig_finish(rig);
}

Test(membership, g2_a_newcomer_that_gets_the_store_before_it_is_a_member_is_still_enrolled) {
    struct rig *rig = rig_with_segments(5, 4);
    /* n1 misses the removal, so it takes the next n5 for the old one on a blank disk. */
    cluster_isolate(rig->cluster, 0, true);
    cr_assert(change_remove_last(rig->cluster, 1, false), "%s", rig->cluster->failure.data);
    size_t newcomer = cluster_add(rig->cluster, 1);
    cluster_isolate(rig->cluster, newcomer, true);
    network_partition(rig_machine(rig, 0), rig_machine(rig, newcomer), false);
    cluster_start(rig->cluster, newcomer);
    cluster_run(rig->cluster, 3000);
    cr_assert_not_null(ledger_of(rig, newcomer));
    machine_crash(rig_machine(rig, newcomer), CRASH_KILL);
    rig_finish(rig);
}

Test(membership, g3_the_copies_of_two_dead_nodes_of_five_are_rebuilt_and_they_get_shares_on_their_return) {
    struct rig *rig = rig_with_segments(5, 10);
    EXPECT(rig, ASK(rig, 0, "MSET a 1 b 2 c 3 d 4 e 5 f 6 g 7 h 8"), "OK");
    for (size_t i = 3; i < 5; i++) machine_crash(rig_machine(rig, i), CRASH_POWER_CLEAN);
    cluster_run(rig->cluster, 2500);
    cr_assert_eq(copies_of(rig, 3) + copies_of(rig, 4), 12, "nothing moves before the set time");
    for (size_t i = 3; i < 5; i++) await(rig, has_no_copies, i);
    EXPECT(rig, ASK(rig, 0, "EXISTS a b c d e f g h"), "8");
    cr_assert_eq(voter_count(rig), 3);

    machine_crash(rig_machine(rig, 2), CRASH_POWER_CLEAN);
    cluster_run(rig->cluster, 2000);
    EXPECT(rig, ASK(rig, 0, "DEL a b c d e f g h"), "8");
    rig_settle(rig);
    for (size_t i = 0; i < 5; i++) cr_assert_eq(copies_of(rig, i), 6);
    cr_assert_eq(voter_count(rig), 5);
    rig_finish(rig);
}

/* The clock is simulated, so the machine's load does not count. */
/* For a moment a dead node looks steadier than one that is stopping. */
Test(membership, g3_a_voter_that_stays_is_not_demoted_before_a_dead_one_that_is_being_removed) {
    struct rig *rig = rig_with_segments(3, 3);
    machine_crash(rig_machine(rig, rig->third), CRASH_POWER);
    ASK(rig, rig->leader, "REDOUBT REMOVE n%zu FORCE", rig->third + 1);
    cluster_request_stop(rig->cluster, rig->second);
    await(rig, has_exited, rig->second);
    cluster_start(rig->cluster, rig->second);
    await(rig, is_healthy, rig->leader);
    EXPECT(rig, ASK(rig, rig->leader, "REDOUBT REMOVE n%zu FORCE", rig->third + 1), "OK");
    EXPECT(rig, rig_insist(rig, rig->second, "INCR %s", rig->keys[rig->third][0]), "1");
    rig_free(rig);
}

Test(membership, g4_a_restart_of_any_node_pauses_no_client_of_another_for_100_ms) {
    struct rig *rig = rig_with_segments(3, 6);
    for (size_t node = 0; node < 3; node++) {
        size_t stopper = node == 0 ? rig->leader : node == 1 ? rig->second : rig->third;
        struct writer writers[WRITERS];
        start_writers(writers, rig, (stopper + 1) % 3, rig->keys[stopper][0]);
        cluster_run(rig->cluster, 50);
        cluster_request_stop(rig->cluster, stopper);
        await(rig, has_exited, stopper);
        cluster_run(rig->cluster, 100);
        cluster_start(rig->cluster, stopper);
        await(rig, is_healthy, stopper);
        await(rig, all_are_home, stopper);
        uint64_t longest_ms = stop_writers(writers);
        cr_assert_lt(longest_ms, 100, "n%zu: %llu ms", stopper + 1, (unsigned long long)longest_ms);
    }
    cr_assert_eq(world_logged(rig->world, "fencing"), 0);
    rig_finish(rig);
}

static bool is_founded(void *ctx) {
    const struct cluster *cluster = ctx;
    return node_probe(cluster->nodes[0].node).ledger != NULL &&
           node_probe(cluster->nodes[1].node).ledger != NULL;
}

Test(membership, g1_a_stream_is_written_only_after_the_upgrade_which_then_waits_for_no_dead_node) {
    struct cluster_options options = cluster_small_options(1, 3);
    struct rig *rig = NEW(struct rig);
    rig->cluster = cluster_new(&options);
    rig->world = rig->cluster->world;
    cluster_start_all(rig->cluster);
    cr_assert(cluster_run_until(rig->cluster, is_founded, rig->cluster, SETTLE_MS));
    machine_crash(rig_machine(rig, 2), CRASH_KILL);
    EXPECT(rig, rig_insist(rig, 0, "MSET a 1 b 2 c 3 d 4 e 5 f 6"), "OK");
    cluster_run(rig->cluster, 2000);
    cr_assert_not(ledger_upgraded(ledger_of(rig, 0)), "n3 may be of release 0.1");
    EXPECT(rig, ASK(rig, 0, "XADD stream 1-1 field value"), "1-1");
    cr_assert(ledger_upgraded(ledger_of(rig, 0)));
    rig_finish(rig);
}

static bool leaves_owner(const struct rig *rig, size_t node) {
    return cluster_owner(rig->cluster, rig->keys[node][1]) != node;
}

/* The front hears of the release late, so its statement goes to the old owner. */
Test(membership, g5_a_statement_follows_its_segment_and_the_transaction_commits) {
    for (int holds_locks_there = 0; holds_locks_there < 2; holds_locks_there++) {
        struct rig *rig = rig_new(3, 1);
        size_t front = rig->second, stopper = rig->third;
        const char *first = rig->keys[holds_locks_there ? stopper : front][0], *moved = rig->keys[stopper][1];
        EXPECT(rig, ASK(rig, front, "BEGIN\nSET %s 1\nSAVEPOINT point", first), "OK");
        network_delay(rig_machine(rig, rig->leader), rig_machine(rig, front), 100000);
        cluster_request_stop(rig->cluster, stopper);
        struct client *keeper = client_new(rig->cluster, rig->leader);
        EXPECT(rig, client_ask(keeper, "BEGIN\nSET %s 1", rig->keys[stopper][2]), "OK");
        await(rig, leaves_owner, stopper);
        EXPECT(rig, ASK(rig, front, "MSET %s 2 %s 2 %s 2", first, moved, rig->keys[rig->leader][0]), "OK");
        EXPECT_REACHED(rig, "a statement follows a segment that has moved");
        client_free(keeper);
        EXPECT(rig, ASK(rig, front, "ROLLBACK TO point\nINCRBY %s 5\nCOMMIT", moved), "OK");
        EXPECT(rig, ASK(rig, front, "GET %s", first), "1");
        EXPECT(rig, ASK(rig, front, "GET %s", moved), "5");
        rig_finish(rig);
    }
}

Test(membership, w3_a_pop_waits_only_briefly_for_a_segment_that_was_handed_over) {
    struct rig *rig = rig_new(3, 1);
    const char *key = rig->keys[rig->third][1];
    EXPECT(rig, ASK(rig, rig->leader, "RPUSH %s job", key), "1");
    cluster_request_stop(rig->cluster, rig->third);
    await(rig, leaves_owner, rig->third);
    uint64_t began_ms = rig_now_ms(rig);
    cr_assert_not_null(strstr(ASK(rig, rig->leader, "BLPOP %s 0", key), "job"));
    cr_assert_lt(rig_now_ms(rig) - began_ms, 60);
    rig_finish(rig);
}

Test(membership, g5_a_statement_that_waits_for_a_lock_follows_a_segment_that_moves_meanwhile) {
    struct rig *rig = rig_new(3, 1);
    size_t front = rig->second, stopper = rig->third;
    const char *held = rig->keys[stopper][0], *moved = rig->keys[stopper][1], *first = rig->keys[stopper][2];
    EXPECT(rig, ASK(rig, rig->leader, "BEGIN\nSET %s 1", held), "OK");
    cluster_run(rig->cluster, 20);
    EXPECT(rig, ASK(rig, front, "BEGIN\nSET %s 1", first), "OK");
    client_send(rig_client(rig, front), "MSET %s 2 %s 2", held, moved);
    cluster_run(rig->cluster, 20);
    cluster_request_stop(rig->cluster, stopper);
    await(rig, leaves_owner, stopper);
    EXPECT(rig, ASK(rig, rig->leader, "COMMIT"), "OK");
    EXPECT(rig, client_wait(rig_client(rig, front), 5000), "OK");
    EXPECT(rig, ASK(rig, front, "COMMIT\nMGET %s %s %s", first, held, moved), "[1, 2, 2]");
    rig_finish(rig);
}

Test(membership, g5_a_statement_that_waits_for_an_unloaded_key_follows_its_segment) {
    struct cluster_options options = cluster_small_options(1, 3);
    options.tuning.memory_limit_bytes = 4 * KIB;
    options.tuning.memory_slack_bytes = MIB;
    struct rig *rig = rig_with(&options);
    size_t front = rig->second, stopper = rig->third;
    const char *moved = rig->keys[stopper][1];
    EXPECT(rig, ASK(rig, front, "SET %s 7", moved), "OK");
    ballast_load(rig->cluster, 600);
    rig_settle(rig);
    EXPECT(rig, ASK(rig, front, "BEGIN\nSET %s 1", rig->keys[stopper][0]), "OK");
    cluster_request_stop(rig->cluster, stopper);
    world_options(rig->world)->disk_us = 30000;
    EXPECT(rig, ASK(rig, front, "GET %s", moved), "7");
    EXPECT_REACHED(rig, "a statement follows a segment that has moved");
    EXPECT(rig, ASK(rig, front, "COMMIT"), "OK");
    rig_finish(rig);
}

/* BEGIN, COMMIT and savepoints, over keys that different nodes own. */
#include "tests/unit/cluster/rig.h"

#define ABORTED "-ABORTED the transaction was rolled back: "
#define LOST ABORTED "an older transaction needed one of its keys"
#define IDLE_MS 4000
#define SOON_MS 500

/* Criterion runs each test in a process of its own. */
static struct rig *rig;
static struct client *older, *younger; /* At the leader, and at the second node. */
static const char *x, *y;              /* Owned by the second node, and by the third. Both start as 100. */

#define SAY(client, wanted, ...) EXPECT(rig, client_ask(client, __VA_ARGS__), wanted)
#define SAY_START(client, wanted, ...) EXPECT_START(rig, client_ask(client, __VA_ARGS__), wanted)
#define EXPECT_STORED(wanted) EXPECT(rig, rig_insist(rig, rig->leader, "MGET %s %s", x, y), wanted)

static void set_up_with(uint64_t seed) {
    struct cluster_options options = cluster_small_options(seed, 3);
    options.segment_count = 3 * RIG_KEYS;
    options.tuning.idle_transaction_ms = IDLE_MS;
    rig = rig_with(&options);
    x = rig->keys[rig->second][0];
    y = rig->keys[rig->third][0];
    older = client_new(rig->cluster, rig->leader);
    younger = client_new(rig->cluster, rig->second);
    SAY(older, "OK", "MSET %s 100 %s 100", x, y);
}

static void set_up(void) {
    set_up_with(1);
}

static void hang_up(struct client **client) {
    client_free(*client);
    *client = NULL;
}

/* Settling also shows that no lock is left. */
static void tear_down(void) {
    hang_up(&older);
    hang_up(&younger);
    rig_finish(rig);
}

TestSuite(interactive, .init = set_up, .timeout = RIG_TIMEOUT_S);

/* An assertion that fails in Criterion's own .fini does not fail the test. */
#define SCENARIO(name)                                                                                       \
    static void name(void);                                                                                  \
    Test(interactive, name) {                                                                                \
        name();                                                                                              \
        tear_down();                                                                                         \
    }                                                                                                        \
    static void name(void)

static void begin_both(void) {
    SAY(older, "OK", "BEGIN");
    cluster_run(rig->cluster, 50);
    SAY(younger, "OK", "BEGIN");
}

static void begin_transfer(struct client *client) {
    SAY(client, "90", "BEGIN\nDECRBY %s 10", x);
    SAY(client, "110", "INCRBY %s 10", y);
}

SCENARIO(a_transaction_sees_its_own_writes_and_commits_them_durably) {
    begin_transfer(older);
    SAY(older, "[90, 110]", "MGET %s %s", x, y);
    SAY(older, "OK", "COMMIT");
    rig_black_out(rig);
    EXPECT_STORED("[90, 110]");
}

SCENARIO(rollback_takes_everything_back) {
    begin_transfer(older);
    SAY(older, "OK", "ROLLBACK");
    EXPECT_STORED("[100, 100]");
}

SCENARIO(an_empty_transaction_commits) {
    SAY(older, "OK", "BEGIN\nCOMMIT");
    SAY(older, "-ERR syntax error", "BEGIN\nFLUSHALL nonsense");
    SAY(older, "OK", "COMMIT");
}

SCENARIO(one_commands_error_does_not_abort) {
    begin_transfer(older);
    SAY_START(older, "-WRONGTYPE", "LPUSH %s item", x);
    SAY_START(older, "-ERR unknown command", "NONSENSE");
    SAY(older, "OK", "COMMIT");
    EXPECT_STORED("[90, 110]");
}

SCENARIO(an_update_cannot_be_lost) {
    begin_both();
    SAY(older, "100", "GET %s", y);
    SAY(younger, "100", "GET %s", y);
    client_send(younger, "SET %s 102", y);
    EXPECT(rig, client_wait(younger, SOON_MS), REPLY_NONE);
    SAY(older, "OK", "SET %s 101", y);
    EXPECT(rig, client_wait(younger, SOON_MS), LOST);
    SAY(older, "OK", "COMMIT");
    SAY(younger, LOST, "COMMIT");
    EXPECT_STORED("[100, 101]");
}

SCENARIO(write_skew_cannot_happen) {
    begin_both();
    SAY(older, "[100, 100]", "MGET %s %s", x, y);
    SAY(younger, "[100, 100]", "MGET %s %s", x, y);
    client_send(younger, "SET %s -100\nCOMMIT", y);
    cluster_run(rig->cluster, 50);
    SAY(older, "OK", "SET %s -100\nCOMMIT", x);
    EXPECT(rig, client_wait(younger, SOON_MS), LOST);
    EXPECT(rig, client_wait(younger, SOON_MS), LOST);
    EXPECT_STORED("[-100, 100]");
}

SCENARIO(read_skew_cannot_happen_to_the_older_because_the_writer_waits) {
    SAY(older, "100", "BEGIN\nGET %s", x);
    cluster_run(rig->cluster, 50);
    client_send(younger, "MSET %s 90 %s 110", x, y);
    EXPECT(rig, client_wait(younger, SOON_MS), REPLY_NONE);
    SAY(older, "100", "GET %s", y);
    SAY(older, "OK", "COMMIT");
    EXPECT(rig, client_wait(younger, SOON_MS), "OK");
}

/* The news of its defeat is still on its way from one owner when the other has answered. */
SCENARIO(read_skew_cannot_happen_to_the_younger_even_before_it_hears_that_it_lost) {
    begin_both();
    SAY(younger, "100", "GET %s", y);
    network_delay(rig_machine(rig, rig->third), rig_machine(rig, rig->second), 200 * 1000);
    SAY(older, "OK", "MSET %s 90 %s 110\nCOMMIT", x, y);
    SAY(younger, LOST, "GET %s", x);
}

SCENARIO(a_dirty_read_cannot_happen) {
    begin_transfer(older);
    cluster_run(rig->cluster, 50);
    client_send(younger, "MGET %s %s", x, y);
    EXPECT(rig, client_wait(younger, SOON_MS), REPLY_NONE);
    SAY(older, "OK", "ROLLBACK");
    EXPECT(rig, client_wait(younger, SOON_MS), "[100, 100]");
}

SCENARIO(an_older_reader_sees_nothing_of_a_younger_writer) {
    begin_both();
    SAY(younger, "OK", "MSET %s 0 %s 0", x, y);
    SAY(older, "[100, 100]", "MGET %s %s", x, y);
}

SCENARIO(t2_a_statement_shows_no_write_that_has_yet_to_commit) {
    SAY(older, "OK", "BEGIN");
    for (size_t i = 0; i < 3; i++) disk_hang(rig_machine(rig, i), true);
    client_send(younger, "SET %s 5", y);
    cluster_run(rig->cluster, 20);
    client_send(older, "GET %s", y);
    EXPECT(rig, client_wait(older, 100), REPLY_NONE);
    for (size_t i = 0; i < 3; i++) disk_hang(rig_machine(rig, i), false);
    EXPECT(rig, client_wait(older, SOON_MS), "5");
}

SCENARIO(a_key_cannot_appear_among_those_that_were_counted) {
    SAY(older, "2", "BEGIN\nDBSIZE");
    cluster_run(rig->cluster, 50);
    client_send(younger, "SET phantom 1");
    EXPECT(rig, client_wait(younger, SOON_MS), REPLY_NONE);
    SAY(older, "2", "DBSIZE");
    SAY(older, "OK", "COMMIT");
    EXPECT(rig, client_wait(younger, SOON_MS), "OK");
}

SCENARIO(the_older_wins_and_the_other_is_told_until_it_ends_its_transaction) {
    begin_both();
    SAY(younger, "OK", "MSET %s 1 %s 1", x, y);
    SAY(older, "101", "INCR %s", y);
    cluster_run(rig->cluster, 50);
    SAY(younger, LOST, "PING");
    SAY(younger, LOST, "GET %s", x);
    SAY(younger, LOST, "SAVEPOINT s");
    EXPECT(rig, ASK(rig, rig->third, "GET %s", x), "100");
    SAY(younger, "OK", "ROLLBACK");
    SAY(younger, "100", "GET %s", x);
}

SCENARIO(a_client_that_retries_keeps_its_age_and_so_beats_later_arrivals) {
    begin_both();
    SAY(younger, "101", "INCR %s", y);
    SAY(older, "OK", "SET %s 0\nCOMMIT", y);
    SAY(younger, LOST, "COMMIT");
    cluster_run(rig->cluster, 50);
    SAY(older, "1", "BEGIN\nINCR %s", y);
    cluster_run(rig->cluster, 50);
    SAY(younger, "1", "BEGIN\nINCR %s", y);
    SAY(younger, "OK", "COMMIT");
    SAY(older, LOST, "COMMIT");
}

SCENARIO(a_wait_for_an_older_transaction_ends_in_time_with_its_reason) {
    begin_transfer(older);
    cluster_run(rig->cluster, 50);
    client_send(younger, "GET %s", y);
    EXPECT(rig, client_wait(younger, 2000), "-ERR unavailable: a key stayed locked by another transaction");
    SAY(older, "90", "GET %s", x);
    SAY(younger, ABORTED "a key stayed locked by another transaction", "BEGIN\nGET %s", y);
    SAY(older, "OK", "COMMIT");
}

SCENARIO(an_idle_transaction_is_rolled_back_and_frees_its_locks) {
    begin_transfer(older);
    cluster_run(rig->cluster, IDLE_MS + 100);
    SAY(younger, "[100, 100]", "MGET %s %s", x, y);
    SAY(older, ABORTED "it was idle for too long", "COMMIT");
}

SCENARIO(a_busy_transaction_outlives_the_idle_timeout_at_every_owner) {
    begin_transfer(older);
    for (int i = 0; i < 6; i++) {
        cluster_run(rig->cluster, IDLE_MS - 100);
        SAY(older, "90", "GET %s", x);
    }
    SAY(older, "OK", "COMMIT");
    EXPECT_STORED("[90, 110]");
}

SCENARIO(a_dropped_connection_frees_its_locks) {
    begin_transfer(older);
    hang_up(&older);
    client_send(younger, "MGET %s %s", x, y);
    EXPECT(rig, client_wait(younger, SOON_MS), "[100, 100]");
}

SCENARIO(a_savepoint_takes_back_later_changes_at_every_owner) {
    const char *z = rig->keys[rig->leader][0];
    SAY(older, "101", "BEGIN\nINCR %s", x);
    SAY(older, "OK", "SAVEPOINT first\nMSET %s 2 %s 2", x, y);
    SAY(older, "OK", "SAVEPOINT second\nMSET %s 3 %s 3 %s 3", x, y, z);
    SAY(older, "[2, 2, nil]", "ROLLBACK TO second\nMGET %s %s %s", x, y, z);
    SAY(older, "3", "INCR %s", y);
    SAY(older, "2", "ROLLBACK TO second\nGET %s", y);
    SAY(older, "OK", "ROLLBACK TO first\nCOMMIT");
    EXPECT_STORED("[101, 100]");
    rig_black_out(rig);
    EXPECT(rig, rig_insist(rig, rig->leader, "MGET %s %s %s", x, y, z), "[101, 100, nil]");
}

SCENARIO(a_flush_is_seen_inside_and_can_be_taken_back) {
    SAY(older, "0", "BEGIN\nINCR %s\nSAVEPOINT s\nFLUSHALL\nDBSIZE", x);
    SAY(older, "[fresh]", "SET fresh 1\nKEYS *");
    SAY(older, "[0, [fresh]]", "SCAN 0 COUNT 100");
    SAY(older, "2", "ROLLBACK TO s\nDBSIZE");
    SAY(older, "OK", "COMMIT");
    rig_black_out(rig);
    EXPECT_STORED("[101, 100]");
}

SCENARIO(a_key_that_a_transaction_has_seen_does_not_expire_under_it) {
    SAY(older, "1", "PEXPIRE %s 200", y);
    SAY(older, "100", "BEGIN\nGET %s", y);
    cluster_run(rig->cluster, 1000);
    SAY(older, "100", "GET %s", y);
    SAY(older, "0", "PTTL %s", y);
    SAY(older, "0", "TTL %s", y);
    SAY(older, "101", "INCR %s", y);
    SAY(older, "OK", "COMMIT");
    EXPECT_STORED("[100, nil]");
}

SCENARIO(a_deadline_that_is_rolled_back_deletes_nothing_even_under_a_segment_lock) {
    SAY(older, "OK", "BEGIN\nDBSIZE\nSET %s brief PX 10", y);
    cluster_run(rig->cluster, 200);
    SAY(older, "brief", "GET %s", y);
    SAY(older, "OK", "ROLLBACK");
    rig_black_out(rig);
    EXPECT_STORED("[100, 100]");
}

static void checkpoint_during_transfer(void) {
    begin_transfer(older);
    client_send(younger, "REDOUBT CHECKPOINT");
    EXPECT(rig, client_wait(younger, IDLE_MS / 2), "OK");
    cr_assert_geq(world_reached(rig->world, "a checkpoint spills undo"), 2);
}

SCENARIO(a_checkpoint_spills_an_open_transaction_and_recovery_undoes_it) {
    checkpoint_during_transfer();
    rig_black_out(rig);
    EXPECT_STORED("[100, 100]");
}

SCENARIO(a_spilled_transaction_that_commits_is_recovered_once) {
    checkpoint_during_transfer();
    SAY(older, "OK", "COMMIT");
    rig_black_out(rig);
    EXPECT_STORED("[90, 110]");
}

SCENARIO(a_spilled_transaction_may_still_return_to_a_savepoint) {
    SAY(older, "OK", "BEGIN\nINCR %s\nSAVEPOINT s\nMSET %s 0 %s 0", x, x, y);
    SAY(younger, "OK", "REDOUBT CHECKPOINT");
    SAY(older, "OK", "ROLLBACK TO s\nCOMMIT");
    rig_black_out(rig);
    EXPECT_STORED("[101, 100]");
}

SCENARIO(an_owners_failure_aborts_the_transaction_everywhere) {
    begin_transfer(older);
    machine_crash(rig_machine(rig, rig->third), CRASH_POWER);
    SAY_START(older, ABORTED, "GET %s", x);
    SAY_START(older, ABORTED, "COMMIT");
    EXPECT_STORED("[100, 100]");
}

SCENARIO(an_owners_failure_before_the_first_statement_is_only_a_pause) {
    SAY(older, "OK", "BEGIN");
    machine_crash(rig_machine(rig, rig->third), CRASH_POWER);
    SAY(older, "101", "INCR %s", y);
    SAY(older, "OK", "COMMIT");
}

SCENARIO(a_fronts_failure_frees_the_locks_long_before_the_idle_timeout) {
    SAY(younger, "0", "BEGIN\nDECRBY %s 100", y);
    machine_crash(rig_machine(rig, rig->second), CRASH_POWER);
    uint64_t crashed_ms = rig_now_ms(rig);
    EXPECT_STORED("[100, 100]");
    cr_assert_lt(rig_now_ms(rig) - crashed_ms, IDLE_MS);
}

SCENARIO(a_front_that_was_cut_off_cannot_commit_what_others_have_overwritten) {
    begin_transfer(younger);
    cluster_isolate(rig->cluster, rig->second, true);
    EXPECT(rig, rig_insist(rig, rig->leader, "INCR %s", y), "101");
    cluster_isolate(rig->cluster, rig->second, false);
    SAY_START(younger, ABORTED, "COMMIT");
    EXPECT_STORED("[100, 101]");
}

SCENARIO(a_commit_is_whole_and_truthful_whenever_an_owner_dies) {
    for (uint64_t after_us = 0; after_us < 8000; after_us += 1000) {
        tear_down();
        set_up_with(after_us);
        begin_transfer(older);
        client_send(older, "COMMIT");
        rig_run_us(rig, after_us);
        machine_crash(rig_machine(rig, rig->third), CRASH_POWER);
        const char *reply = client_wait(older, 3000);
        bool committed = strcmp(reply, "OK") == 0;
        if (!committed) EXPECT_START(rig, reply, ABORTED);
        rig_black_out(rig);
        EXPECT_STORED(committed ? "[90, 110]" : "[100, 100]");
    }
}

SCENARIO(an_empty_transaction_leaves_a_later_watch_working) {
    struct rig *alone = rig_new(1, 1);
    EXPECT(alone, ASK(alone, 0, "WATCH k\nUNWATCH\nBEGIN\nCOMMIT\nWATCH k\nMULTI\nSET k 1\nEXEC\nGET k"),
           "1");
    rig_finish(alone);
}

/* Rules W1 to W6: blocked commands, their order, and their ends. */
#include "base/check.h"
#include "tests/unit/cluster/rig.h"

#define WAITERS 6
#define CROWD 1000

TestSuite(blocking, .timeout = RIG_TIMEOUT_S);

__attribute__((format(printf, 3, 4))) static struct client *block(struct rig *rig, size_t node,
                                                                  const char *format, ...) {
    char line[128];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(line, sizeof line, format, arguments);
    va_end(arguments);
    struct client *client = client_new(rig->cluster, node);
    client_send(client, "%s", line);
    EXPECT(rig, client_wait(client, 20), REPLY_NONE);
    return client;
}

/* Frees the client. */
static void expect_served(struct rig *rig, struct client *client, const char *key, size_t item,
                          uint64_t within_ms) {
    char wanted[64];
    snprintf(wanted, sizeof wanted, "[%s, %zu]", key, item);
    EXPECT(rig, client_wait(client, within_ms), wanted);
    client_free(client);
}

static void expect_all_served(struct rig *rig, struct client *const *clients, const char *key) {
    for (size_t i = 0; i < WAITERS; i++) expect_served(rig, clients[i], key, i, 5000);
}

Test(blocking, w1_waiters_are_served_in_order_of_arrival_whatever_their_nodes_clocks_say) {
    struct rig *rig = rig_new(3, 1);
    const char *key = rig->keys[1][0];
    machine_jump_wall(rig_machine(rig, 0), 60000);
    machine_jump_wall(rig_machine(rig, 2), -60000);
    struct client *clients[WAITERS];
    for (size_t i = 0; i < WAITERS; i++)
        clients[i] = block(rig, i % 3, "BLPOP %s %s 0", rig->keys[i % 3][1], key);
    EXPECT(rig, ASK(rig, 0, "RPUSH %s 0 1 2 3 4 5", key), "6");
    expect_all_served(rig, clients, key);
    rig_finish(rig);
}

Test(blocking, w1_a_newcomer_waits_behind_a_distant_waiter_and_skips_no_key_for_it) {
    struct rig *rig = rig_new(3, 1);
    const char *key = rig->keys[rig->leader][0], *later = rig->keys[rig->leader][1];
    struct client *distant = block(rig, rig->second, "BLPOP %s 0", key);
    network_delay(rig_machine(rig, rig->second), rig_machine(rig, rig->leader), 50000);
    char wanted[64];
    snprintf(wanted, sizeof wanted, "[%s, 1]", key);
    EXPECT(rig, ASK(rig, rig->leader, "RPUSH %s 9\nRPUSH %s 0 1\nBLPOP %s %s 0.001", later, key, key, later),
           wanted);
    expect_served(rig, distant, key, 0, 1000);
    EXPECT_REACHED(rig, "a blocking pop leaves an element to those before it");

    distant = block(rig, rig->second, "BLPOP %s 0", key);
    cluster_run(rig->cluster, 200);
    snprintf(wanted, sizeof wanted, "[%s, 9]", later);
    EXPECT(rig, ASK(rig, rig->leader, "RPUSH %s 2\nBLPOP %s %s 0", key, key, later), wanted);
    expect_served(rig, distant, key, 2, 1000);
    rig_finish(rig);
}

static void count_bytes(void *ctx, struct machine *from, struct machine *to, char *bytes, size_t len) {
    (void)from, (void)to, (void)bytes;
    *(size_t *)ctx += len;
}

static size_t bytes_for_one_push(struct rig *rig, const char *key) {
    size_t bytes = 0;
    network_tap(rig->world, count_bytes, &bytes);
    ASK(rig, 0, "RPUSH %s 0", key);
    cluster_run(rig->cluster, 1000);
    network_tap(rig->world, NULL, NULL);
    return bytes;
}

Test(blocking, w2_a_thousand_waiters_cost_no_messages_and_one_push_wakes_one) {
    struct rig *rig = rig_new(3, 1);
    const char *key = rig->keys[0][0];
    size_t without = bytes_for_one_push(rig, rig->keys[0][1]);
    struct client *clients[CROWD] = {block(rig, 1, "BLPOP %s 0", key)};
    for (size_t i = 1; i < CROWD; i++) {
        clients[i] = client_new(rig->cluster, 1 + i % 2);
        client_send(clients[i], "BLPOP %s 0", key);
    }
    cluster_run(rig->cluster, 500);
    cr_assert_not_null(strstr(ASK(rig, 1, "INFO clients"), "blocked_clients:500\r"));
    cr_assert_lt(bytes_for_one_push(rig, key), without + (size_t)CROWD * 5);
    expect_served(rig, clients[0], key, 0, 1);
    for (size_t i = 1; i < CROWD; i++) client_free(clients[i]);
    rig_finish(rig);
}

Test(blocking, w2_whatever_fills_a_key_wakes_its_waiter) {
    static const char *const ways[] = {
        "RPUSH from 1\nLMOVE from q LEFT LEFT",
        "RPUSH from 1\nRENAME from q",
        "RPUSH c 1\nCOPY c q",
        "SELECT 1\nRPUSH q 1\nMOVE q 0\nSELECT 0",
        "SET q text\nDEL q\nLPUSH q 1",
        "FLUSHALL\nLPUSH q 1",
        "MULTI\nLPUSH q 0\nDEL q\nEXEC\nBEGIN\nLPUSH q 1\nCOMMIT",
        "RPUSH from 1\nBLMOVE from q LEFT LEFT 0",
    };
    struct rig *rig = rig_new(3, 1);
    for (size_t i = 0; i < COUNT_OF(ways); i++) {
        struct client *client = block(rig, i % 3, "BLPOP p q 0");
        ASK(rig, 0, "%s", ways[i]);
        expect_served(rig, client, "q", 1, 100);
    }
    struct client *client = block(rig, 1, "BZPOPMAX z 0");
    ASK(rig, 0, "ZADD y 2 m\nZUNIONSTORE z 1 y");
    EXPECT(rig, client_wait(client, 100), "[z, m, 2]");
    client_free(client);
    rig_finish(rig);
}

Test(blocking, w2_a_rollback_neither_serves_a_waiter_nor_hides_an_element_from_it) {
    struct rig *rig = rig_new(3, 1);
    const char *key = rig->keys[rig->leader][0];
    struct client *first = block(rig, rig->second, "BLPOP %s 0", key);
    struct client *second = block(rig, rig->third, "BLPOP %s 0", key);
    EXPECT(rig, ASK(rig, rig->leader, "BEGIN\nRPUSH %s 9", key), "1");
    EXPECT(rig, client_wait(first, 100), REPLY_NONE);
    EXPECT(rig, ASK(rig, rig->leader, "ROLLBACK"), "OK");
    EXPECT(rig, client_wait(first, 100), REPLY_NONE);

    /* The first is called, and leaves while an open transaction has emptied the key. */
    network_delay(rig_machine(rig, rig->leader), rig_machine(rig, rig->second), 60000);
    EXPECT(rig, ASK(rig, rig->leader, "RPUSH %s 0\nBEGIN\nLPOP %s", key, key), "0");
    client_free(first);
    EXPECT(rig, client_wait(second, 200), REPLY_NONE);
    EXPECT(rig, ASK(rig, rig->leader, "ROLLBACK"), "OK");
    expect_served(rig, second, key, 0, 200);
    rig_finish(rig);
}

Test(blocking, w3_waiters_keep_their_order_through_a_failover_and_the_segments_return) {
    for (size_t owner = 0; owner < 3; owner++) {
        struct rig *rig = rig_new(3, owner);
        const char *key = rig->keys[owner][0];
        size_t near = (owner + 1) % 3, far = (owner + 2) % 3;
        network_delay(rig_machine(rig, near), rig_machine(rig, far), 20000);
        network_delay(rig_machine(rig, far), rig_machine(rig, near), 20000);
        struct client *clients[WAITERS];
        for (size_t i = 0; i < WAITERS; i++) {
            /* The last two arrive while there is no owner. */
            if (i == WAITERS - 2) machine_crash(rig_machine(rig, owner), CRASH_POWER);
            clients[i] = block(rig, i % 2 == 0 ? near : far, "BLPOP %s 0", key);
        }
        /* It waits for the new owner too, and so races with the waiters' claims. */
        EXPECT(
            rig,
            rig_insist(rig, cluster_leader(rig->cluster) == near ? near : far, "RPUSH %s 0 1 2 3 4 5", key),
            "6");
        expect_all_served(rig, clients, key);

        network_heal(rig->world);
        for (size_t i = 0; i < WAITERS; i++)
            clients[i] = block(rig, i % 2 == 0 ? far : near, "BLPOP %s 0", key);
        /* The first waiter's claim will come later than the second's, and than the push. */
        network_delay(rig_machine(rig, far), rig_machine(rig, owner), 60000);
        cluster_start(rig->cluster, owner);
        while (cluster_owner(rig->cluster, key) != owner) cluster_run(rig->cluster, 1);
        EXPECT(rig, ASK(rig, owner, "RPUSH %s 0 1 2 3 4 5", key), "6");
        expect_all_served(rig, clients, key);
        EXPECT_REACHED(rig, "a waiter keeps its place at a new owner");
        rig_finish(rig);
    }
}

Test(blocking, w3_no_waiter_gets_an_error_while_its_node_is_cut_off) {
    struct rig *rig = rig_new(3, 1);
    const char *key = rig->keys[rig->leader][0];
    struct client *patient = block(rig, rig->second, "BLPOP %s 0", key);
    struct client *hasty = block(rig, rig->second, "BLPOP %s 3", key);
    cluster_isolate(rig->cluster, rig->second, true);
    struct client *late = block(rig, rig->second, "BLPOP %s 0", key);
    /* A null would claim that the key was empty, which it cannot know. */
    EXPECT_START(rig, ASK(rig, rig->second, "BLPOP %s 1", key), "-ERR unavailable");
    EXPECT(rig, client_wait(hasty, 3000), "nil");
    client_free(hasty);
    EXPECT(rig, ASK(rig, rig->leader, "RPUSH %s 0 1", key), "2");
    EXPECT(rig, client_wait(patient, 5000), REPLY_NONE);
    cluster_isolate(rig->cluster, rig->second, false);
    expect_served(rig, patient, key, 0, 10000);
    expect_served(rig, late, key, 1, 10000);
    EXPECT_REACHED(rig, "a blocked command outlasts an owner's absence");
    rig_finish(rig);
}

Test(blocking, w4_waiters_on_a_dead_node_hold_nobody_up_for_long) {
    struct rig *rig = rig_new(3, 1);
    const char *key = rig->keys[rig->leader][0];
    struct client *lost[WAITERS];
    for (size_t i = 0; i < WAITERS; i++) lost[i] = block(rig, rig->second, "BLPOP %s 0", key);
    struct client *last = block(rig, rig->third, "BLPOP %s 0", key);
    machine_crash(rig_machine(rig, rig->second), CRASH_POWER);
    EXPECT(rig, ASK(rig, rig->leader, "RPUSH %s 0", key), "1");
    expect_served(rig, last, key, 0, 1000);
    for (size_t i = 0; i < WAITERS; i++) client_free(lost[i]);
    rig_finish(rig);
}

Test(blocking, w4_waiters_that_are_stuck_at_another_key_are_passed_over_and_wait_on) {
    struct rig *rig = rig_new(3, 1);
    const char *key = rig->keys[0][0], *locked = rig->keys[1][0];
    struct client *stuck[WAITERS];
    for (size_t i = 0; i < WAITERS; i++) stuck[i] = block(rig, 1, "BLPOP %s %s 0", locked, key);
    struct client *last = block(rig, 2, "BLPOP %s 0", key);
    EXPECT(rig, ASK(rig, 2, "BEGIN\nDEL %s", locked), "0");
    EXPECT(rig, ASK(rig, 0, "RPUSH %s 7", key), "1");
    expect_served(rig, last, key, 7, 1200);
    EXPECT(rig, client_wait(stuck[0], 3000), REPLY_NONE);
    EXPECT(rig, ASK(rig, 2, "COMMIT"), "OK");
    cluster_run(rig->cluster, 100);
    EXPECT(rig, ASK(rig, 0, "RPUSH %s 0 1 2 3 4 5", key), "6");
    expect_all_served(rig, stuck, key);
    rig_finish(rig);
}

Test(blocking, w5_a_timeout_that_races_with_a_push_loses_no_element) {
    struct rig *rig = rig_new(3, 1);
    const char *key = rig->keys[0][0];
    world_options(rig->world)->flush_us = 8000;
    size_t served = 0, tries = 40;
    for (size_t i = 0; i < tries; i++) {
        client_send(rig_client(rig, 1), "BLPOP %s %s 0.04", rig->keys[i % 3][1], key);
        cluster_run(rig->cluster, 20 + i);
        EXPECT(rig, ASK(rig, 0, "RPUSH %s 0", key), "1");
        bool got = strcmp(client_wait(rig_client(rig, 1), 1000), "nil") != 0;
        EXPECT(rig, ASK(rig, 0, "DEL %s", key), got ? "0" : "1");
        served += got;
    }
    cr_assert(served > 0 && served < tries);
    EXPECT_REACHED(rig, "a timeout waits for a pop under way");
    rig_finish(rig);
}

Test(blocking, w5_nothing_is_taken_for_a_client_that_goes_after_it_was_woken) {
    for (size_t killed = 0; killed < 2; killed++) {
        struct rig *rig = rig_new(3, 1);
        const char *key = rig->keys[rig->leader][0];
        struct client *client = block(rig, rig->second, "BLPOP %s 0", key);
        network_delay(rig_machine(rig, rig->second), rig_machine(rig, rig->leader), 50000);
        EXPECT(rig, ASK(rig, rig->leader, "RPUSH %s 0", key), "1");
        if (killed) {
            EXPECT(rig, ASK(rig, rig->second, "CLIENT KILL TYPE normal"), "1");
            EXPECT(rig, client_wait(client, 20), REPLY_CLOSED);
        }
        client_free(client);
        cluster_run(rig->cluster, 500);
        EXPECT(rig, ASK(rig, rig->leader, "LLEN %s", key), "1");
        rig_finish(rig);
    }
}

Test(blocking, w5_a_move_that_is_not_yet_decided_is_taken_back_when_its_client_goes) {
    struct rig *rig = rig_new(3, 1);
    const char *source = rig->keys[rig->leader][0];
    EXPECT(rig, ASK(rig, rig->leader, "RPUSH %s 0", source), "1");
    network_delay(rig_machine(rig, rig->second), rig_machine(rig, rig->third), 60000);
    struct client *client = block(rig, rig->second, "BRPOPLPUSH %s %s 0", source, rig->keys[rig->third][0]);
    cluster_run(rig->cluster, 70);
    client_free(client);
    cluster_run(rig->cluster, 500);
    EXPECT_REACHED(rig, "a prepared transaction is undone");
    EXPECT(rig, ASK(rig, rig->leader, "LLEN %s", source), "1");
    rig_finish(rig);
}

Test(blocking, w6_pops_behind_an_empty_key_of_another_owner_share_their_commits) {
    struct rig *rig = rig_new(3, 1);
    const char *key = rig->keys[1][0];
    world_options(rig->world)->flush_us = 40000;
    struct client *clients[10 * WAITERS];
    struct buf items = {0};
    for (size_t i = 0; i < COUNT_OF(clients); i++) {
        clients[i] = block(rig, i % 3, "BLPOP %s %s %s 0", rig->keys[0][0], key, rig->keys[2][0]);
        buf_printf(&items, " %zu", i);
    }
    ASK(rig, 0, "RPUSH %s%s", key, items.data);
    buf_free(&items);
    cluster_run(rig->cluster, 500);
    for (size_t i = 0; i < COUNT_OF(clients); i++) expect_served(rig, clients[i], key, i, 0);
    rig_finish(rig);
}

Test(blocking, w6_a_pop_does_not_rest_on_an_emptiness_that_a_crash_takes_back) {
    struct rig *rig = rig_new(3, 1);
    const char *first = rig->keys[rig->second][0], *later = rig->keys[rig->leader][0];
    EXPECT(rig, ASK(rig, rig->leader, "RPUSH %s 0\nRPUSH %s 1", first, later), "1");
    disk_hang(rig_machine(rig, rig->second), true);
    disk_hang(rig_machine(rig, rig->third), true);
    client_send(rig_client(rig, rig->second), "LPOP %s", first);
    cluster_run(rig->cluster, 10);
    struct client *client = block(rig, rig->leader, "BLPOP %s %s 0", first, later);
    machine_crash(rig_machine(rig, rig->second), CRASH_POWER_CLEAN);
    disk_hang(rig_machine(rig, rig->third), false);
    expect_served(rig, client, first, 0, 5000);
    rig_finish(rig);
}

/* Pub/sub and the broadcasts under it, where nodes fail, lag or have much to do. */
#include "node/pubsub/limits.h"
#include "tests/unit/cluster/rig.h"

TestSuite(pubsub, .timeout = RIG_TIMEOUT_S);

static struct client *listen_at(struct rig *rig, size_t node, const char *channel) {
    struct client *client = client_new(rig->cluster, node);
    EXPECT_START(rig, client_ask(client, "SUBSCRIBE %s", channel), "[subscribe, ");
    return client;
}

#define HEARS(rig, client, text) EXPECT(rig, client_wait(client, 300), text)

Test(pubsub, a_message_leaves_with_the_commit_and_never_with_a_rollback) {
    struct rig *rig = rig_new(3, 1);
    struct client *listener = listen_at(rig, 1, "c");
    EXPECT(rig, ASK(rig, 0, "BEGIN\nSET %s 1\nPUBLISH c kept", rig->keys[2][0]), "1");
    EXPECT(rig, ASK(rig, 0, "SAVEPOINT a\nPUBLISH c undone\nSAVEPOINT b\nROLLBACK TO a\nPUBLISH c too"), "1");
    EXPECT_START(rig, ASK(rig, 0, "SUBSCRIBE c"), "-ERR 'subscribe' is not allowed inside BEGIN");
    HEARS(rig, listener, REPLY_NONE);
    EXPECT(rig, ASK(rig, 0, "COMMIT"), "OK");
    HEARS(rig, listener, "[message, c, kept]");
    HEARS(rig, listener, "[message, c, too]");

    EXPECT(rig, ASK(rig, 0, "BEGIN\nPUBLISH c undone\nROLLBACK\nBEGIN\nPUBLISH c reset\nRESET"), "RESET");
    EXPECT(rig, ASK(rig, 0, "BEGIN\nPUBLISH c idle"), "1");
    cluster_run(rig->cluster, rig->cluster->options.tuning.idle_transaction_ms + 100);
    EXPECT_START(rig, ASK(rig, 0, "COMMIT"), "-ABORTED");
    EXPECT(rig, ASK(rig, 0, "PUBLISH c last"), "1");
    HEARS(rig, listener, "[message, c, last]");
    client_free(listener);
    rig_finish(rig);
}

Test(pubsub, a_script_publishes_with_its_writes_or_not_at_all) {
    struct rig *rig = rig_new(3, 1);
    struct client *listener = listen_at(rig, 1, "c");
    EXPECT(rig,
           ASK(rig, 0, "MULTI\nPUBLISH c 1\nEVAL return(redis.call('publish','c',2)) 0\nPUBLISH c 3\nEXEC"),
           "[1, 1, 1]");
    EXPECT_START(rig, ASK(rig, 0, "EVAL redis.call('publish','c',4);error('stop') 0"), "-");
    EXPECT_START(rig, ASK(rig, 0, "EVAL redis.call('publish','c','undone');string.rep('x',2^30) 0"), "-");
    EXPECT(rig, ASK(rig, 0, "EVAL return(redis.call('pubsub','numsub','c')) 0"), "[c, 1]");
    HEARS(rig, listener, "[message, c, 1]");
    HEARS(rig, listener, "[message, c, 2]");
    HEARS(rig, listener, "[message, c, 3]");
    HEARS(rig, listener, "[message, c, 4]");
    HEARS(rig, listener, REPLY_NONE);
    client_free(listener);
    rig_finish(rig);
}

Test(pubsub, a_publisher_that_is_killed_during_its_commit_still_publishes) {
    struct rig *rig = rig_new(3, 1);
    struct client *listener = listen_at(rig, 1, "c"), *publisher = client_new(rig->cluster, 0);
    EXPECT(rig, client_ask(publisher, "PING"), "PONG");
    EXPECT(rig, ASK(rig, 0, "PING"), "PONG");
    network_delay(rig_machine(rig, 2), rig_machine(rig, 0), 50000);
    client_send(publisher, "MULTI\nSET %s 1\nPUBLISH c m\nEXEC", rig->keys[2][0]);
    cluster_run(rig->cluster, 20);
    EXPECT(rig, ASK(rig, 0, "CLIENT KILL TYPE normal"), "1");
    HEARS(rig, listener, "[message, c, m]");
    client_free(publisher);
    client_free(listener);
    rig_finish(rig);
}

Test(pubsub, a_dead_node_is_a_pause_and_its_next_incarnation_is_heard) {
    struct rig *rig = rig_new(3, 1);
    struct client *listener = listen_at(rig, rig->second, "c");
    machine_crash(rig_machine(rig, rig->leader), CRASH_KILL);
    EXPECT(rig, ASK(rig, rig->third, "PUBLISH c 1"), "1");
    HEARS(rig, listener, "[message, c, 1]");

    /* The publisher's node is the last to learn of the admission. */
    size_t lagging = cluster_leader(rig->cluster) == rig->second ? rig->third : rig->second;
    network_delay(rig_machine(rig, cluster_leader(rig->cluster)), rig_machine(rig, lagging), 250000);
    cluster_start(rig->cluster, rig->leader);
    struct client *newcomer = listen_at(rig, rig->leader, "d");
    EXPECT(rig, ASK(rig, lagging, "PUBLISH d 2"), "1");
    HEARS(rig, newcomer, "[message, d, 2]");
    client_free(newcomer);
    client_free(listener);
    rig_finish(rig);
}

Test(pubsub, a_node_that_was_fenced_closes_its_subscribers) {
    struct rig *rig = rig_new(3, 1);
    struct client *listener = listen_at(rig, rig->second, "c");
    cluster_isolate(rig->cluster, rig->second, true);
    EXPECT(rig, ASK(rig, rig->third, "PUBLISH c missed"), "0");
    network_reset(rig_machine(rig, rig->second), rig_machine(rig, rig->third));
    rig_settle(rig);
    HEARS(rig, listener, REPLY_CLOSED);
    cr_assert_eq(world_logged(rig->world, "may have missed messages"), 1);
    client_free(listener);
    rig_finish(rig);
}

/* A node is cut off, gets `commands`, is fenced, and comes back. `heard` is what a subscriber elsewhere gets.
 */
static void publish_while_cut_off(const char *commands, const char *reply, const char *heard) {
    struct rig *rig = rig_new(3, 1);
    struct client *listener = listen_at(rig, rig->third, "c");
    EXPECT(rig, ASK(rig, rig->second, "PING"), "PONG");
    cluster_isolate(rig->cluster, rig->second, true);
    EXPECT_START(rig, ASK(rig, rig->second, "%s", commands), reply);
    cluster_run(rig->cluster, 1000);
    network_reset(rig_machine(rig, rig->second), rig_machine(rig, rig->third));
    rig_settle(rig);
    HEARS(rig, listener, heard);
    client_free(listener);
    rig_finish(rig);
}

Test(pubsub, subscribers_are_closed_when_a_fenced_node_has_lost_a_message_that_it_counted) {
    publish_while_cut_off("MULTI\nPUBLISH c m\nEXEC", "[0]", REPLY_CLOSED);
}

Test(pubsub, subscribers_stay_when_a_fenced_node_has_lost_a_message_and_said_so) {
    publish_while_cut_off("PUBLISH c m", "-ERR outcome unknown", REPLY_NONE);
}

Test(pubsub, without_a_majority_commands_end_in_time_and_say_who_is_silent) {
    struct rig *rig = rig_new(3, 1);
    machine_crash(rig_machine(rig, 1), CRASH_KILL);
    machine_crash(rig_machine(rig, 2), CRASH_KILL);
    uint64_t began_ms = rig_now_ms(rig);
    EXPECT(rig, ASK(rig, 0, "PUBLISH c m"), "-ERR outcome unknown: n3 did not answer in time");
    EXPECT(rig, ASK(rig, 0, "PUBSUB NUMPAT"), "-ERR unavailable: n3 does not answer");
    EXPECT(rig, ASK(rig, 0, "SUBSCRIBE a b"), "-ERR unavailable: n3 does not answer");
    EXPECT(rig, ASK(rig, 0, "PING"), "PONG");
    EXPECT(rig, ASK(rig, 0, "MULTI\nPUBLISH a m\nEXEC"), "[0]");
    cr_assert_lt(rig_now_ms(rig) - began_ms, 2000);
    rig_finish(rig);
}

Test(pubsub, a_silent_node_gets_a_bounded_backlog_and_learns_of_the_gap) {
    struct rig *rig = rig_new(3, 1);
    size_t publisher = rig->leader;
    struct client *listener = listen_at(rig, rig->second, "c");
    world_options(rig->world)->socket_bytes = 8 * MIB;
    /* With two nodes paused there is no majority to fence them. */
    machine_pause(rig_machine(rig, rig->second), true);
    machine_pause(rig_machine(rig, rig->third), true);
    EXPECT_START(rig, ASK(rig, publisher, "PUBLISH other %08400000d", 0), "-ERR outcome unknown");
    EXPECT_START(rig, ASK(rig, publisher, "PUBLISH c skipped"), "-ERR outcome unknown");
    rig_settle(rig);
    EXPECT(rig, client_wait(listener, 10000), REPLY_CLOSED);
    cr_assert_eq(world_logged(rig->world, "this node was fenced"), 0);
    client_free(listener);
    rig_finish(rig);
}

Test(pubsub, a_delivery_of_many_turns_survives_subscribers_that_come_and_go) {
    struct rig *rig = rig_new(1, 1);
    struct client *crowd = client_new(rig->cluster, 0), *last = client_new(rig->cluster, 0);
    for (int i = 0; i < 2000; i++) client_send(crowd, "PSUBSCRIBE *x%d*", i);
    for (int i = 0; i < 2000; i++) client_wait(crowd, 1000);
    EXPECT(rig, client_ask(last, "PSUBSCRIBE 0*"), "[psubscribe, 0*, 1]");
    EXPECT(rig, ASK(rig, 0, "PING"), "PONG");
    uint64_t slices = world_reached(rig->world, "a delivery gives way to the loop");
    client_send(rig_client(rig, 0), "PUBLISH %030000d m", 0);
    while (world_reached(rig->world, "a delivery gives way to the loop") == slices) rig_run_us(rig, 10);
    client_send(crowd, "RESET\nPSUBSCRIBE 00*");
    EXPECT(rig, client_wait(rig_client(rig, 0), 1000), "1");
    EXPECT_START(rig, client_wait(last, 1000), "[pmessage, 0*, 000");
    HEARS(rig, crowd, "RESET");
    HEARS(rig, crowd, "[psubscribe, 00*, 1]");
    HEARS(rig, crowd, REPLY_NONE);
    client_free(crowd);
    client_free(last);
    rig_finish(rig);
}

Test(pubsub, a_node_that_stalls_on_very_many_subscriptions_is_not_fenced) {
    struct rig *rig = rig_new(3, 1);
    struct client *listener = listen_at(rig, rig->second, "c");
    struct buf line = {0};
    buf_printf(&line, "PSUBSCRIBE");
    for (int i = 0; i < 10000; i++) buf_printf(&line, " %d*", i);
    EXPECT(rig, client_ask(listener, "%s", line.data), "[psubscribe, 0*, 2]");
    machine_pause(rig_machine(rig, rig->second), true);
    cluster_run(rig->cluster, 900);
    cr_assert_eq(world_logged(rig->world, "fencing"), 0);
    buf_free(&line);
    client_free(listener);
    rig_finish(rig);
}

static void publish_mib(struct rig *rig, int count) {
    for (int i = 0; i < count; i++) ASK(rig, 0, "PUBLISH c %01048576d", i);
}

Test(pubsub, a_subscriber_that_stays_behind_is_dropped_after_a_minute) {
    struct rig *rig = rig_new(1, 1);
    struct client *listener = listen_at(rig, 0, "c");
    client_stop_reading(listener);
    publish_mib(rig, 10);
    cluster_run(rig->cluster, SUBSCRIBER_SOFT_MS - 2000);
    EXPECT(rig, ASK(rig, 0, "PUBSUB NUMSUB c"), "[c, 1]");
    cluster_run(rig->cluster, 5000);
    EXPECT(rig, ASK(rig, 0, "PUBSUB NUMSUB c"), "[c, 0]");
    cr_assert_eq(world_logged(rig->world, "more than 8 MiB behind for a minute"), 1);
    client_free(listener);
    rig_finish(rig);
}

#include "tests/unit/peers/rig.h"

/* Each test has a process of its own. */
static struct rig *rig;
static struct node *n1, *n2;

static void set_up(void) {
    rig = rig_linked(1, 2);
    n1 = &rig->nodes[0];
    n2 = &rig->nodes[1];
}

static void tear_down(void) {
    rig_free(rig);
}

TestSuite(lanes, .init = set_up, .fini = tear_down, .timeout = SUITE_TIMEOUT_SECONDS);

Test(lanes, messages_of_any_size_arrive_whole_and_in_order) {
    world_options(rig->world)->split_one_in = 2;
    for (unsigned i = 0; i < 300; i++) {
        rig_send(n1, n2, i % LANE_COUNT, world_random(rig->world, 1U << i % 19));
        world_run(rig->world, i % 7 == 0);
    }
    for (unsigned lane = 0; lane < LANE_COUNT; lane++) rig_await(n1, n2, lane, 100, 1000);
}

Test(lanes, a_message_may_be_cut_inside_its_header) {
    for (unsigned i = 0; i < 40; i++) {
        rig_send(n1, n2, LANE_LOG, 64 * KIB - i);
        rig_send(n1, n2, LANE_LOG, 0);
        rig_await(n1, n2, LANE_LOG, 2 * (i + 1), 100);
    }
}

Test(lanes, all_that_a_turn_sends_is_one_write) {
    struct peers_counters before = peers_counters(n1->peers);
    for (unsigned i = 0; i < 999; i++) rig_send(n1, n2, i % LANE_COUNT, 100);
    peers_flush(n1->peers);
    peers_flush(n1->peers);
    cr_assert_eq(peers_counters(n1->peers).writes, before.writes + 1);
    cr_assert_gt(peers_counters(n1->peers).bytes_sent, before.bytes_sent + 999 * 100);
    rig_await(n1, n2, LANE_LOG, 333, 10);
}

Test(lanes, an_idle_link_carries_one_heartbeat_every_50_ms) {
    uint64_t before = peers_counters(n1->peers).writes;
    world_run(rig->world, 1000);
    uint64_t writes = peers_counters(n1->peers).writes - before;
    cr_assert(writes >= 16 && writes <= 21, "%zu writes", writes);
}

Test(lanes, a_control_message_overtakes_a_large_one_however_much_the_socket_takes) {
    world_options(rig->world)->socket_bytes = 64 * MIB;
    rig_send(n1, n2, LANE_LOG, 16 * MIB);
    peers_flush(n1->peers);
    rig_send(n1, n2, LANE_CONTROL, 10);
    rig_await(n1, n2, LANE_CONTROL, 1, 10);
    cr_assert_gt(peers_backlog(n1->peers, n2->member, LANE_LOG), 12 * MIB);
    rig_await(n1, n2, LANE_LOG, 1, 1000);
    cr_assert_eq(peers_backlog(n1->peers, n2->member, LANE_LOG), 0);
}

Test(lanes, the_two_large_lanes_take_turns) {
    rig_send(n1, n2, LANE_REQUESTS, 8 * MIB);
    rig_send(n1, n2, LANE_LOG, MIB);
    rig_await(n1, n2, LANE_LOG, 1, 1000);
    cr_assert_gt(peers_backlog(n1->peers, n2->member, LANE_REQUESTS), 4 * MIB);
    rig_send(n1, n2, LANE_LOG, 16 * MIB);
    rig_await(n1, n2, LANE_REQUESTS, 1, 1000);
    cr_assert_gt(peers_backlog(n1->peers, n2->member, LANE_LOG), 4 * MIB);
}

Test(lanes, the_window_grows_on_a_long_path) {
    world_options(rig->world)->socket_bytes = 64 * MIB;
    network_delay(n1->machine, n2->machine, 20000);
    rig_send(n1, n2, LANE_LOG, 32 * MIB);
    rig_await(n1, n2, LANE_LOG, 1, 1000);
}

Test(lanes, the_control_lane_to_a_stalled_peer_is_bounded) {
    machine_pause(n2->machine, true);
    for (unsigned i = 0; i < 200; i++) {
        rig_send(n1, n2, LANE_CONTROL, 100 * KIB);
        world_run(rig->world, 1);
    }
    cr_assert_lt(peers_backlog(n1->peers, n2->member, LANE_CONTROL), 9 * MIB);
    cr_assert_lt(peers_counters(n1->peers).bytes_sent, 2 * MIB);
}

Test(lanes, a_message_without_a_route_is_dropped) {
    peers_send(n1->peers, 999, LANE_LOG, 0, SLICE("lost"));
    cr_assert_eq(peers_backlog(n1->peers, 999, LANE_LOG), 0);
    cr_assert(!peers_reachable(n1->peers, 999));
    cr_assert_eq(peers_member_named(n1->peers, "nobody"), 0);
}

static void reply(struct node *node, struct node *from) {
    rig_send(node, from, LANE_REQUESTS, 10);
}

Test(lanes, a_reply_may_be_sent_from_the_callback) {
    n2->after_message = reply;
    for (unsigned i = 0; i < 10; i++) rig_send(n1, n2, LANE_REQUESTS, 10);
    rig_await(n2, n1, LANE_REQUESTS, 10, 5);
}

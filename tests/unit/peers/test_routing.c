#include "tests/unit/peers/trio.h"

TestSuite(routing, .init = trio_linked, .fini = trio_free, .timeout = SUITE_TIMEOUT_SECONDS);

static void relay_n1_and_n2(void) {
    network_partition(n1->machine, n2->machine, true);
    world_run(rig->world, 400);
}

/* Runs for `ms`, in which n1 and n2 must reach each other throughout. */
static void run_in_reach(uint64_t ms) {
    for (uint64_t passed_ms = 0; passed_ms < ms; passed_ms += 10) {
        world_run(rig->world, 10);
        if (!rig_reaches(n1, n2) || !rig_reaches(n2, n1)) cr_assert_fail("%s", world_trace(rig->world));
    }
}

Test(routing, a_cut_link_is_bridged_before_the_peer_counts_as_unreachable) {
    network_partition(n1->machine, n2->machine, true);
    run_in_reach(400);
    rig_expect_talk(n1, n2);
    rig_expect_logged(rig, "messages go through n3");
}

Test(routing, a_link_cut_in_one_direction_is_bridged) {
    network_cut(n1->machine, n2->machine, true);
    run_in_reach(400);
    rig_expect_talk(n1, n2);
}

Test(routing, a_relayed_route_lasts_while_the_link_stays_cut) {
    relay_n1_and_n2();
    unsigned routes = n1->with[1].routes;
    run_in_reach(20000);
    cr_assert_eq(n1->with[1].routes, routes);
}

Test(routing, a_large_message_crosses_a_relay) {
    relay_n1_and_n2();
    rig_send(n1, n2, LANE_LOG, 24 * MIB);
    rig_await(n1, n2, LANE_LOG, 1, 2000);
}

Test(routing, a_mended_link_takes_over_again) {
    relay_n1_and_n2();
    run_in_reach(8000);
    network_heal(rig->world);
    run_in_reach(3000);
    machine_pause(n3->machine, true);
    rig_expect_talk(n1, n2);
}

Test(routing, a_link_that_comes_and_goes_does_not_make_the_route_flap) {
    relay_n1_and_n2();
    unsigned routes = n1->with[1].routes;
    for (unsigned i = 0; i < 20; i++) {
        network_partition(n1->machine, n2->machine, i % 2 == 1);
        run_in_reach(500);
    }
    cr_assert_eq(n1->with[1].routes, routes);
}

Test(routing, a_peer_that_restarts_behind_a_cut_is_met_through_the_relay) {
    relay_n1_and_n2();
    machine_crash(n2->machine, CRASH_KILL);
    n2->member = 555;
    rig_start(n2);
    world_run(rig->world, 500);
    cr_assert_eq(peers_member_named(n1->peers, "n2"), 555);
    rig_expect_talk(n1, n2);
}

Test(routing, a_loss_beyond_the_relay_raises_a_new_route) {
    relay_n1_and_n2();
    unsigned routes = n1->with[1].routes;
    network_cut(n3->machine, n2->machine, true);
    rig_send(n1, n2, LANE_LOG, 10);
    world_run(rig->world, 10);
    network_reset(n3->machine, n2->machine);
    network_cut(n3->machine, n2->machine, false);
    for (unsigned i = 0; i < 70; i++) {
        rig_send(n1, n2, LANE_LOG, 10);
        world_run(rig->world, 10);
    }
    cr_assert_gt(world_reached(rig->world, "a relayed route has a gap"), 0);
    cr_assert_gt(n1->with[1].routes, routes);
    cr_assert_gt(n2->with[0].received[LANE_LOG], 0);
}

Test(routing, a_peer_that_stalls_is_unreachable_but_keeps_its_route_and_loses_nothing) {
    machine_pause(n2->machine, true);
    rig_send(n1, n2, LANE_LOG, 4 * MIB);
    world_run(rig->world, 600);
    cr_assert(!rig_reaches(n1, n2));
    machine_pause(n2->machine, false);
    rig_await(n1, n2, LANE_LOG, 1, 1000);
    run_in_reach(3000);
    cr_assert(n1->with[1].routes == 1 && n2->with[0].routes == 1, "%s", world_trace(rig->world));
}

static void expect_stalls_to_change_no_route(uint64_t longest_ms) {
    uint64_t eras = rig->eras;
    for (uint64_t stall_ms = 250; stall_ms < longest_ms; stall_ms += 97) {
        machine_pause(n2->machine, true);
        world_run(rig->world, stall_ms);
        machine_pause(n2->machine, false);
        peers_flush(n2->peers); /* The turn that stalled ends before any input is read. */
        world_run(rig->world, 500 + stall_ms % 50);
        cr_assert_eq(rig->eras, eras, "a stall of %zu ms:\n%s", stall_ms, world_trace(rig->world));
    }
}

Test(routing, a_stall_is_not_taken_for_a_cut_link) {
    expect_stalls_to_change_no_route(4500);
}

Test(routing, a_stall_does_not_get_the_link_replaced) {
    rig_free(rig); /* With a third node, probes would revive the link first. */
    rig = rig_linked(1, 2);
    n2 = &rig->nodes[1];
    expect_stalls_to_change_no_route(4500);
}

Test(routing, a_stall_behind_a_relay_keeps_the_route) {
    relay_n1_and_n2();
    expect_stalls_to_change_no_route(2000);
}

Test(routing, a_node_hears_when_only_the_other_end_changes_its_route) {
    relay_n1_and_n2();
    unsigned routes = n2->with[0].routes;
    uint64_t changes = world_reached(rig->world, "a peer changes its route while ours stands");
    network_reset(n1->machine, n3->machine); /* This ends n1's route, but n2's only after a silence. */
    world_run(rig->world, 150);
    cr_assert_eq(world_reached(rig->world, "a peer changes its route while ours stands"), changes + 1);
    cr_assert_eq(n2->with[0].routes, routes + 1);
}

/* Claims a frame so long that all that follows for many seconds is taken as part of it. */
static void swallow_one_write(void *done, struct machine *from, struct machine *to, char *bytes, size_t len) {
    if (*(bool *)done || from != n1->machine || to != n2->machine || len < 4) return;
    bytes[2] = 1;
    *(bool *)done = true;
}

Test(routing, a_link_that_stays_silent_is_replaced_when_a_new_one_works) {
    machine_crash(n3->machine, CRASH_KILL);
    network_tap(rig->world, swallow_one_write, &(bool){false});
    rig_send(n1, n2, LANE_CONTROL, 0);
    world_run(rig->world, 2000);
    cr_assert(n1->with[1].routes == 2 && rig_reaches(n1, n2), "%s", world_trace(rig->world));
}

Test(routing, a_peer_that_stays_silent_loses_its_route_and_what_waits_for_it) {
    machine_pause(n2->machine, true);
    rig_send(n1, n2, LANE_LOG, 4 * MIB);
    world_run(rig->world, 6000);
    cr_assert(peers_member_named(n1->peers, "n2") == 0 &&
              peers_backlog(n1->peers, n2->member, LANE_LOG) == 0);
    machine_pause(n2->machine, false);
    world_run(rig->world, 500);
    rig_expect_talk(n1, n2);
}

Test(routing, a_peer_that_does_not_hear_us_is_unreachable) {
    network_cut(n1->machine, n2->machine, true);
    network_cut(n3->machine, n2->machine, true);
    world_run(rig->world, 600);
    cr_assert(!rig_reaches(n1, n2) && !rig_reaches(n2, n1) && rig_reaches(n1, n3));
}

Test(routing, another_relay_replaces_one_that_fails) {
    struct rig *four = rig_linked(2, 4);
    struct node *nodes = four->nodes;
    network_partition(nodes[0].machine, nodes[1].machine, true);
    machine_pause(nodes[3].machine, true);
    world_run(four->world, 500);
    rig_expect_talk(&nodes[0], &nodes[1]);
    machine_pause(nodes[3].machine, false);
    machine_pause(nodes[2].machine, true);
    world_run(four->world, 500);
    rig_expect_talk(&nodes[0], &nodes[1]);
    rig_free(four);
}

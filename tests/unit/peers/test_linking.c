#include "tests/unit/peers/trio.h"

TestSuite(linking, .init = trio_new, .fini = trio_free, .timeout = SUITE_TIMEOUT_SECONDS);

static void start_two_and_run(uint64_t ms) {
    rig_start(n1);
    rig_start(n2);
    world_run(rig->world, ms);
}

Test(linking, nodes_that_dial_at_once_keep_one_link_and_raise_one_route) {
    uint64_t crossings = 0;
    for (uint64_t seed = 0; seed < 40; seed++) {
        struct rig *pair = rig_new(seed, 2);
        world_options(pair->world)->network_us = 10000;
        rig_start_all(pair);
        world_run(pair->world, 500);
        cr_assert(pair->nodes[0].with[1].routes == 1 && pair->nodes[1].with[0].routes == 1, "seed %zu", seed);
        rig_expect_talk(&pair->nodes[0], &pair->nodes[1]);
        rig_expect_not_logged(pair, "lost the link");
        crossings += world_reached(pair->world, "two peers dial each other at once");
        rig_free(pair);
    }
    cr_assert_gt(crossings, 0);
}

Test(linking, it_is_enough_that_either_end_can_dial) {
    rig_start_all(rig);
    peers_add(n1->peers, "n2", "nowhere:1");
    peers_add(n3->peers, "n2", "nowhere:1");
    world_run(rig->world, 100);
    cr_assert_eq(peers_member_named(n1->peers, "n2"), n2->member);
    cr_assert_eq(peers_member_named(n3->peers, "n2"), n2->member);
    rig_expect_not_logged(rig, "go through");
}

Test(linking, a_reset_link_is_back_within_50_ms_and_both_ends_hear_of_it) {
    start_two_and_run(100);
    network_reset(n1->machine, n2->machine);
    world_run(rig->world, 50);
    cr_assert(n1->with[1].routes == 2 && n2->with[0].routes == 2);
    rig_expect_talk(n1, n2);
}

Test(linking, a_killed_peer_has_no_route_and_its_return_raises_one) {
    start_two_and_run(100);
    machine_crash(n2->machine, CRASH_KILL);
    world_run(rig->world, 20);
    cr_assert(!rig_reaches(n1, n2) && peers_member_named(n1->peers, "n2") == 0);
    world_run(rig->world, 30000);
    n2->member = 555;
    rig_start(n2);
    world_run(rig->world, 30);
    cr_assert(n1->with[1].routes == 2 && peers_member_named(n1->peers, "n2") == 555);
    rig_expect_talk(n1, n2);
}

Test(linking, a_peer_that_restarts_after_a_power_cut_replaces_its_old_link) {
    start_two_and_run(100);
    machine_crash(n2->machine, CRASH_POWER);
    rig_start(n2);
    world_run(rig->world, 600);
    rig_expect_talk(n1, n2);
    rig_expect_not_logged(rig, "another running node");
}

Test(linking, a_name_is_refused_until_it_is_added) {
    rig_start_alone(n1);
    rig_start(n2);
    world_run(rig->world, 2000);
    rig_expect_apart(n1, n2);
    rig_expect_logged(rig, "its name is not one of this cluster's");
    rig_expect_logged(rig, "it does not know this node's name");
    peers_add(n1->peers, "n2", n2->address);
    world_run(rig->world, 30);
    rig_expect_talk(n1, n2);
}

Test(linking, an_address_that_leads_to_another_node_is_reported) {
    start_two_and_run(0);
    peers_add(n1->peers, "n3", n2->address);
    world_run(rig->world, 2000);
    cr_assert_eq(peers_member_named(n1->peers, "n3"), 0);
    cr_assert_eq(n1->with[1].routes, 1);
    rig_expect_logged(rig, "the node at that address has another name");
}

Test(linking, nodes_of_different_stores_refuse_each_other_also_through_a_blank_one) {
    n2->store = RIG_STORE + 1;
    n3->store = 0;
    rig_start_all(rig);
    world_run(rig->world, 3000);
    rig_expect_apart(n1, n2);
    rig_expect_logged(rig, "it belongs to another store");
    rig_expect_talk(n1, n3);
    rig_expect_talk(n2, n3);
}

static void join_another_store(struct node *node, struct node *from) {
    (void)from;
    peers_set_store(node->peers, RIG_STORE + 1);
}

Test(linking, nothing_is_delivered_from_another_store_once_ours_is_set) {
    n2->store = 0;
    n2->after_message = join_another_store;
    start_two_and_run(100);
    for (unsigned i = 0; i < 5; i++) rig_send(n1, n2, LANE_CONTROL, 0);
    world_run(rig->world, 2000);
    cr_assert_eq(n2->with[0].received[LANE_CONTROL], 1);
    cr_assert(!rig_reaches(n1, n2) && !rig_reaches(n2, n1));
}

Test(linking, a_linked_peer_learns_which_store_we_took) {
    n1->store = n2->store = 0;
    start_two_and_run(100);
    peers_set_store(n1->peers, 1);
    peers_set_store(n2->peers, 2);
    rig_send(n1, n2, LANE_CONTROL, 0);
    world_run(rig->world, 100);
    cr_assert(n2->with[0].received[LANE_CONTROL] == 0 && !rig_reaches(n1, n2) && !rig_reaches(n2, n1));
}

Test(linking, taking_the_same_store_keeps_the_route) {
    n1->store = n2->store = 0;
    start_two_and_run(100);
    peers_set_store(n1->peers, 1);
    world_run(rig->world, 100);
    peers_set_store(n2->peers, 1);
    rig_expect_talk(n1, n2);
    cr_assert_eq(n1->with[1].routes, 1);
}

Test(linking, a_copy_of_our_data_directory_is_refused) {
    n2->member = n1->member;
    start_two_and_run(1000);
    cr_assert_eq(peers_member_named(n1->peers, "n2"), 0);
    rig_expect_logged(rig, "One data directory is a copy of the other");
}

Test(linking, a_second_node_with_a_name_in_use_does_not_displace_the_first) {
    start_two_and_run(100);
    n3->name = "n2";
    rig_start(n3);
    world_run(rig->world, 5000);
    rig_expect_apart(n1, n3);
    cr_assert_eq(n1->with[1].routes, 1);
    rig_expect_logged(rig, "another running node has that name");
}

Test(linking, an_absent_peer_is_reported_once_a_minute_with_what_to_do) {
    rig_start(n1);
    world_run(rig->world, 150000);
    cr_assert_eq(world_logged(rig->world, "cannot link to peer n2 at n2:7000"), 3);
    rig_expect_logged(rig, "check that it is running");
}

Test(linking, a_link_that_keeps_breaking_does_not_flood_the_log) {
    start_two_and_run(100);
    for (unsigned i = 0; i < 100; i++) {
        network_reset(n1->machine, n2->machine);
        world_run(rig->world, 50);
    }
    cr_assert_leq(world_logged(rig->world, "peer n2"), 12);
}

#include "tests/unit/peers/trio.h"

#define SLOW "a slow link counts as broken"

TestSuite(lag, .init = trio_linked, .fini = trio_free, .timeout = SUITE_TIMEOUT_SECONDS);

static void upgrade(void) {
    for (size_t i = 0; i < rig->count; i++) peers_set_upgraded(rig->nodes[i].peers);
}

/* Half a megabyte a second, at which one window takes half a second. */
static void narrow(struct node *a, struct node *b) {
    world_options(rig->world)->socket_bytes = 16 * KIB;
    network_delay(a->machine, b->machine, 32000);
    network_delay(b->machine, a->machine, 32000);
}

Test(lag, a_slow_link_is_bridged_once_and_takes_over_again_when_it_is_fast) {
    upgrade();
    network_delay(n1->machine, n2->machine, 230000);
    world_run(rig->world, 3000);
    rig_expect_logged(rig, "and 200 is the limit");
    rig_send(n1, n2, LANE_CONTROL, 0);
    rig_await(n1, n2, LANE_CONTROL, 1, 20);

    uint64_t eras = rig->eras;
    network_delay(n1->machine, n2->machine, 180000);
    world_run(rig->world, 20000);
    cr_assert_eq(rig->eras, eras);

    network_delay(n1->machine, n2->machine, 0);
    world_run(rig->world, 1000);
    machine_pause(n3->machine, true);
    rig_expect_talk(n1, n2);
}

Test(lag, a_link_that_is_slow_and_busy_is_bridged_too) {
    upgrade();
    network_delay(n1->machine, n2->machine, 230000);
    rig_send(n1, n2, LANE_LOG, 16 * MIB);
    world_run(rig->world, 3000);
    rig_expect_logged(rig, "messages go through n3");
}

Test(lag, a_node_with_only_slow_links_is_unreachable_until_one_is_fast) {
    upgrade();
    network_delay(n1->machine, n2->machine, 230000);
    network_delay(n1->machine, n3->machine, 230000);
    world_run(rig->world, 3000);
    cr_assert(!rig_reaches(n2, n1) && !rig_reaches(n3, n1) && !rig_reaches(n1, n2) && rig_reaches(n2, n3));
    network_delay(n1->machine, n3->machine, 0);
    world_run(rig->world, 1000);
    rig_expect_talk(n1, n2);
}

Test(lag, a_queue_is_not_taken_for_a_slow_link) {
    upgrade();
    narrow(n1, n2);
    rig_send(n1, n2, LANE_LOG, 8 * MIB);
    rig_await(n1, n2, LANE_LOG, 1, 60000);
    cr_assert_eq(world_reached(rig->world, SLOW), 0);
}

Test(lag, a_queue_at_a_relay_is_not_taken_for_a_slow_link) {
    upgrade();
    network_partition(n1->machine, n2->machine, true);
    narrow(n3, n2);
    world_run(rig->world, 1000);
    rig_send(n1, n2, LANE_LOG, 8 * MIB);
    rig_await(n1, n2, LANE_LOG, 1, 60000);
    cr_assert_eq(world_reached(rig->world, SLOW), 0);
}

Test(lag, one_long_turn_after_another_is_not_taken_for_a_slow_link) {
    upgrade();
    for (int turn = 0; turn < 30; turn++) {
        machine_pause(n2->machine, true);
        world_run(rig->world, 280);
        machine_pause(n2->machine, false);
        network_delay(n2->machine, n1->machine, 200000); /* What it has read is answered as the turn ends. */
        world_run(rig->world, 1);
    }
    cr_assert_eq(world_reached(rig->world, SLOW), 0);
}

Test(lag, no_echo_is_sent_while_release_0_1_may_listen) {
    network_delay(n1->machine, n2->machine, 230000);
    world_run(rig->world, 5000);
    cr_assert_eq(world_reached(rig->world, SLOW), 0);
}

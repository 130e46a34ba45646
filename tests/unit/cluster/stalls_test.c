/* Rare meetings of faults, each of which would stall a segment or a node for good without its own remedy. */
#include "partition/segment.h"
#include "recovery/copies.h"
#include "tests/unit/cluster/rig.h"

TestSuite(stalls, .timeout = RIG_TIMEOUT_S);

static uint32_t segment_of(const struct rig *rig, const char *key) {
    return key_segment(slice_of(key), rig->cluster->options.segment_count);
}

/* The node at this place among the replicas of the key's segment. Its home is the first. */
static size_t replica_of(const struct rig *rig, const char *key, size_t place) {
    const struct ledger *ledger = node_probe(rig->cluster->nodes[cluster_leader(rig->cluster)].node).ledger;
    return cluster_node_of(rig->cluster, ledger, rig_segment(rig, key).replicas.members[place]);
}

static void damage_copy(struct rig *rig, size_t node, const char *key) {
    char name[32];
    snprintf(name, sizeof name, "segment-%04u-", segment_of(rig, key));
    cr_assert_gt(rig_damage(rig, node, name), 0);
}

Test(stalls, an_owner_starts_over_when_the_only_copy_of_an_uncommitted_record_is_damaged) {
    struct rig *rig = rig_new(5, 1);
    size_t owner = rig->leader;
    const char *key = rig->keys[owner][0];
    size_t replicas[] = {replica_of(rig, key, 1), replica_of(rig, key, 2)};
    for (size_t i = 0; i < 2; i++) machine_pause(rig_machine(rig, replicas[i]), true);
    /* So large that it leaves the journal for the segment's own file. */
    client_send(rig_client(rig, owner), "SET %s %0200000d", key, 0);
    EXPECT_START(rig, client_wait(rig_client(rig, owner), 5000), "-ERR outcome unknown");
    damage_copy(rig, owner, key);
    for (size_t i = 0; i < 2; i++) machine_crash(rig_machine(rig, replicas[i]), CRASH_KILL);
    rig_settle(rig);
    EXPECT_REACHED(rig, "an owner starts over because damage blocks its commits");
    EXPECT(rig, ASK(rig, owner, "APPEND %s new", key), "3");
    rig_finish(rig);
}

Test(stalls, an_heir_with_no_room_to_fetch_a_segment_passes_it_on) {
    struct rig *rig = rig_new(5, 1);
    const char *key = rig->keys[rig->second][0];
    size_t heir = replica_of(rig, key, 1);
    EXPECT(rig, ASK(rig, rig->leader, "SET %s kept\nREDOUBT CHECKPOINT", key), "OK");
    cluster_run(rig->cluster, 10000);
    disk_set_free(rig_machine(rig, heir), 0);
    cluster_run(rig->cluster, 2000);
    damage_copy(rig, heir, key);
    machine_crash(rig_machine(rig, rig->second), CRASH_KILL);
    EXPECT(rig, rig_insist(rig, rig->leader, "GET %s", key), "kept");
    EXPECT_REACHED(rig, "a node passes on a segment that it cannot recover");
    cr_assert_eq(cluster_owner(rig->cluster, key), replica_of(rig, key, 2));
    rig_finish(rig);
}

Test(stalls, one_checkpoint_repairs_an_owners_damaged_copy_that_had_an_uncommitted_tail) {
    struct rig *rig = rig_new(3, 1);
    size_t owner = rig->second;
    const char *key = rig->keys[owner][0];
    EXPECT(rig, ASK(rig, owner, "SET %s kept\nREDOUBT CHECKPOINT", key), "OK");
    cluster_isolate(rig->cluster, owner, true);
    client_send(rig_client(rig, owner), "SET %s lost", key);
    cluster_run(rig->cluster, 50);
    machine_crash(rig_machine(rig, owner), CRASH_POWER_CLEAN);
    rig_settle(rig);
    damage_copy(rig, owner, key);
    const struct copy_summary *copy =
        copy_summary(node_probe(rig->cluster->nodes[owner].node).storage, segment_of(rig, key));
    size_t images = 0;
    for (uint64_t stamp = copy->image_stamp, ms = 0; ms < 90000; ms += 5) {
        cluster_run(rig->cluster, 5);
        images += copy->image_stamp != stamp;
        stamp = copy->image_stamp;
    }
    EXPECT_REACHED(rig, "a copy of a segment is found damaged");
    cr_assert_not(copy->damaged);
    cr_assert_eq(images, 1);
    EXPECT(rig, ASK(rig, owner, "GET %s", key), "kept");
    rig_finish(rig);
}

Test(stalls, r4_replicas_whose_disks_hang_stop_counting_as_in_step) {
    struct rig *rig = rig_new(5, 1);
    const char *key = rig->keys[rig->leader][0];
    for (size_t place = 1; place <= 2; place++)
        disk_hang(rig_machine(rig, replica_of(rig, key, place)), true);
    EXPECT_START(rig, ASK(rig, rig->leader, "APPEND %s a", key), "-ERR outcome unknown");
    cluster_run(rig->cluster, 5000);
    EXPECT_START(rig, ASK(rig, rig->leader, "APPEND %s b", key), "-ERR unavailable");
    EXPECT_REACHED(rig, "a replica whose flush hangs takes nothing in");
    rig_settle(rig);
    EXPECT(rig, ASK(rig, rig->leader, "GET %s", key), "a");
    rig_finish(rig);
}

Test(stalls, f7_a_member_that_was_replaced_while_it_slept_leaves_and_returns_only_as_a_new_one) {
    struct rig *rig = rig_new(3, 1);
    size_t sleeper = rig->second;
    const char *key = rig->keys[sleeper][0];
    EXPECT(rig, ASK(rig, sleeper, "SET %s kept", key), "OK");
    machine_pause(rig_machine(rig, sleeper), true);
    struct cluster_node *stand_in = &rig->cluster->nodes[3];
    *stand_in = (struct cluster_node){.machine = world_add_machine(rig->world, "stand-in"),
                                      .options = rig->cluster->nodes[sleeper].options,
                                      .cluster = rig->cluster};
    cr_assert(cluster_start(rig->cluster, 3));
    cluster_run(rig->cluster, 15000);
    cr_assert(node_probe(stand_in->node).healthy);
    machine_crash(stand_in->machine, CRASH_KILL);
    /* What waits in its sockets would tell it of its fence. */
    for (size_t i = 0; i < 3; i++) network_reset(rig_machine(rig, sleeper), rig_machine(rig, i));
    machine_pause(rig_machine(rig, sleeper), false);
    cluster_run(rig->cluster, 1000);
    EXPECT_REACHED(rig, "a running node learns that it was removed");
    cr_assert_not(machine_running(rig_machine(rig, sleeper)));

    rig->cluster->nodes[sleeper].may_fail = true;
    cluster_start(rig->cluster, sleeper);
    cluster_run(rig->cluster, 1000);
    EXPECT_REACHED(rig, "a removed member's directory is refused");
    cr_assert_eq(machine_exit_status(rig_machine(rig, sleeper)), 1);

    rig->cluster->nodes[sleeper].may_fail = false;
    disk_wipe(rig_machine(rig, sleeper));
    rig_settle(rig);
    EXPECT(rig, ASK(rig, sleeper, "APPEND %s +", key), "5");
    rig_finish(rig);
}

struct move {
    const struct cluster *cluster;
    const char *key;
    size_t from;
};

static bool has_moved(void *ctx) {
    const struct move *move = ctx;
    return cluster_owner(move->cluster, move->key) != move->from;
}

Test(stalls, j4_a_write_just_after_its_segment_left_a_full_disk_is_not_refused) {
    for (uint64_t seed = 0; seed < 12; seed++) {
        struct rig *rig = rig_new(3, seed);
        size_t full = seed % 3, other = (full + 1) % 3;
        struct move move = {rig->cluster, rig->keys[full][0], full};
        EXPECT(rig, ASK(rig, other, "INCR %s", move.key), "1");
        disk_set_free(rig_machine(rig, full), 0);
        /* So the heir hears from the full replica before it hears from the one with room. */
        network_delay(rig_machine(rig, (full + 2) % 3), rig_machine(rig, other), 30000);
        cr_assert(cluster_run_until(rig->cluster, has_moved, &move, 10000));
        for (long count = 2; count < 6; count++) {
            const char *reply = ASK(rig, other, "INCR %s", move.key);
            cr_assert_eq(strtol(reply, NULL, 10), count, "%s", reply);
        }
        rig_finish(rig);
    }
}

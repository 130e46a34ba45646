/* Standbys, and changes of membership. */
#include "tests/unit/raft/rig.h"

TestSuite(membership, .timeout = RIG_TIMEOUT_S);

static void change(struct rig *rig, enum raft_change kind, member_id member) {
    cr_assert(raft_change_member(rig_raft(rig, rig_leader(rig)), kind, member));
    rig_run(rig, RIG_HEARTBEAT_MS);
}

Test(membership, a_blank_member_has_an_empty_configuration_and_stays_silent) {
    struct rig *rig = rig_new((struct rig_options){.voters = 1});
    rig_start(rig, 2);
    rig_run(rig, 5 * RIG_ELECTION_MS);
    cr_assert_eq(raft_config(rig_raft(rig, 2))->count, 0);
    cr_assert_eq(rig_status(rig, 2).term, 0);
    cr_assert_eq(rig_status(rig, 2).last_index, 0);
    cr_assert_eq(rig->sent[1][RAFT_CANVASS], 0);
    rig_free(rig);
}

Test(membership, a_store_grows_from_one_voter_to_three_and_outlives_the_first) {
    struct rig *rig = rig_led((struct rig_options){.voters = 1});
    rig_write(rig, 1, 5);
    for (member_id id = 2; id <= 3; id++) {
        rig_start(rig, id);
        change(rig, RAFT_ADD_STANDBY, id);
        change(rig, RAFT_PROMOTE, id);
    }
    rig_crash(rig, 1);
    rig_write(rig, rig_await_leader(rig, 3 * RIG_ELECTION_MS), 1);
    cr_assert_eq(rig->nodes[2].applies, 6);
    cr_assert(rig_in_step(rig, 2, 3));
    rig_free(rig);
}

Test(membership, a_blank_member_replaces_a_dead_voter) {
    struct rig *rig = rig_led((struct rig_options){.voters = 3});
    rig_crash(rig, 3);
    rig_start(rig, 4);
    change(rig, RAFT_ADD_STANDBY, 4);
    change(rig, RAFT_PROMOTE, 4);
    change(rig, RAFT_REMOVE, 3);
    rig_crash(rig, 1);
    rig_await_leader(rig, 3 * RIG_ELECTION_MS);
    rig_free(rig);
}

Test(membership, standbys_neither_commit_nor_stand) {
    struct rig *rig = rig_led((struct rig_options){.voters = 2, .standbys = 3});
    rig_crash(rig, 2);
    rig_write(rig, 1, 1);
    cr_assert_eq(rig->nodes[1].applies, 0);
    rig_crash(rig, 1);
    memset(rig->sent, 0, sizeof(rig->sent));
    rig_run(rig, 5 * RIG_ELECTION_MS);
    cr_assert_eq(rig->sent[1][RAFT_CANVASS], 0);
    rig_free(rig);
}

Test(membership, a_standby_is_promoted_only_when_it_has_caught_up) {
    struct rig *rig = rig_led((struct rig_options){.voters = 3, .standbys = 1});
    rig->nodes[4].disk_held = true;
    rig_write(rig, 1, 5);
    rig_run(rig, 2 * RIG_ELECTION_MS);
    cr_assert_not(raft_change_member(rig_raft(rig, 1), RAFT_PROMOTE, 4));
    rig->nodes[4].disk_held = false;
    rig_settle(rig);
    change(rig, RAFT_PROMOTE, 4);
    rig_free(rig);
}

Test(membership, a_second_change_waits_for_the_first_to_commit) {
    struct rig *rig = rig_led((struct rig_options){.voters = 5});
    cr_assert(raft_change_member(rig_raft(rig, 1), RAFT_REMOVE, 5));
    cr_assert_not(raft_change_member(rig_raft(rig, 1), RAFT_REMOVE, 4));
    rig_settle(rig);
    change(rig, RAFT_REMOVE, 4);
    rig_free(rig);
}

Test(membership, senseless_changes_are_refused) {
    struct rig *rig = rig_led((struct rig_options){.voters = 1, .standbys = 1});
    struct raft *leader = rig_raft(rig, 1);
    cr_assert_not(raft_change_member(leader, RAFT_ADD_STANDBY, 0));
    cr_assert_not(raft_change_member(leader, RAFT_ADD_STANDBY, 2));
    cr_assert_not(raft_change_member(leader, RAFT_PROMOTE, 1));
    cr_assert_not(raft_change_member(leader, RAFT_PROMOTE, 3));
    cr_assert_not(raft_change_member(leader, RAFT_REMOVE, 3));
    cr_assert_not(raft_change_member(leader, RAFT_REMOVE, 1), "the last voter stays");
    cr_assert_not(raft_change_member(rig_raft(rig, 2), RAFT_ADD_STANDBY, 3));
    rig_free(rig);
}

Test(membership, a_leader_that_removes_itself_commits_that_and_hands_over) {
    struct rig *rig = rig_led((struct rig_options){.voters = 3});
    change(rig, RAFT_REMOVE, 1);
    cr_assert_gt(rig_leader(rig), 1);
    cr_assert_eq(raft_config(rig_raft(rig, rig_leader(rig)))->count, 2);
    rig_free(rig);
}

Test(membership, a_node_whose_removal_is_uncommitted_may_lead_to_finish_it) {
    struct rig *rig = rig_led((struct rig_options){.voters = 2});
    rig_isolate(rig, 1);
    change(rig, RAFT_REMOVE, 1);
    rig_restart(rig, 1);
    rig_heal(rig);
    cr_assert_eq(rig_await_leader(rig, 3 * RIG_ELECTION_MS), 2);
    cr_assert_eq(raft_config(rig_raft(rig, 2))->count, 1);
    rig_free(rig);
}

Test(membership, a_removed_voter_that_keeps_running_disturbs_nobody) {
    struct rig *rig = rig_led((struct rig_options){.voters = 3});
    uint64_t term = rig_status(rig, 1).term;
    change(rig, RAFT_REMOVE, 3);
    rig_run(rig, 10 * RIG_ELECTION_MS);
    cr_assert_eq(rig_leader(rig), 1);
    cr_assert_eq(rig_status(rig, 1).term, term);
    rig_free(rig);
}

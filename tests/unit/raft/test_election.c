/* Who leads, and how soon. Times are simulated. */
#include "tests/unit/raft/script.h"

#define SEEDS 30

TestSuite(election, .timeout = RIG_TIMEOUT_S);

Test(election, a_sole_voter_takes_office_at_once_and_commits_with_one_flush) {
    struct rig *rig = rig_new((struct rig_options){.voters = 1});
    cr_assert_eq(rig_status(rig, 1).leader, 1);
    cr_assert(rig_propose(rig, 1));
    rig_flush(rig, 1);
    cr_assert_not(rig_status(rig, 1).leading);
    cr_assert_eq(rig->nodes[1].applies, 0);
    script_sync(rig);
    cr_assert(rig_status(rig, 1).leading);
    cr_assert_eq(rig->nodes[1].applies, 1);
    rig_free(rig);
}

Test(election, the_first_election_does_not_wait_for_a_timeout) {
    for (uint64_t seed = 0; seed < SEEDS; seed++) {
        struct rig *rig = rig_new((struct rig_options){.voters = 2 + seed % 4, .seed = seed});
        rig_await_leader(rig, RIG_ELECTION_MS / 2);
        rig_free(rig);
    }
}

Test(election, a_founder_that_starts_late_is_asked_again_without_a_timeout) {
    struct rig *rig = rig_new((struct rig_options){.voters = 2});
    rig_crash(rig, 2);
    rig_run(rig, RIG_ELECTION_MS / 2);
    rig_start(rig, 2);
    rig_await_leader(rig, RIG_HEARTBEAT_MS);
    rig_free(rig);
}

Test(election, a_dead_leader_is_replaced_within_the_longest_timeout) {
    for (uint64_t seed = 0; seed < SEEDS; seed++) {
        struct rig *rig = rig_led((struct rig_options){.voters = 3 + seed % 3, .seed = seed});
        rig_run(rig, RIG_ELECTION_MS);
        rig_crash(rig, 1);
        rig_await_leader(rig, RIG_ELECTION_MS * 16 / 10 + RIG_TICK_MS);
        rig_free(rig);
    }
}

Test(election, a_split_vote_is_retried_without_a_timeout) {
    struct rig *rig = script_new((struct rig_options){.voters = 3});
    script_await_canvass(rig);
    script_grant(rig, 2);
    script_sync(rig);
    script_canvass(rig, 3, 2, RAFT_BALLOT_ELECTION, (struct raft_point){1, 1});
    cr_assert_not(script_last(rig, 3, RAFT_VOTE).vote.granted);
    script_pass(rig, RIG_ELECTION_MS / 4 + RIG_TICK_MS);
    cr_assert_eq(script_last(rig, 3, RAFT_CANVASS).canvass.ballot, RAFT_BALLOT_PRE_VOTE);
    rig_free(rig);
}

Test(election, disks_slower_than_the_timeout_still_elect_a_leader) {
    for (uint64_t seed = 0; seed < SEEDS; seed++) {
        struct rig *rig = rig_new((struct rig_options){.voters = 3, .seed = seed});
        for (member_id id = 1 + seed % 2; id <= 3; id++) rig->nodes[id].disk_held = true;
        for (member_id turn = 0; turn < 45 && rig_leader(rig) == 0; turn++) {
            rig_run(rig, RIG_ELECTION_MS * 2 / 3);
            rig_sync(rig, 1 + turn % 3);
        }
        cr_assert_neq(rig_leader(rig), 0, "seed %d", (int)seed);
        rig_free(rig);
    }
}

Test(election, a_candidate_with_a_worse_log_gets_no_vote) {
    struct rig *rig = script_new((struct rig_options){.voters = 3});
    script_append(rig, (struct script_append){.from = 2, .term = 3, .previous = {1, 1}, .terms = "23"});
    const struct raft_point worse[] = {{2, 3}, {9, 2}};
    for (uint64_t i = 0; i < 2; i++) {
        script_canvass(rig, 3, 4 + i, RAFT_BALLOT_TRANSFER, worse[i]);
        script_sync(rig);
        cr_assert_not(script_last(rig, 3, RAFT_VOTE).vote.granted);
    }
    rig_free(rig);
}

Test(election, a_node_that_returns_from_isolation_disturbs_nobody) {
    struct rig *rig = rig_led((struct rig_options){.voters = 3});
    uint64_t term = rig_status(rig, 1).term;
    rig_isolate(rig, 3);
    rig_run(rig, 10 * RIG_ELECTION_MS);
    rig_heal(rig);
    rig_run(rig, 3 * RIG_ELECTION_MS);
    cr_assert_eq(rig_status(rig, 3).term, term);
    cr_assert_eq(rig_status(rig, 3).leader, 1);
    rig_free(rig);
}

Test(election, one_broken_link_does_not_depose_the_leader) {
    struct rig *rig = rig_led((struct rig_options){.voters = 3});
    uint64_t term = rig_status(rig, 1).term;
    rig_cut(rig, 1, 3);
    rig_run(rig, 10 * RIG_ELECTION_MS);
    cr_assert_eq(rig_leader(rig), 1);
    cr_assert_eq(rig_status(rig, 1).term, term);
    rig_free(rig);
}

Test(election, a_follower_that_hears_its_leader_ignores_a_later_election) {
    struct rig *rig = script_new((struct rig_options){.voters = 3});
    script_append(rig, (struct script_append){.from = 2, .term = 2, .previous = {1, 1}});
    script_canvass(rig, 3, 9, RAFT_BALLOT_ELECTION, (struct raft_point){5, 8});
    cr_assert_not(script_last(rig, 3, RAFT_VOTE).vote.granted);
    cr_assert_eq(rig_status(rig, 1).term, 2);
    rig_free(rig);
}

Test(election, a_leader_that_hears_no_quorum_gives_way) {
    struct rig *rig = rig_led((struct rig_options){.voters = 3, .standbys = 2});
    rig->cut[2][1] = rig->cut[3][1] = true;
    rig_run(rig, RIG_ELECTION_MS + 2 * RIG_TICK_MS);
    cr_assert_neq(rig_status(rig, 1).leader, 1);
    cr_assert_neq(rig_await_leader(rig, 3 * RIG_ELECTION_MS), 1);
    rig_free(rig);
}

Test(election, a_leader_whose_disk_hangs_hands_over_at_once) {
    struct rig *rig = rig_led((struct rig_options){.voters = 3});
    rig->nodes[1].disk_held = rig->nodes[1].disk_stalled = true;
    rig_run(rig, RIG_TICK_MS);
    cr_assert_gt(rig_leader(rig), 1);
    rig_free(rig);
}

Test(election, a_node_whose_disk_hangs_does_not_stand) {
    struct rig *rig = script_new((struct rig_options){.voters = 3});
    rig->nodes[1].disk_stalled = true;
    script_pass(rig, 5 * RIG_ELECTION_MS);
    cr_assert_eq(rig->packets.count, 0);
    rig_free(rig);
}

Test(election, a_sole_voter_stays_in_office_while_its_disk_hangs) {
    struct rig *rig = rig_led((struct rig_options){.voters = 1, .standbys = 1});
    rig->nodes[1].disk_held = rig->nodes[1].disk_stalled = true;
    rig_run(rig, 5 * RIG_ELECTION_MS);
    cr_assert_eq(rig_leader(rig), 1);
    rig_free(rig);
}

Test(election, a_pause_of_every_node_causes_no_election) {
    struct rig *rig = rig_led((struct rig_options){.voters = 3});
    uint64_t term = rig_status(rig, 1).term;
    rig->now_ms += 20 * RIG_ELECTION_MS;
    rig_run(rig, 3 * RIG_ELECTION_MS);
    cr_assert_eq(rig_leader(rig), 1);
    cr_assert_eq(rig_status(rig, 1).term, term);
    rig_free(rig);
}

Test(election, a_transfer_first_catches_the_successor_up_and_takes_no_proposals) {
    struct rig *rig = rig_led((struct rig_options){.voters = 3});
    rig_isolate(rig, 3);
    rig_write(rig, 1, 5);
    rig_heal(rig);
    cr_assert(raft_transfer_leadership(rig_raft(rig, 1), 3));
    cr_assert_not(rig_propose(rig, 1));
    rig_run(rig, RIG_HEARTBEAT_MS);
    cr_assert_eq(rig_leader(rig), 3);
    cr_assert_eq(rig->nodes[3].applies, 5);
    rig_free(rig);
}

Test(election, a_transfer_to_a_dead_node_is_given_up) {
    struct rig *rig = rig_led((struct rig_options){.voters = 3});
    cr_assert(raft_transfer_leadership(rig_raft(rig, 1), 3));
    rig_crash(rig, 3);
    rig_run(rig, RIG_ELECTION_MS + RIG_TICK_MS);
    cr_assert(rig_propose(rig, 1));
    rig_free(rig);
}

Test(election, only_another_voter_can_be_the_successor) {
    struct rig *rig = rig_led((struct rig_options){.voters = 3, .standbys = 1});
    const member_id unfit[] = {0, 1, 4, 5};
    for (size_t i = 0; i < 4; i++) cr_assert_not(raft_transfer_leadership(rig_raft(rig, 1), unfit[i]));
    cr_assert_not(raft_transfer_leadership(rig_raft(rig, 2), 3));
    rig_free(rig);
}

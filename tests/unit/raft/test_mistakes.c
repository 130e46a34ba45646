/* Mistakes that real implementations of Raft have shipped. Every log starts with entry 1, of term 1. */
#include "tests/unit/raft/script.h"

TestSuite(mistakes, .timeout = RIG_TIMEOUT_S);

static const struct raft_config four_voters = {4, {{1, true}, {2, true}, {3, true}, {4, true}}};

/* Node 1 holds entries 2 to 4 of term 2, durable and not committed. */
static struct rig *follower_with_a_tail(void) {
    struct rig *rig = script_new((struct rig_options){.voters = 3});
    script_append(rig, (struct script_append){.from = 2, .term = 2, .previous = {1, 1}, .terms = "222"});
    script_sync(rig);
    rig_drop_all(rig);
    return rig;
}

Test(mistakes, m01_a_follower_acknowledges_only_what_the_message_matched) {
    struct rig *rig = follower_with_a_tail();
    script_append(rig, (struct script_append){.from = 3, .term = 3, .previous = {1, 1}, .terms = "2"});
    script_sync(rig);
    cr_assert_eq(script_last(rig, 3, RAFT_PROGRESS).progress.match, 2);
    cr_assert_eq(rig_status(rig, 1).last_index, 4);
    rig_free(rig);
}

Test(mistakes, m02_a_follower_commits_only_what_the_message_matched) {
    struct rig *rig = follower_with_a_tail();
    script_append(rig, (struct script_append){.from = 3, .term = 3, .previous = {2, 2}, .commit = 4});
    cr_assert_eq(rig_status(rig, 1).commit_index, 2);
    rig_free(rig);
}

Test(mistakes, m03_copies_of_an_earlier_terms_entry_do_not_commit_it) {
    struct rig *rig = follower_with_a_tail();
    script_elect(rig);
    script_acknowledge(rig, 2, 4);
    script_acknowledge(rig, 3, 4);
    cr_assert_eq(rig_status(rig, 1).commit_index, 1);
    script_acknowledge(rig, 2, 5);
    cr_assert_eq(rig_status(rig, 1).commit_index, 5);
    rig_free(rig);
}

Test(mistakes, m04_a_new_leader_learns_what_is_committed_without_a_proposal) {
    struct rig *rig = rig_led((struct rig_options){.voters = 3});
    rig_write(rig, 1, 3);
    for (member_id id = 1; id <= 3; id++) rig_restart(rig, id);
    rig_await_leader(rig, 3 * RIG_ELECTION_MS);
    for (member_id id = 1; id <= 3; id++) cr_assert_eq(rig->nodes[id].applies, 3);
    rig_free(rig);
}

Test(mistakes, m05_a_write_that_finishes_after_a_term_change_is_not_acknowledged_in_the_new_term) {
    struct rig *rig = script_new((struct rig_options){.voters = 3});
    script_append(rig, (struct script_append){.from = 2, .term = 2, .previous = {1, 1}, .terms = "22"});
    script_append(rig, (struct script_append){.from = 3, .term = 3, .previous = {1, 1}});
    script_sync(rig);
    cr_assert_eq(script_last(rig, 3, RAFT_PROGRESS).progress.match, 1);
    cr_assert_eq(script_last(rig, 2, RAFT_PROGRESS).progress.match, 0);
    rig_free(rig);
}

Test(mistakes, m05_the_write_of_a_replaced_entry_does_not_count_for_its_replacement) {
    struct rig *rig = follower_with_a_tail();
    script_append(rig, (struct script_append){.from = 3, .term = 3, .previous = {1, 1}});
    script_sync(rig);
    script_append(rig, (struct script_append){.from = 3, .term = 3, .previous = {1, 1}, .terms = "33"});
    cr_assert_eq(script_last(rig, 3, RAFT_PROGRESS).progress.match, 1);
    script_sync(rig);
    cr_assert_eq(script_last(rig, 3, RAFT_PROGRESS).progress.match, 3);
    rig_free(rig);
}

Test(mistakes, m06_a_vote_waits_until_it_is_durable) {
    struct rig *rig = script_new((struct rig_options){.voters = 3});
    for (int repeat = 0; repeat < 2; repeat++)
        script_canvass(rig, 2, 2, RAFT_BALLOT_ELECTION, (struct raft_point){1, 1});
    cr_assert_eq(script_count(rig, 2, RAFT_VOTE), 0);
    script_sync(rig);
    cr_assert(script_last(rig, 2, RAFT_VOTE).vote.granted);
    rig_free(rig);
}

Test(mistakes, m06_a_request_for_votes_waits_until_its_term_is_durable) {
    struct rig *rig = script_new((struct rig_options){.voters = 3});
    script_await_canvass(rig);
    script_grant(rig, 2);
    rig_drop_all(rig);
    script_pass(rig, 3 * RIG_ELECTION_MS);
    cr_assert_eq(rig->packets.count, 0);
    script_sync(rig);
    cr_assert_eq(script_last(rig, 2, RAFT_CANVASS).canvass.ballot, RAFT_BALLOT_ELECTION);
    rig_free(rig);
}

Test(mistakes, m06_an_acknowledgement_waits_until_the_entries_are_durable) {
    struct rig *rig = follower_with_a_tail();
    for (int repeat = 0; repeat < 2; repeat++)
        script_append(rig, (struct script_append){.from = 2, .term = 2, .previous = {4, 2}, .terms = "2"});
    cr_assert_eq(script_last(rig, 2, RAFT_PROGRESS).progress.match, 4);
    script_sync(rig);
    cr_assert_eq(script_last(rig, 2, RAFT_PROGRESS).progress.match, 5);
    rig_free(rig);
}

Test(mistakes, m06_an_acknowledgement_waits_until_the_term_is_durable) {
    struct rig *rig = follower_with_a_tail();
    script_append(rig, (struct script_append){.from = 3, .term = 3, .previous = {4, 2}});
    cr_assert_eq(script_last(rig, 3, RAFT_PROGRESS).progress.match, 0);
    rig_free(rig);
}

Test(mistakes, m07_a_transfer_gets_no_second_vote_in_a_term_even_after_a_restart) {
    struct rig *rig = follower_with_a_tail();
    script_canvass(rig, 2, 3, RAFT_BALLOT_TRANSFER, (struct raft_point){4, 2});
    script_sync(rig);
    cr_assert(script_last(rig, 2, RAFT_VOTE).vote.granted);
    for (int run = 0; run < 2; run++) {
        script_canvass(rig, 3, 3, RAFT_BALLOT_TRANSFER, (struct raft_point){4, 2});
        script_sync(rig);
        cr_assert_not(script_last(rig, 3, RAFT_VOTE).vote.granted);
        rig_restart(rig, 1);
    }
    rig_free(rig);
}

Test(mistakes, m08_a_sole_voter_never_reuses_a_term_that_a_standby_has_seen) {
    struct rig *rig = rig_new((struct rig_options){.voters = 1, .standbys = 1});
    rig->nodes[1].disk_held = true;
    rig_write(rig, 1, 2);
    cr_assert_eq(rig_status(rig, 2).last_index, 1, "nothing leaves before the term is durable");
    rig_sync(rig, 1);
    rig_write(rig, 1, 2);
    rig_run(rig, 3 * RIG_TICK_MS);
    uint64_t term = rig_status(rig, 1).term;
    cr_assert_eq(rig_status(rig, 2).last_index, 6);

    rig_restart(rig, 1);
    rig->nodes[1].disk_held = false;
    cr_assert_gt(rig_status(rig, 1).term, term);
    rig_write(rig, 1, 3);
    cr_assert(rig_in_step(rig, 1, 2));
    rig_free(rig);
}

Test(mistakes, m09_an_acknowledged_snapshot_is_installed_and_durable) {
    struct rig *rig = follower_with_a_tail();
    struct err err;
    cr_assert_eq(script_try_snapshot(rig, 2, (struct raft_point){9, 2}, SLICE("8 bytes!"), &err), 0);
    script_append(rig, (struct script_append){.from = 2, .term = 2, .previous = {9, 2}});
    cr_assert_lt(script_last(rig, 2, RAFT_PROGRESS).progress.match, 9);
    script_sync(rig);
    cr_assert_eq(script_last(rig, 2, RAFT_PROGRESS).progress.match, 9);
    for (int run = 0; run < 2; run++) {
        cr_assert_eq(rig_status(rig, 1).applied_index, 9);
        cr_assert_eq(memcmp(&rig->nodes[1].state, "8 bytes!", 8), 0);
        rig_restart(rig, 1);
    }
    rig_free(rig);
}

Test(mistakes, m09_a_node_asks_for_no_votes_while_a_snapshot_is_half_stored) {
    struct rig *rig = follower_with_a_tail();
    struct err err;
    cr_assert_eq(script_try_snapshot(rig, 2, (struct raft_point){9, 2}, SLICE("8 bytes!"), &err), 0);
    script_tell(rig, 2, (struct raft_message){.kind = RAFT_TAKE_OVER, .term = 2});
    script_pass(rig, 3 * RIG_ELECTION_MS);
    cr_assert_eq(script_count(rig, 3, RAFT_CANVASS), 0);
    script_sync(rig);
    cr_assert_eq(script_last(rig, 3, RAFT_CANVASS).canvass.last.index, 9);
    rig_free(rig);
}

/* Node 1 holds commands at 2 to 4 and a configuration at 5. The commands are committed. */
static struct rig *follower_with_an_uncommitted_config(uint32_t snapshot_entries) {
    struct rig *rig = script_new((struct rig_options){.voters = 3, .snapshot_entries = snapshot_entries});
    script_append(
        rig,
        (struct script_append){
            .from = 2, .term = 2, .previous = {1, 1}, .terms = "222", .config = &four_voters, .commit = 4});
    script_sync(rig);
    cr_assert_eq(raft_config(rig_raft(rig, 1))->count, 4);
    return rig;
}

static void overwrite_the_config(struct rig *rig) {
    script_append(rig, (struct script_append){.from = 3, .term = 3, .previous = {4, 2}, .terms = "3"});
}

Test(mistakes, m10_an_uncommitted_configuration_is_still_uncommitted_after_a_restart) {
    struct rig *rig = follower_with_an_uncommitted_config(0);
    rig_restart(rig, 1);
    cr_assert_eq(raft_config(rig_raft(rig, 1))->count, 4);
    cr_assert_lt(rig_status(rig, 1).commit_index, 5);
    overwrite_the_config(rig);
    cr_assert_eq(raft_config(rig_raft(rig, 1))->count, 3);
    rig_free(rig);
}

Test(mistakes, m10_a_truncated_configuration_is_no_longer_in_force) {
    struct rig *rig = follower_with_an_uncommitted_config(0);
    overwrite_the_config(rig);
    cr_assert_eq(raft_config(rig_raft(rig, 1))->count, 3);
    script_sync(rig);
    rig_restart(rig, 1);
    cr_assert_eq(raft_config(rig_raft(rig, 1))->count, 3);
    rig_free(rig);
}

Test(mistakes, m10_an_uncommitted_configuration_stays_out_of_a_snapshot) {
    struct rig *rig = follower_with_an_uncommitted_config(3);
    cr_assert_eq(raft_snapshot(rig_raft(rig, 1)).index, 4);
    rig_compact_disk(rig, 1);
    rig_restart(rig, 1);
    overwrite_the_config(rig);
    cr_assert_eq(raft_config(rig_raft(rig, 1))->count, 3);
    rig_free(rig);
}

Test(mistakes, m11_a_leader_changes_no_member_before_it_has_committed_in_its_own_term) {
    struct rig *rig = script_new((struct rig_options){.voters = 3});
    script_elect(rig);
    cr_assert_not(raft_change_member(rig_raft(rig, 1), RAFT_REMOVE, 3));
    script_acknowledge(rig, 2, 2);
    cr_assert(raft_change_member(rig_raft(rig, 1), RAFT_REMOVE, 3));
    rig_free(rig);
}

Test(mistakes, m12_entries_commit_while_the_followers_trail) {
    struct rig *rig = script_new((struct rig_options){.voters = 5});
    script_elect(rig);
    for (int i = 0; i < 10; i++) cr_assert(rig_propose(rig, 1));
    script_sync(rig);
    script_acknowledge(rig, 2, 9);
    script_acknowledge(rig, 3, 4);
    script_acknowledge(rig, 4, 6);
    cr_assert_eq(rig_status(rig, 1).commit_index, 6);
    rig_free(rig);
}

Test(mistakes, m13_a_refused_pre_vote_tells_the_refusers_term) {
    struct rig *rig = rig_led((struct rig_options){.voters = 3});
    rig_isolate(rig, 3);
    rig_write(rig, 1, 1);
    rig_crash(rig, 2);
    /* Node 3 gets a high term, and keeps the worse log. */
    struct buf bytes = {0};
    struct err err;
    raft_message_pack(&bytes, &(struct raft_message){.kind = RAFT_PROGRESS, .term = 50});
    cr_assert_eq(raft_receive(rig_raft(rig, 3), 2, buf_slice(&bytes), rig->now_ms, &err), 0);
    buf_free(&bytes);
    rig_restart(rig, 1);
    rig_heal(rig);
    cr_assert_eq(rig_await_leader(rig, 3 * RIG_ELECTION_MS), 1);
    cr_assert_gt(rig_status(rig, 1).term, 50);
    rig_free(rig);
}

Test(mistakes, m14_after_a_failed_send_the_leader_resumes_where_the_follower_is) {
    struct rig *rig = script_new((struct rig_options){.voters = 3});
    script_elect(rig);
    for (int i = 0; i < 10; i++) cr_assert(rig_propose(rig, 1));
    script_sync(rig);
    script_acknowledge(rig, 2, 8);
    rig_drop_all(rig);
    raft_reconnected(rig_raft(rig, 1), 2);
    rig_flush(rig, 1);
    cr_assert_eq(script_last(rig, 2, RAFT_APPEND).append.previous.index, 8);
    script_progress(rig, 2, (struct raft_progress){.rejected = true, .hint = {1, 1}});
    cr_assert_eq(script_last(rig, 2, RAFT_APPEND).append.previous.index, 8);
    rig_free(rig);
}

Test(mistakes, m15_a_blank_node_refuses_its_vote_even_to_a_good_log) {
    struct rig *rig = script_new((struct rig_options){.voters = 3});
    rig_crash(rig, 1);
    rig_lose_records(rig, 1, 1);
    rig_start(rig, 1);
    script_pass(rig, RIG_ELECTION_MS);
    script_canvass(rig, 2, 5, RAFT_BALLOT_ELECTION, (struct raft_point){9, 4});
    script_sync(rig);
    cr_assert_not(script_last(rig, 2, RAFT_VOTE).vote.granted);
    rig_free(rig);
}

Test(mistakes, m15_a_node_that_lost_its_disk_does_not_vote_under_its_old_id) {
    struct rig *rig = rig_led((struct rig_options){.voters = 3});
    rig_isolate(rig, 3);
    rig_write(rig, 1, 1);
    rig_crash(rig, 1);
    rig_crash(rig, 2);
    rig_lose_records(rig, 2, rig->nodes[2].disk.count);
    rig_start(rig, 2);
    rig_heal(rig);
    rig_run(rig, 10 * RIG_ELECTION_MS);
    cr_assert_eq(rig_leader(rig), 0);

    rig_start(rig, 1);
    cr_assert_eq(rig_await_leader(rig, 3 * RIG_ELECTION_MS), 1);
    rig_run(rig, RIG_ELECTION_MS);
    cr_assert(rig_in_step(rig, 1, 2));
    rig_free(rig);
}

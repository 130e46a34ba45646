/* Rule J3: nodes that may have lost records after acting on them. */
#include "tests/unit/raft/script.h"

TestSuite(doubt, .timeout = RIG_TIMEOUT_S);

static void restart_in_doubt(struct rig *rig, member_id id, size_t records_lost) {
    rig_crash(rig, id);
    rig_lose_records(rig, id, records_lost);
    rig_start_in_doubt(rig, id);
}

/* One command is committed on nodes 1 and 2 alone. */
static struct rig *rig_with_two_copies(void) {
    struct rig *rig = rig_led((struct rig_options){.voters = 3});
    rig_isolate(rig, 3);
    rig_write(rig, 1, 1);
    rig_heal(rig);
    return rig;
}

static void assert_all_sure_of(struct rig *rig, size_t applies) {
    rig_await_leader(rig, 3 * RIG_ELECTION_MS);
    rig_run(rig, 2 * RIG_HEARTBEAT_MS);
    for (member_id id = 1; id <= rig->options.voters; id++) {
        cr_assert_not(rig_status(rig, id).doubtful);
        cr_assert_eq(rig->nodes[id].applies, applies);
    }
}

Test(doubt, a_doubtful_node_helps_nobody_into_office_while_a_voter_is_away) {
    struct rig *rig = rig_with_two_copies();
    rig_crash(rig, 1);
    restart_in_doubt(rig, 2, 1);
    rig_run(rig, 10 * RIG_ELECTION_MS);
    cr_assert_eq(rig_leader(rig), 0);
    rig_start(rig, 1);
    assert_all_sure_of(rig, 1);
    rig_free(rig);
}

Test(doubt, a_doubtful_vote_makes_no_majority_even_if_every_voter_is_present) {
    struct rig *rig = rig_with_two_copies();
    rig_restart(rig, 1);
    restart_in_doubt(rig, 2, 1);
    for (int tick = 0; tick < 200; tick++) {
        rig->now_ms += RIG_TICK_MS;
        rig_tick(rig, 2);
        rig_tick(rig, 3);
        rig_settle(rig);
    }
    cr_assert_eq(rig_leader(rig), 0);
    rig_free(rig);
}

Test(doubt, a_doubt_lasts_through_restarts_and_dumps) {
    struct rig *rig = rig_led((struct rig_options){.voters = 3});
    restart_in_doubt(rig, 2, 0);
    rig_restart(rig, 2);
    cr_assert(rig_status(rig, 2).doubtful);
    rig_compact_disk(rig, 2);
    rig_restart(rig, 2);
    cr_assert(rig_status(rig, 2).doubtful);
    rig_free(rig);
}

Test(doubt, a_leader_sends_again_what_was_acknowledged_and_lost_and_ends_the_doubt_for_good) {
    struct rig *rig = rig_led((struct rig_options){.voters = 3});
    rig_write(rig, 1, 5);
    restart_in_doubt(rig, 2, 3);
    assert_all_sure_of(rig, 5);
    rig_restart(rig, 2);
    cr_assert_not(rig_status(rig, 2).doubtful);
    rig_free(rig);
}

Test(doubt, a_leader_lowers_the_match_index_of_a_doubtful_member) {
    struct rig *rig = script_new((struct rig_options){.voters = 3});
    script_elect(rig);
    cr_assert(rig_propose(rig, 1));
    rig_flush(rig, 1);
    script_acknowledge(rig, 2, 3);
    struct raft_message late = {.kind = RAFT_PROGRESS,
                                .term = 2,
                                .round = script_last(rig, 2, RAFT_APPEND).round,
                                .progress.match = 3};
    script_progress(rig, 2, (struct raft_progress){.doubt = 7});
    script_tell(rig, 2, late);
    script_sync(rig);
    cr_assert_eq(rig_status(rig, 1).commit_index, 2);
    script_progress(rig, 2, (struct raft_progress){.doubt = 7, .rejected = true, .hint = {2, 2}});
    cr_assert_eq(script_last(rig, 2, RAFT_APPEND).append.previous.index, 2);
    rig_free(rig);
}

Test(doubt, a_doubtful_acknowledgement_commits_nothing_until_every_voter_has_answered) {
    struct rig *rig = rig_led((struct rig_options){.voters = 3});
    rig_isolate(rig, 3);
    restart_in_doubt(rig, 2, 0);
    rig_write(rig, 1, 1);
    rig_run(rig, RIG_HEARTBEAT_MS);
    cr_assert_eq(rig->nodes[1].applies, 0);
    cr_assert(rig_status(rig, 2).doubtful);
    rig_heal(rig);
    assert_all_sure_of(rig, 1);
    rig_free(rig);
}

Test(doubt, a_doubt_ends_only_when_the_repair_is_durable) {
    struct rig *rig = rig_with_two_copies();
    restart_in_doubt(rig, 2, 1);
    rig->nodes[2].disk_held = true;
    rig_run(rig, RIG_ELECTION_MS);
    cr_assert(rig_status(rig, 2).doubtful);
    rig_free(rig);
}

Test(doubt, the_end_of_an_earlier_runs_doubt_does_not_end_this_one) {
    struct rig *rig = script_new((struct rig_options){.voters = 3});
    restart_in_doubt(rig, 1, 0);
    struct script_append append = {.from = 2, .term = 2, .previous = {1, 1}};
    script_append(rig, append);
    append.trusted = script_last(rig, 2, RAFT_PROGRESS).progress.doubt;
    restart_in_doubt(rig, 1, 0);
    script_append(rig, append);
    cr_assert(rig_status(rig, 1).doubtful);
    append.trusted = script_last(rig, 2, RAFT_PROGRESS).progress.doubt;
    script_append(rig, append);
    cr_assert_not(rig_status(rig, 1).doubtful);
    rig_free(rig);
}

Test(doubt, an_ex_leader_that_forgot_its_whole_term_gets_its_entries_back) {
    struct rig *rig = rig_with_two_copies();
    restart_in_doubt(rig, 1, rig->nodes[1].disk.count - 1);
    cr_assert_eq(rig_await_leader(rig, 3 * RIG_ELECTION_MS), 2);
    assert_all_sure_of(rig, 1);
    rig_free(rig);
}

Test(doubt, a_doubtful_node_ignores_a_late_request_to_take_over) {
    struct rig *rig = rig_new((struct rig_options){.voters = 3, .unchecked = true});
    restart_in_doubt(rig, 1, 0);
    rig_tick(rig, 1);
    uint64_t term = rig_status(rig, 1).term;
    script_tell(rig, 2, (struct raft_message){.kind = RAFT_TAKE_OVER, .term = term});
    cr_assert_eq(rig_status(rig, 1).term, term);
    rig_free(rig);
}

Test(doubt, when_all_are_doubtful_the_best_log_wins_once_all_are_present) {
    for (member_id loser = 1; loser <= 2; loser++) {
        struct rig *rig = rig_with_two_copies();
        for (member_id id = 1; id <= 3; id++) restart_in_doubt(rig, id, id == loser ? 1 : 0);
        rig_isolate(rig, 3);
        rig_run(rig, 5 * RIG_ELECTION_MS);
        cr_assert_eq(rig_leader(rig), 0);
        rig_heal(rig);
        assert_all_sure_of(rig, 1);
        rig_free(rig);
    }
}

Test(doubt, a_doubtful_sole_voter_takes_office_at_once_past_the_term_that_it_may_have_forgotten) {
    struct rig *rig = rig_led((struct rig_options){.voters = 1, .unchecked = true});
    uint64_t term = rig_status(rig, 1).term;
    restart_in_doubt(rig, 1, 2);
    cr_assert_eq(rig_status(rig, 1).leader, 1);
    cr_assert_gt(rig_status(rig, 1).term, term);
    cr_assert_not(rig_status(rig, 1).doubtful);
    rig_free(rig);
}

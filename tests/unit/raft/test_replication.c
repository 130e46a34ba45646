/* How entries and snapshots travel, and what they wait for. */
#include "tests/unit/raft/script.h"

TestSuite(replication, .timeout = RIG_TIMEOUT_S);

static bool propose_bytes(struct rig *rig, size_t bytes) {
    char *data = mem_zalloc(bytes);
    bool taken = raft_propose(rig_raft(rig, 1), (struct slice){data, bytes});
    free(data);
    return taken;
}

Test(replication, the_leader_sends_in_parallel_with_its_own_write) {
    struct rig *rig = rig_led((struct rig_options){.voters = 3});
    rig->nodes[1].disk_held = true;
    rig_write(rig, 1, 1);
    cr_assert_eq(rig->nodes[1].applies, 1);
    rig_free(rig);
}

Test(replication, the_leaders_own_copy_counts_only_when_it_is_durable) {
    struct rig *rig = rig_led((struct rig_options){.voters = 3});
    rig_crash(rig, 3);
    rig->nodes[1].disk_held = true;
    rig_write(rig, 1, 1);
    cr_assert_eq(rig->nodes[1].applies, 0);
    script_sync(rig);
    cr_assert_eq(rig->nodes[1].applies, 1);
    rig_free(rig);
}

Test(replication, a_new_commit_index_is_announced_without_waiting_for_a_heartbeat) {
    struct rig *rig = rig_led((struct rig_options){.voters = 3, .standbys = 1});
    rig_write(rig, 1, 1);
    for (member_id id = 1; id <= 4; id++) cr_assert_eq(rig->nodes[id].applies, 1);
    rig_free(rig);
}

Test(replication, a_follower_applies_committed_entries_before_its_own_copy_is_durable) {
    struct rig *rig = rig_led((struct rig_options){.voters = 3});
    rig->nodes[3].disk_held = true;
    rig_write(rig, 1, 3);
    cr_assert_eq(rig->nodes[3].applies, 3);
    rig_free(rig);
}

Test(replication, g6_a_spare_voter_gets_entries_once_committed_or_when_the_commit_is_overdue) {
    struct rig *rig = rig_led((struct rig_options){.voters = 3});
    rig->nodes[3].disk_held = true;
    rig_write(rig, 1, 1);
    cr_assert_eq(rig_status(rig, 1).partner, 2);
    size_t appends = rig->sent[3][RAFT_APPEND];
    rig_write(rig, 1, 5);
    cr_assert_eq(rig->nodes[3].applies, 6);
    cr_assert_eq(rig->sent[3][RAFT_APPEND] - appends, 5, "an entry and its commit travel together");

    rig->nodes[3].disk_held = false;
    rig_crash(rig, 2);
    rig_write(rig, 1, 1);
    cr_assert_eq(rig->nodes[1].applies, 6);
    rig_run(rig, 2 * RIG_TICK_MS);
    cr_assert_eq(rig->nodes[1].applies, 7);
    rig_write(rig, 1, 1);
    cr_assert_eq(rig->nodes[1].applies, 8);
    rig_free(rig);
}

Test(replication, heartbeats_are_answered_without_the_disk) {
    struct rig *rig = rig_led((struct rig_options){.voters = 3});
    uint64_t term = rig_status(rig, 1).term;
    rig->nodes[2].disk_held = rig->nodes[3].disk_held = true;
    rig_write(rig, 1, 1);
    rig_run(rig, 10 * RIG_ELECTION_MS);
    cr_assert_eq(rig_leader(rig), 1);
    cr_assert_eq(rig_status(rig, 1).term, term);
    cr_assert_eq(rig->nodes[1].applies, 0);
    rig_free(rig);
}

Test(replication, nothing_is_stored_for_commits_or_heartbeats) {
    struct rig *rig = rig_led((struct rig_options){.voters = 3});
    size_t before[] = {0, rig->nodes[1].disk.count, rig->nodes[2].disk.count};
    rig_write(rig, 1, 2);
    rig_run(rig, RIG_ELECTION_MS);
    for (member_id id = 1; id <= 2; id++) {
        cr_assert_eq(rig->nodes[id].disk.count, before[id] + 2);
        rig_restart(rig, id);
        cr_assert_eq(rig_status(rig, id).commit_index, 1);
    }
    rig_free(rig);
}

Test(replication, the_proposals_of_one_turn_share_an_append_and_an_acknowledgement) {
    struct rig *rig = rig_led((struct rig_options){.voters = 2});
    memset(rig->sent, 0, sizeof(rig->sent));
    for (int i = 0; i < 100; i++) cr_assert(rig_propose(rig, 1));
    rig_settle(rig);
    cr_assert_eq(rig->nodes[2].applies, 100);
    cr_assert_eq(rig->sent[2][RAFT_APPEND], 2, "the entries, then the commit index");
    cr_assert_eq(rig->sent[1][RAFT_PROGRESS], 1);
    rig_free(rig);
}

Test(replication, appends_are_small_and_go_out_unanswered_up_to_a_window) {
    struct rig *rig = script_new((struct rig_options){.voters = 2});
    script_elect(rig);
    for (int i = 0; i < 2000; i++) cr_assert(propose_bytes(rig, KIB));
    for (int i = 0; i < 200; i++) rig_flush(rig, 1);
    size_t total_bytes = 0;
    for (size_t i = 0; i < rig->packets.count; i++) {
        cr_assert_leq(rig->packets.items[i].bytes.len, 33 * KIB);
        total_bytes += rig->packets.items[i].bytes.len;
    }
    cr_assert(total_bytes >= 256 * KIB && total_bytes <= 300 * KIB);

    size_t appends = script_count(rig, 2, RAFT_APPEND);
    script_acknowledge(rig, 2, 200);
    cr_assert_eq(script_count(rig, 2, RAFT_APPEND), appends + 1);
    cr_assert_gt(script_last(rig, 2, RAFT_APPEND).append.entries.len, 0);
    rig_free(rig);
}

Test(replication, empty_entries_and_ones_larger_than_the_window_arrive) {
    struct rig *rig = rig_led((struct rig_options){.voters = 3});
    cr_assert(propose_bytes(rig, MIB));
    cr_assert(raft_propose(rig_raft(rig, 1), (struct slice){0}));
    cr_assert(propose_bytes(rig, MIB));
    rig_settle(rig);
    cr_assert_eq(rig->nodes[3].applies, 3);
    rig_free(rig);
}

Test(replication, a_leader_refuses_proposals_while_too_much_is_uncommitted) {
    const size_t entry_bytes[] = {1, MIB}, taken[] = {4096, 8};
    for (size_t i = 0; i < 2; i++) {
        struct rig *rig = rig_led((struct rig_options){.voters = 1});
        for (size_t count = 0; count < taken[i]; count++) cr_assert(propose_bytes(rig, entry_bytes[i]));
        cr_assert_not(propose_bytes(rig, 1));
        rig_settle(rig);
        cr_assert(propose_bytes(rig, 1));
        rig_free(rig);
    }
}

Test(replication, a_follower_takes_no_proposals) {
    struct rig *rig = rig_led((struct rig_options){.voters = 3});
    cr_assert_not(rig_propose(rig, 2));
    rig_free(rig);
}

Test(replication, a_lost_append_is_sent_again_after_the_next_heartbeat) {
    struct rig *rig = rig_led((struct rig_options){.voters = 3});
    cr_assert(rig_propose(rig, 1));
    rig_flush(rig, 1);
    rig_drop_all(rig);
    rig_run(rig, RIG_HEARTBEAT_MS);
    cr_assert_eq(rig->nodes[2].applies, 1);
    rig_free(rig);
}

Test(replication, a_new_link_repeats_a_lost_acknowledgement_at_once) {
    struct rig *rig = rig_led((struct rig_options){.voters = 2});
    rig->cut[2][1] = true;
    rig_write(rig, 1, 1);
    rig_heal(rig);
    raft_reconnected(rig_raft(rig, 2), 1);
    rig_settle(rig);
    cr_assert_eq(rig->nodes[1].applies, 1);
    rig_free(rig);
}

Test(replication, a_late_append_does_not_shorten_the_log) {
    struct rig *rig = script_new((struct rig_options){.voters = 3});
    script_append(rig, (struct script_append){.from = 2, .term = 2, .previous = {1, 1}, .terms = "222"});
    script_append(rig, (struct script_append){.from = 2, .term = 2, .previous = {1, 1}, .terms = "2"});
    cr_assert_eq(rig_status(rig, 1).last_index, 4);
    rig_free(rig);
}

Test(replication, a_long_divergent_tail_is_replaced_in_a_few_messages) {
    struct rig *rig = rig_led((struct rig_options){.voters = 3});
    rig_isolate(rig, 1);
    rig_write(rig, 1, 100);
    rig_elect(rig, 2);
    rig_write(rig, 2, 100);
    rig_heal(rig);
    memset(rig->sent, 0, sizeof(rig->sent));
    rig_run(rig, RIG_HEARTBEAT_MS);
    cr_assert(rig_in_step(rig, 1, 2));
    cr_assert_leq(rig->sent[1][RAFT_APPEND], 4);
    rig_free(rig);
}

/* Node 3 is away for so many commands, and then back. */
static struct rig *rig_after_absence(size_t commands) {
    struct rig *rig = rig_led((struct rig_options){.voters = 3, .snapshot_entries = 10});
    rig_isolate(rig, 3);
    rig_write(rig, 1, commands);
    rig_run(rig, 3 * RIG_ELECTION_MS);
    rig_heal(rig);
    rig_run(rig, RIG_HEARTBEAT_MS);
    cr_assert(rig_in_step(rig, 1, 3));
    return rig;
}

Test(replication, a_member_that_trails_a_little_needs_no_snapshot) {
    struct rig *rig = rig_after_absence(12);
    cr_assert_gt(raft_snapshot(rig_raft(rig, 1)).index, 2);
    cr_assert_eq(rig->sent[3][RAFT_SNAPSHOT], 0);
    rig_free(rig);
}

Test(replication, a_member_that_trails_far_gets_one_snapshot_in_one_message) {
    struct rig *rig = rig_after_absence(55);
    cr_assert_eq(rig->sent[3][RAFT_SNAPSHOT], 1);
    cr_assert_eq(rig->nodes[3].snapshots_loaded, 1);
    rig_free(rig);
}

Test(replication, a_lost_snapshot_is_sent_again) {
    struct rig *rig = rig_led((struct rig_options){.voters = 3, .snapshot_entries = 10});
    rig_isolate(rig, 3);
    rig_write(rig, 1, 55);
    rig_heal(rig);
    raft_reconnected(rig_raft(rig, 1), 3);
    for (int turn = 0; turn < 10 && rig->sent[3][RAFT_SNAPSHOT] == 0; turn++) {
        while (rig->packets.count > 0) rig_deliver(rig, 0);
        rig_flush(rig, 3);
        rig_flush(rig, 1);
    }
    rig_drop_all(rig);
    rig_run(rig, 2 * RIG_ELECTION_MS);
    cr_assert_eq(rig->sent[3][RAFT_SNAPSHOT], 2);
    cr_assert(rig_in_step(rig, 1, 3));
    rig_free(rig);
}

Test(replication, a_snapshot_of_entries_that_the_log_holds_keeps_the_log) {
    struct rig *rig = script_new((struct rig_options){.voters = 3});
    script_append(rig, (struct script_append){.from = 2, .term = 2, .previous = {1, 1}, .terms = "2222"});
    struct err err;
    cr_assert_eq(script_try_snapshot(rig, 2, (struct raft_point){3, 2}, SLICE("8 bytes!"), &err), 0);
    cr_assert_eq(rig_status(rig, 1).last_index, 5);
    cr_assert_eq(rig->nodes[1].applies, 2);
    rig_free(rig);
}

Test(replication, snapshots_bound_the_log_and_what_a_restart_applies) {
    struct rig *rig = rig_led((struct rig_options){.voters = 1, .snapshot_entries = 10});
    rig_write(rig, 1, 205);
    cr_assert_leq(rig_status(rig, 1).last_index - raft_first_index(rig_raft(rig, 1)), 20);
    uint64_t state = rig->nodes[1].state;
    rig_restart(rig, 1);
    rig_settle(rig);
    cr_assert_eq(rig->nodes[1].state, state);
    cr_assert_leq(rig->nodes[1].applies, 10);
    rig_free(rig);
}

Test(replication, large_entries_bring_a_snapshot_sooner_and_stay_behind_it) {
    struct rig *rig = rig_led((struct rig_options){.voters = 1, .snapshot_entries = 1000});
    static const char entry[16 * KIB];
    for (int i = 0; i < 100; i++) {
        cr_assert(raft_propose(rig_raft(rig, 1), (struct slice){entry, sizeof entry}));
        rig_settle(rig);
    }
    cr_assert_leq(rig_status(rig, 1).last_index - raft_snapshot(rig_raft(rig, 1)).index, 8);
    cr_assert_leq(raft_first_index(rig_raft(rig, 1)), 2);
    rig_free(rig);
}

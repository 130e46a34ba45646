/* Reports: their order, positions, marks (rule F4), releases (R1) and changes of replicas (R2). */
#include "tests/unit/coordinator/rig.h"

static struct report_item position(uint32_t segment, uint64_t epoch, uint64_t last) {
    return (struct report_item){.kind = ITEM_POSITION, .segment = segment, .last = {epoch, last}};
}

static struct report_item mark(incarnation_id front, uint64_t number) {
    return (struct report_item){.kind = ITEM_MARK, .txn = {front, number}};
}

static struct report_item release(member_id successor) {
    return (struct report_item){.kind = ITEM_RELEASE, .successor = successor};
}

static struct report_item replace(member_id leaving, member_id successor) {
    return (struct report_item){.kind = ITEM_REPLACE, .successor = successor, .leaving = leaving};
}

static bool replicas_are(const struct rig *rig, member_id first, member_id second, member_id third) {
    const struct replica_set *set = &rig_segment(rig, 0)->replicas;
    return set->count == 3 && set->members[0] == first && set->members[1] == second &&
           set->members[2] == third;
}

TestSuite(reports, .timeout = SUITE_TIMEOUT_SECONDS);

Test(reports, a_report_commits_its_csn_and_its_positions) {
    struct rig *rig = rig_running(3);
    struct report_item item = position(3, 1, 5);
    rig_report_as(rig, (struct report_header){A1, 1, 42}, &item);
    rig_expect(rig, "accepted:a ");
    cr_assert_eq(rig_member(rig, A)->csn, 42);
    cr_assert(log_id_equal(rig_segment(rig, 3)->committed, item.last));
    cr_assert_eq(rig_segment(rig, 0)->committed.position, 0);
    rig_free(rig);
}

Test(reports, a_repeated_report_counts_once) {
    struct rig *rig = rig_running(3);
    rig_report(rig, A, position(0, 1, 5));
    rig_report(rig, A, position(0, 1, 9));
    struct report_item old = position(0, 1, 5);
    rig_report_as(rig, (struct report_header){A1, 1, 10}, &old);
    rig_report_as(rig, (struct report_header){A1, 2, 20}, NULL);
    rig_expect(rig, "accepted:a accepted:a ");
    cr_assert_eq(rig_segment(rig, 0)->committed.position, 9);
    rig_free(rig);
}

Test(reports, a_report_ahead_of_its_turn_counts_only_when_it_is_sent_again) {
    struct rig *rig = rig_running(3);
    rig_report_as(rig, (struct report_header){A1, 2, 20}, NULL);
    rig_expect(rig, "");
    rig_report_as(rig, (struct report_header){A1, 1, 10}, NULL);
    cr_assert_eq(rig_member(rig, A)->csn, 10);
    rig_report_as(rig, (struct report_header){A1, 2, 20}, NULL);
    cr_assert_eq(rig_member(rig, A)->csn, 20);
    rig_free(rig);
}

Test(reports, an_ignored_report_does_not_hold_up_the_rest_of_its_commit_record) {
    struct rig *rig = rig_running(3);
    const struct report_header headers[] = {{A1, 1, 1}, {A1, 1, 1}, {99, 1, 1}, {B1, 1, 1}, {A1, 2, 2}};
    struct buf reports = {0};
    for (size_t i = 0; i < 5; i++) add_report(&reports, headers[i], NULL);
    rig_apply(rig, (struct entry){.kind = ENTRY_COMMIT, .reports = buf_slice(&reports)});
    rig_expect(rig, "accepted:a accepted:b accepted:a ");
    buf_free(&reports);
    rig_free(rig);
}

Test(reports, a_founder_cannot_report_before_it_is_admitted) {
    struct rig *rig = rig_founded(3);
    rig_report(rig, A, position(0, 0, 1));
    rig_expect(rig, "");
    rig_free(rig);
}

Test(reports, a_position_counts_only_from_the_owner_and_in_the_current_epoch) {
    struct rig *rig = rig_running(3);
    rig_report(rig, B, position(0, 1, 5));
    rig_report(rig, A, position(0, 0, 5));
    rig_report(rig, A, position(0, 2, 5));
    cr_assert_eq(rig_segment(rig, 0)->committed.position, 0);
    rig_free(rig);
}

Test(reports, each_front_has_its_own_mark_which_only_rises) {
    struct rig *rig = rig_running(3);
    rig_report(rig, A, mark(B1, 5));
    rig_report(rig, A, mark(C1, 2));
    rig_report(rig, A, mark(B1, 7));
    rig_report(rig, A, mark(B1, 6));
    cr_assert_eq(member_mark(rig_member(rig, A), B1), 7);
    cr_assert_eq(member_mark(rig_member(rig, A), C1), 2);
    cr_assert_eq(member_mark(rig_member(rig, B), B1), 0);
    rig_free(rig);
}

Test(reports, a_fenced_incarnation_keeps_its_final_csn_and_marks) {
    struct rig *rig = rig_running(3);
    rig_report(rig, A, mark(B1, 5));
    rig_fence(rig, A);
    rig_report(rig, A, mark(B1, 6));
    cr_assert_eq(ledger_incarnation(rig->ledger, A1)->csn, 10);
    cr_assert_eq(member_mark(rig_member(rig, A), B1), 5);
    rig_free(rig);
}

Test(reports, the_marks_of_a_fenced_front_go_and_do_not_come_back) {
    struct rig *rig = rig_running(3);
    rig_report(rig, A, mark(B1, 5));
    rig_report(rig, A, mark(C1, 2));
    rig_fence(rig, B);
    rig_report(rig, A, mark(B1, 6));
    cr_assert_eq(rig_member(rig, A)->marks.count, 1);
    cr_assert_eq(member_mark(rig_member(rig, A), C1), 2);
    rig_free(rig);
}

Test(reports, a_release_gives_the_segment_to_its_successor_under_a_new_epoch) {
    struct rig *rig = rig_running(3);
    rig_report(rig, A, position(0, 1, 5));
    uint64_t layout_version = rig->ledger->layout_version;
    rig_report(rig, A, release(C));
    rig_report(rig, A, position(0, 2, 6));
    const struct ledger_segment *segment = rig_segment(rig, 0);
    cr_assert(segment->owner == C && segment->epoch == 2 && replicas_are(rig, A, B, C));
    cr_assert(log_id_equal(segment->committed, (struct log_id){1, 5}));
    cr_assert_gt(rig->ledger->layout_version, layout_version);
    rig_free(rig);
}

Test(reports, a_release_to_one_that_is_no_live_replica_returns_the_segment_under_a_new_epoch) {
    struct rig *rig = rig_running(4);
    rig_fence(rig, B);
    const member_id unable[] = {B, D, NEWCOMER, 0};
    for (size_t i = 0; i < 4; i++) {
        rig_report(rig, A, release(unable[i]));
        cr_assert(rig_segment(rig, 0)->owner == A && rig_segment(rig, 0)->epoch == 2 + i);
    }
    rig_free(rig);
}

Test(reports, only_the_owner_releases_a_segment) {
    struct rig *rig = rig_running(3);
    rig_report(rig, B, release(B));
    cr_assert(rig_segment(rig, 0)->owner == A && rig_segment(rig, 0)->epoch == 1);
    rig_free(rig);
}

Test(reports, a_new_replica_takes_the_place_of_the_old_within_the_epoch) {
    struct rig *rig = rig_running(4);
    uint64_t layout_version = rig->ledger->layout_version;
    rig_report(rig, A, replace(B, D));
    cr_assert(replicas_are(rig, A, D, C) && rig_segment(rig, 0)->epoch == 1);
    cr_assert_gt(rig->ledger->layout_version, layout_version);
    rig_free(rig);
}

Test(reports, only_the_owner_changes_the_replicas) {
    struct rig *rig = rig_running(4);
    rig_report(rig, C, replace(B, D));
    cr_assert(replicas_are(rig, A, B, C));
    rig_free(rig);
}

Test(reports, a_change_of_replicas_never_removes_the_owner_or_doubles_a_replica_or_adds_a_fourth) {
    struct rig *rig = rig_running(5);
    rig_report(rig, A, replace(A, D));
    rig_report(rig, A, replace(B, C));
    rig_report(rig, A, replace(E, D));
    cr_assert(replicas_are(rig, A, B, C));
    rig_free(rig);
}

/* Transactions over several owners: rules M1 to M6, and what a fence does to them (F2). */
#include "tests/unit/coordinator/rig.h"

static const struct ledger_txn *listed(const struct rig *rig) {
    return ledger_txn(rig->ledger, TXN);
}

static bool undecided(const struct rig *rig) {
    return listed(rig) != NULL && !listed(rig)->aborted;
}

static bool aborted(const struct rig *rig) {
    return listed(rig) != NULL && listed(rig)->aborted;
}

/* A has voted, having changed segments 0 and 3. B has not. */
static struct rig *rig_with_one_vote(void) {
    struct rig *rig = rig_running(3);
    rig_vote(rig, A, RUN(A1, B1), RUN(0, 3));
    rig_expect(rig, "accepted:a ");
    return rig;
}

TestSuite(votes, .timeout = SUITE_TIMEOUT_SECONDS);

Test(votes, the_first_vote_lists_the_transaction_as_undecided_with_its_segments) {
    struct rig *rig = rig_with_one_vote();
    cr_assert(undecided(rig));
    cr_assert(ledger_txn_awaits(listed(rig), 0) && ledger_txn_awaits(listed(rig), 3));
    cr_assert_not(ledger_txn_awaits(listed(rig), 1));
    rig_free(rig);
}

Test(votes, the_last_vote_commits_and_leaves_nothing_listed) {
    struct rig *rig = rig_with_one_vote();
    rig_vote(rig, B, RUN(A1, B1), RUN(1));
    rig_expect(rig, "commit:1 accepted:b ");
    cr_assert_null(listed(rig));
    rig_free(rig);
}

Test(votes, a_participant_that_only_read_must_vote_too) {
    struct rig *rig = rig_running(3);
    rig_vote(rig, A, RUN(A1, B1, C1), RUN(0));
    rig_vote(rig, C, RUN(A1, B1, C1), RUN(2));
    rig_vote(rig, B, RUN(A1, B1, C1), NO_SEGMENTS);
    rig_expect(rig, "accepted:a accepted:c commit:1 accepted:b ");
    rig_free(rig);
}

Test(votes, neither_a_second_vote_nor_an_outsiders_stands_in_for_a_missing_one) {
    struct rig *rig = rig_with_one_vote();
    rig_vote(rig, A, RUN(A1, B1), NO_SEGMENTS);
    rig_vote(rig, C, RUN(A1, B1), NO_SEGMENTS);
    cr_assert(undecided(rig));
    rig_free(rig);
}

Test(votes, equal_numbers_from_different_fronts_are_different_transactions) {
    struct rig *rig = rig_with_one_vote();
    rig_report(rig, B, (struct report_item){.kind = ITEM_VOTE, .txn = {B1, 1}, .participants = RUN(A1, B1)});
    rig_expect(rig, "accepted:b ");
    cr_assert_eq(rig->ledger->txns_by_id.count, 2);
    rig_free(rig);
}

Test(votes, a_request_aborts_an_undecided_transaction) {
    struct rig *rig = rig_with_one_vote();
    rig_abort(rig, A, NO_SEGMENTS);
    rig_expect(rig, "abort:1 accepted:a ");
    cr_assert(aborted(rig));
    rig_free(rig);
}

Test(votes, a_request_to_abort_after_the_last_vote_has_no_effect) {
    struct rig *rig = rig_with_one_vote();
    rig_vote(rig, B, RUN(A1, B1), RUN(1));
    rig_abort(rig, A, NO_SEGMENTS);
    rig_expect(rig, "commit:1 accepted:b accepted:a ");
    cr_assert_null(listed(rig));
    rig_free(rig);
}

Test(votes, an_aborted_transaction_is_listed_until_each_segment_has_its_abort_record) {
    struct rig *rig = rig_with_one_vote();
    rig_abort(rig, A, RUN(0));
    rig_abort(rig, A, RUN(0, 6));
    cr_assert(aborted(rig) && !ledger_txn_awaits(listed(rig), 0) && ledger_txn_awaits(listed(rig), 3));
    rig_abort(rig, A, RUN(3));
    cr_assert_null(listed(rig));
    rig_free(rig);
}

Test(votes, a_late_last_vote_does_not_commit_but_adds_its_segments_to_those_awaited) {
    struct rig *rig = rig_with_one_vote();
    rig_abort(rig, A, NO_SEGMENTS);
    rig_vote(rig, B, RUN(A1, B1), RUN(1));
    rig_expect(rig, "abort:1 accepted:a abort:1 accepted:b ");
    rig_abort(rig, A, RUN(0, 3));
    cr_assert(aborted(rig));
    rig_abort(rig, B, RUN(1));
    cr_assert_null(listed(rig));
    rig_free(rig);
}

Test(votes, a_vote_for_a_forgotten_transaction_opens_it_as_undecided) {
    struct rig *rig = rig_with_one_vote();
    rig_abort(rig, A, RUN(0, 3));
    rig_vote(rig, B, RUN(A1, B1), RUN(1));
    rig_expect(rig, "abort:1 accepted:a accepted:b ");
    cr_assert(undecided(rig), "B would take its absence for a commit");
    rig_free(rig);
}

Test(votes, an_abort_is_announced_even_if_there_is_nothing_to_list) {
    struct rig *rig = rig_running(3);
    rig_vote(rig, A, RUN(A1, B1), NO_SEGMENTS);
    rig_fence(rig, B);
    rig_expect(rig, "accepted:a abort:1 fenced:b ");
    cr_assert_null(listed(rig));
    rig_free(rig);
}

Test(votes, fencing_a_participant_aborts_whether_or_not_it_has_voted) {
    for (member_id fenced = A; fenced <= B; fenced++) {
        struct rig *rig = rig_with_one_vote();
        rig_fence(rig, fenced);
        rig_expect(rig, fenced == A ? "abort:1 fenced:a " : "abort:1 fenced:b ");
        cr_assert(aborted(rig));
        rig_free(rig);
    }
}

Test(votes, fencing_the_front_does_not_keep_the_transaction_from_committing) {
    struct rig *rig = rig_with_one_vote();
    rig_fence(rig, C);
    rig_vote(rig, B, RUN(A1, B1), RUN(1));
    rig_expect(rig, "fenced:c commit:1 accepted:b ");
    rig_free(rig);
}

Test(votes, the_restart_of_a_participant_aborts) {
    struct rig *rig = rig_with_one_vote();
    rig_admit(rig, B);
    rig_expect(rig, "abort:1 fenced:b accepted:b ");
    rig_free(rig);
}

Test(votes, a_vote_that_names_a_fenced_or_replaced_incarnation_aborts_at_once) {
    for (int replaced = 0; replaced < 2; replaced++) {
        struct rig *rig = rig_running(3);
        (replaced ? rig_admit : rig_fence)(rig, B);
        rig_vote(rig, A, RUN(A1, B1), RUN(0));
        cr_assert(aborted(rig));
        rig_free(rig);
    }
}

Test(votes, the_heirs_of_a_fenced_voter_supply_its_abort_records) {
    struct rig *rig = rig_with_one_vote();
    rig_fence(rig, A);
    rig_abort(rig, A, RUN(0, 3));
    rig_abort(rig, rig_segment(rig, 0)->owner, RUN(0));
    cr_assert(aborted(rig));
    rig_abort(rig, rig_segment(rig, 3)->owner, RUN(3));
    cr_assert_null(listed(rig));
    rig_free(rig);
}

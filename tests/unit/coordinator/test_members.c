/* Founding, fences (rule F2), admissions (F3), and members that succeed others (F7). */
#include "coordinator/members/requests.h"
#include "tests/unit/coordinator/rig.h"

static struct entry forget(member_id id) {
    return (struct entry){.kind = ENTRY_FORGET, .member = id};
}

TestSuite(members, .timeout = SUITE_TIMEOUT_SECONDS);

Test(members, founders_get_equal_shares_and_up_to_three_different_replicas) {
    for (size_t founders = 1; founders <= 4; founders++) {
        struct rig *rig = rig_founded(founders);
        for (member_id id = A; id < A + founders; id++) {
            size_t copies = 0;
            for (uint32_t i = 0; i < SEGMENTS; i++) {
                copies += replica_set_has(&rig_segment(rig, i)->replicas, id);
            }
            cr_assert_eq(copies, SEGMENTS * min_u64(founders, 3) / founders);
            cr_assert_eq(rig_owned(rig, id), SEGMENTS / founders);
            cr_assert_not(member_live(rig_member(rig, id)));
        }
        rig_free(rig);
    }
}

Test(members, an_admission_starts_an_incarnation_named_by_its_index) {
    struct rig *rig = rig_founded(3);
    rig->index = 76;
    rig_apply(rig, (struct entry){.kind = ENTRY_ADMIT, .member = B, .nonce = 5});
    rig_expect(rig, "accepted:b ");
    const struct ledger_member *member = ledger_incarnation(rig->ledger, 77);
    cr_assert(member_live(member) && member->id == B && member->nonce == 5);
    rig_free(rig);
}

Test(members, an_admission_is_ignored_unless_it_replaces_the_latest_incarnation_of_a_member) {
    struct rig *rig = rig_running(3);
    struct entry entry = {.kind = ENTRY_ADMIT, .member = A, .incarnation = A1, .nonce = 5};
    cr_assert_not(rig_ignores(rig, entry));
    cr_assert(rig_ignores(rig, entry));
    cr_assert(rig_ignores(rig, (struct entry){.kind = ENTRY_ADMIT, .member = A}));
    cr_assert(rig_ignores(rig, (struct entry){.kind = ENTRY_ADMIT, .member = NEWCOMER}));
    rig_free(rig);
}

Test(members, a_restarted_node_keeps_its_segments_under_new_epochs) {
    struct rig *rig = rig_running(3);
    rig_admit(rig, A);
    rig_expect(rig, "fenced:a accepted:a ");
    for (uint32_t i = 0; i < SEGMENTS; i++) {
        cr_assert_eq(rig_segment(rig, i)->owner, A + i % 3);
        cr_assert_eq(rig_segment(rig, i)->epoch, i % 3 == 0 ? 2U : 1U);
    }
    rig_free(rig);
}

Test(members, a_new_incarnation_counts_from_scratch_and_the_old_one_is_not_heard) {
    struct rig *rig = rig_running(3);
    rig_report(rig, A, (struct report_item){.kind = ITEM_MARK, .txn = {B1, 5}});
    rig_admit(rig, A);
    rig_report_as(rig, (struct report_header){A1, 1, 20}, NULL);
    rig_report_as(rig, (struct report_header){A1, 2, 20}, NULL);
    const struct ledger_member *member = rig_member(rig, A);
    cr_assert(member->report_number == 0 && member->csn == 0 && member_mark(member, B1) == 0);
    cr_assert_null(ledger_incarnation(rig->ledger, A1));
    rig_free(rig);
}

Test(members, a_fence_moves_a_segment_under_a_new_epoch_with_the_same_replicas_and_position) {
    struct rig *rig = rig_running(5);
    rig_report(rig, A, (struct report_item){.kind = ITEM_POSITION, .last = {1, 5}});
    struct ledger_segment before = *rig_segment(rig, 0);
    rig_fence(rig, A);
    const struct ledger_segment *after = rig_segment(rig, 0);
    cr_assert((after->owner == B || after->owner == C) && after->epoch == 2);
    cr_assert(log_id_equal(after->committed, (struct log_id){1, 5}));
    cr_assert_arr_eq(after->replicas.members, before.replicas.members, sizeof before.replicas.members);
    cr_assert_eq(rig_segment(rig, 1)->epoch, 1);
    rig_free(rig);
}

Test(members, a_fence_is_ignored_unless_it_names_an_incarnation_that_still_runs) {
    struct rig *rig = rig_running(3);
    rig_admit(rig, A);
    rig_fence(rig, B);
    cr_assert(rig_ignores(rig, (struct entry){.kind = ENTRY_FENCE, .member = A, .incarnation = A1}));
    cr_assert(rig_ignores(rig, (struct entry){.kind = ENTRY_FENCE, .member = B, .incarnation = B1}));
    cr_assert(rig_ignores(rig, (struct entry){.kind = ENTRY_FENCE, .member = NEWCOMER}));
    rig_free(rig);
}

Test(members, heirs_share_the_segments_evenly) {
    struct rig *rig = rig_running(3);
    rig_fence(rig, A);
    cr_assert(rig_owned(rig, B) == SEGMENTS / 2 && rig_owned(rig, C) == SEGMENTS / 2);
    rig_free(rig);
}

Test(members, a_live_home_is_the_heir_however_much_it_owns) {
    struct rig *rig = rig_running(3);
    rig_report(rig, A, (struct report_item){.kind = ITEM_RELEASE, .segment = 0, .successor = B});
    rig_report(rig, C, (struct report_item){.kind = ITEM_RELEASE, .segment = 2, .successor = A});
    rig_report(rig, C, (struct report_item){.kind = ITEM_RELEASE, .segment = 5, .successor = A});
    rig_fence(rig, B);
    cr_assert_eq(rig_segment(rig, 0)->owner, A);
    rig_free(rig);
}

Test(members, a_founder_that_never_came_can_be_fenced) {
    struct rig *rig = rig_founded(3);
    rig_admit(rig, A);
    rig_fence(rig, C);
    rig_expect(rig, "accepted:a ");
    cr_assert(rig_owned(rig, C) == 0 && rig_owned(rig, A) == 2 * SEGMENTS / 3);
    rig_free(rig);
}

Test(members, a_node_admitted_after_its_fence_takes_no_segment_from_its_heirs) {
    struct rig *rig = rig_running(3);
    rig_fence(rig, A);
    rig_admit(rig, A);
    rig_expect(rig, "fenced:a accepted:a ");
    cr_assert(member_live(rig_member(rig, A)) && rig_owned(rig, A) == 0);
    rig_free(rig);
}

Test(members, a_segment_with_no_live_replica_has_no_owner_until_a_replica_returns) {
    struct rig *rig = rig_running(4);
    for (member_id id = A; id <= C; id++) rig_fence(rig, id);
    rig_admit(rig, D);
    cr_assert_eq(rig_segment(rig, 0)->owner, 0);
    uint64_t epoch = rig_segment(rig, 0)->epoch;
    rig_admit(rig, B);
    cr_assert(rig_segment(rig, 0)->owner == B && rig_segment(rig, 0)->epoch > epoch);
    rig_free(rig);
}

Test(members, a_newcomer_is_not_live_until_it_is_admitted) {
    struct rig *rig = rig_running(3);
    cr_assert_str_eq(ledger_name(rig->ledger, NEWCOMER), "?");
    rig_join(rig, NEWCOMER, "new");
    cr_assert_str_eq(ledger_name(rig->ledger, NEWCOMER), "new");
    cr_assert_not(member_live(rig_member(rig, NEWCOMER)));
    rig_admit(rig, NEWCOMER);
    cr_assert(member_live(rig_member(rig, NEWCOMER)));
    cr_assert(rig_ignores(rig, (struct entry){.kind = ENTRY_JOIN, .member = NEWCOMER, .name = "new"}));
    rig_free(rig);
}

Test(members, a_newcomer_under_an_old_name_neither_fences_nor_stands_in_for_the_old_member) {
    struct rig *rig = rig_running(3);
    rig_join(rig, NEWCOMER, "a");
    rig_admit(rig, NEWCOMER);
    cr_assert(rig_member(rig, A)->successor == NEWCOMER && rig_member(rig, B)->successor == 0);
    cr_assert(member_live(rig_member(rig, A)) && rig_owned(rig, A) == SEGMENTS / 3);
    rig_fence(rig, A);
    cr_assert(rig_owned(rig, NEWCOMER) == 0 && !ledger_holds_copies(rig->ledger, NEWCOMER));
    rig_free(rig);
}

Test(members, a_succeeded_member_is_admitted_only_after_it_has_taken_its_name_back) {
    struct rig *rig = rig_running(3);
    rig_join(rig, NEWCOMER, "a");
    struct entry admit = {.kind = ENTRY_ADMIT, .member = A, .incarnation = A1};
    cr_assert(rig_ignores(rig, admit));
    rig_join(rig, A, "a");
    cr_assert_eq(rig_member(rig, NEWCOMER)->successor, A);
    cr_assert_not(rig_ignores(rig, admit));
    rig_free(rig);
}

Test(members, the_latest_under_a_name_succeeds_all_before_it) {
    struct rig *rig = rig_running(3);
    rig_join(rig, NEWCOMER, "a");
    rig_join(rig, NEWCOMER + 1, "a");
    cr_assert_eq(rig_member(rig, A)->successor, NEWCOMER + 1);
    cr_assert_eq(rig_member(rig, NEWCOMER)->successor, NEWCOMER + 1);
    rig_free(rig);
}

Test(members, a_full_ledger_ignores_a_newcomer) {
    struct rig *rig = rig_running(1);
    for (member_id i = 1; i < LIMIT_MEMBERS; i++) rig_join(rig, NEWCOMER + i, "b");
    cr_assert_eq(rig->ledger->member_count, LIMIT_MEMBERS);
    cr_assert(rig_ignores(rig, (struct entry){.kind = ENTRY_JOIN, .member = NEWCOMER, .name = "a"}));
    rig_free(rig);
}

Test(members, a_member_is_forgotten_only_when_its_last_copy_is_replaced) {
    struct rig *rig = rig_running(3);
    rig_report(rig, A, (struct report_item){.kind = ITEM_MARK, .txn = {B1, 5}});
    rig_fence(rig, A);
    rig_join(rig, NEWCOMER, "a");
    rig_admit(rig, NEWCOMER);
    for (uint32_t i = 0; i < SEGMENTS; i++) {
        cr_assert(rig_ignores(rig, forget(A)));
        struct report_item item = {.kind = ITEM_REPLACE, .segment = i, .successor = NEWCOMER, .leaving = A};
        rig_report(rig, rig_segment(rig, i)->owner, item);
    }
    rig_apply(rig, forget(A));
    cr_assert(rig_member(rig, A) == NULL && rig->ledger->member_count == 3);
    cr_assert(member_live(rig_member(rig, B)) && member_live(rig_member(rig, NEWCOMER)));
    cr_assert(rig_ignores(rig, forget(A)));
    rig_free(rig);
}

Test(members, a_member_is_forgotten_only_when_it_is_fenced_and_has_a_successor) {
    struct rig *rig = rig_running(3);
    rig_join(rig, D, "d");
    cr_assert(rig_ignores(rig, forget(D)));
    rig_admit(rig, D);
    rig_join(rig, NEWCOMER, "d");
    cr_assert(rig_ignores(rig, forget(D)));
    rig_fence(rig, D);
    cr_assert_not(rig_ignores(rig, forget(D)));
    rig_free(rig);
}

static void upgrade(struct rig *rig) {
    rig_apply(rig, (struct entry){.kind = ENTRY_ADDRESS, .member = A, .address = SLICE("a:1")});
}

/* Release 0.1 lets it return, and all nodes must agree. */
Test(members, a_succeeded_member_that_is_forgotten_after_the_upgrade_never_takes_its_name_back) {
    for (int upgraded = 0; upgraded < 2; upgraded++) {
        struct rig *rig = rig_running(3);
        rig_join(rig, D, "d");
        if (upgraded) upgrade(rig);
        rig_join(rig, NEWCOMER, "d");
        rig_apply(rig, forget(D));
        cr_assert_eq(rig_ignores(rig, (struct entry){.kind = ENTRY_JOIN, .member = D, .name = "d"}),
                     upgraded);
        cr_assert_not(ledger_name_departed(rig->ledger, SLICE("d")));
        cr_assert_not(ledger_name_departed(rig->ledger, SLICE("")));
        rig_free(rig);
    }
}

Test(members, a_full_cluster_refuses_a_successor_unless_a_place_is_about_to_be_free) {
    for (int succeeded = 0; succeeded < 2; succeeded++) {
        struct rig *rig = rig_running(3);
        for (member_id i = 3; i < LIMIT_MEMBERS; i++)
            rig_join(rig, NEWCOMER + i, succeeded ? "z" : (char[]){'n', (char)('0' + i), '\0'});
        upgrade(rig);
        rig_fence(rig, C);
        struct site site = {.ledger = rig->ledger};
        struct steward *steward = steward_new(&site, NULL);
        struct applicant applicant = {.member = NEWCOMER, .name = "c", .address = "c:1"};
        struct err why;
        cr_assert_eq(request_join(&site, steward, &applicant, &why),
                     succeeded ? REQUEST_WAITS : REQUEST_REFUSED);
        cr_assert(succeeded || strstr(why.text, "redoubt remove c") != NULL, "%s", why.text);
        steward_free(steward);
        rig_free(rig);
    }
}

/* Recovering a segment: steps 3 to 5. Every transaction here appends one letter to the key "k". */
#include "tests/unit/recovery/keys.h"
#include "tests/unit/recovery/rig.h"

static const struct txn_id local = {0, 0};
static const struct txn_id spanning = {5, 77};

static struct rig *rig;
static struct segment *live;
static struct changes *changes;
static struct log_id last;

static void set_up(void) {
    rig = rig_new();
    live = segment_new(0, &rig->secret);
    changes = changes_new();
    last = ID(1, 0);
}

static void tear_down(void) {
    changes_keep(changes);
    changes_free(changes);
    segment_free(live);
    rig_free(rig);
}

TestSuite(recover, .init = set_up, .fini = tear_down, .timeout = RIG_TIMEOUT_SECONDS);

static void change(const char *letter) {
    key_append(live, &rig->secret, changes, "k", slice_of(letter));
}

static void log_record(enum record_kind kind, struct txn_id txn, struct slice redo) {
    last.position++;
    copy_append_own(rig->storage, 0, &(struct record){kind, last, txn, redo});
}

static void prepare(struct txn_id txn) {
    log_record(RECORD_PREPARED, txn, changes_segment(changes, 0).redo);
    changes_mark_prepared(changes, txn);
}

static void commit(const char *letter) {
    change(letter);
    prepare(local);
    changes_keep(changes);
}

static void abort_prepared(struct txn_id txn) {
    changes_undo(changes);
    log_record(RECORD_ABORT, txn, (struct slice){0});
}

static void checkpoint(void) {
    rig_draft_of(rig, live, last);
    rig_publish(rig);
}

static void expect(const char *letters, uint64_t committed, const struct txn_id *aborted) {
    struct segment *segment = rig_recover(rig, 0, ID(1, committed), aborted, aborted != NULL);
    cr_assert_not_null(segment, "%s", rig->err.text);
    struct slice found = key_get(segment, &rig->secret, "k");
    cr_assert(slice_equal(found, slice_of(letters)), "found \"%.*s\"", (int)found.len, found.data);
    segment_free(segment);
}

Test(recover, an_empty_copy_gives_an_empty_segment) {
    expect("", 0, NULL);
}

Test(recover, step_5_replays_the_log_file_and_then_the_tail_onto_the_image) {
    commit("a");
    commit("b");
    checkpoint();
    commit("c");
    rig_rotate(rig);
    commit("d");
    expect("abcd", 4, NULL);
}

Test(recover, step_5_stops_at_the_committed_position) {
    commit("a");
    commit("b");
    rig_rotate(rig);
    commit("c");
    commit("d");
    expect("a", 1, NULL);
    expect("abc", 3, NULL);
}

Test(recover, step_5_leaves_out_what_the_ledger_aborted) {
    commit("a");
    change("x");
    prepare(spanning);
    expect("a", 2, &spanning);
    expect("ax", 2, &(struct txn_id){spanning.front + 1, spanning.number});
}

Test(recover, step_3_leaves_out_a_transaction_whose_abort_record_follows) {
    commit("a");
    change("xx");
    prepare(spanning);
    rig_rotate(rig);
    abort_prepared(spanning);
    expect("a", 3, NULL);
}

Test(recover, step_3_ignores_an_abort_record_past_the_committed_position) {
    change("x");
    prepare(spanning);
    abort_prepared(spanning);
    expect("x", 1, NULL);
}

Test(recover, step_4_undoes_a_spilled_transaction_that_was_not_prepared) {
    commit("a");
    change("x");
    checkpoint();
    expect("a", 1, NULL);
}

Test(recover, step_4_lets_the_record_redo_a_spilled_transaction_that_committed_later) {
    commit("a");
    change("x");
    checkpoint();
    commit("y");
    expect("axy", 2, NULL);
}

Test(recover, step_4_keeps_a_spilled_transaction_that_was_prepared_and_not_aborted) {
    commit("a");
    change("x");
    prepare(spanning);
    checkpoint();
    expect("ax", 2, NULL);
}

Test(recover, step_4_undoes_a_spilled_transaction_that_the_ledger_aborted) {
    commit("a");
    change("x");
    prepare(spanning);
    checkpoint();
    expect("a", 2, &spanning);
}

Test(recover, step_4_undoes_a_spilled_transaction_whose_abort_record_follows_the_image) {
    commit("a");
    change("xx");
    prepare(spanning);
    checkpoint();
    abort_prepared(spanning);
    expect("a", 3, NULL);
}

Test(recover, recovery_changes_no_file) {
    commit("a");
    checkpoint();
    commit("b");
    rig_rotate(rig);
    uint64_t before = disk_counters(rig->machine).changes;
    expect("a", 1, NULL);
    cr_assert_eq(disk_counters(rig->machine).changes, before);
}

Test(recover, a_copy_without_the_committed_record_gives_nothing) {
    commit("a");
    commit("b");
    checkpoint();
    const struct log_id lacking[] = {{1, 1}, {1, 3}};
    for (size_t i = 0; i < 2; i++) {
        cr_assert_null(rig_recover(rig, 0, lacking[i], NULL, 0));
        cr_assert_eq(rig->err.code, ERR_NOT_FOUND);
    }
}

Test(recover, redo_that_makes_no_sense_is_damage) {
    log_record(RECORD_PREPARED, local, SLICE("\xc1 nonsense"));
    cr_assert_null(rig_recover(rig, 0, last, NULL, 0));
    cr_assert_eq(rig->err.code, ERR_CORRUPT);
    cr_assert(copy_summary(rig->storage, 0)->damaged);
}

#include "tests/unit/coordinator/rig.h"

#include "tests/world/dice.h"

/* With marks, a position, a successor, a fence and an aborted transaction. */
static struct rig *rig_with_history(void) {
    struct rig *rig = rig_running(3);
    rig_report(rig, A, (struct report_item){.kind = ITEM_MARK, .txn = {C1, 500}});
    rig_report(rig, A, (struct report_item){.kind = ITEM_POSITION, .last = {1, 70000}});
    rig_vote(rig, A, RUN(A1, B1), RUN(0, 3));
    rig_fence(rig, B);
    rig_join(rig, NEWCOMER, "b");
    return rig;
}

/* Checks that a refusal changes nothing. */
static enum err_code load_code(struct slice snapshot) {
    struct rig *rig = rig_running(2), *twin = rig_running(2);
    struct err err = {0};
    if (ledger_load(rig->ledger, snapshot, &err) != 0) cr_assert(ledgers_equal(rig->ledger, twin->ledger));
    rig_free(rig);
    rig_free(twin);
    return err.code;
}

static enum err_code reload_code(const struct ledger *ledger) {
    struct buf snapshot = {0};
    ledger_save(ledger, &snapshot);
    enum err_code code = load_code(buf_slice(&snapshot));
    buf_free(&snapshot);
    return code;
}

static void copy_by_snapshot(struct ledger *to, const struct ledger *from) {
    struct buf snapshot = {0};
    struct err err;
    ledger_save(from, &snapshot);
    if (ledger_load(to, buf_slice(&snapshot), &err) != 0) cr_assert_fail("%s", err.text);
    buf_free(&snapshot);
}

TestSuite(snapshots, .timeout = SUITE_TIMEOUT_SECONDS);

Test(snapshots, loading_replaces_all_that_the_ledger_held_and_counts_as_a_new_layout) {
    struct rig *rig = rig_with_history(), *other = rig_running(5);
    rig_report(other, D,
               (struct report_item){.kind = ITEM_VOTE, .txn = {A1, 9}, .participants = RUN(A1, D1)});
    uint64_t layout_version = other->ledger->layout_version;
    copy_by_snapshot(other->ledger, rig->ledger);
    cr_assert(ledgers_equal(rig->ledger, other->ledger));
    cr_assert_gt(other->ledger->layout_version, layout_version);
    rig_free(rig);
    rig_free(other);
}

Test(snapshots, a_snapshot_that_is_cut_short_or_runs_on_is_corrupt_and_changes_nothing) {
    struct rig *rig = rig_with_history();
    rig_apply(rig, (struct entry){.kind = ENTRY_ADDRESS, .member = A, .address = SLICE("a:7000")});
    struct buf snapshot = {0};
    ledger_save(rig->ledger, &snapshot);
    size_t whole = snapshot.len;
    pack_uint(&snapshot, 0);
    for (size_t len = 0; len <= snapshot.len; len++) {
        struct slice cut = exact_copy(&snapshot, len);
        cr_assert_eq(load_code(cut), len == whole ? ERR_NONE : ERR_CORRUPT, "%zu bytes", len);
        exact_free(cut);
    }
    buf_free(&snapshot);
    rig_free(rig);
}

Test(snapshots, a_later_format_is_told_from_damage) {
    struct rig *rig = rig_with_history();
    struct buf snapshot = {0};
    ledger_save(rig->ledger, &snapshot);
    snapshot.data[0] = 3;
    cr_assert_eq(load_code(buf_slice(&snapshot)), ERR_VERSION);
    snapshot.data[0] = 0;
    cr_assert_eq(load_code(buf_slice(&snapshot)), ERR_CORRUPT);
    buf_free(&snapshot);
    rig_free(rig);
}

Test(snapshots, a_snapshot_of_a_store_with_another_number_of_segments_is_refused) {
    struct buf snapshot = {0};
    ledger_save_founding(&(struct founder){A, "a"}, 1, SEGMENTS + 1, &snapshot);
    cr_assert_eq(load_code(buf_slice(&snapshot)), ERR_CORRUPT);
    buf_free(&snapshot);
}

Test(snapshots, a_state_that_no_log_can_yield_is_corrupt) {
    for (int fault = 0; fault < 4; fault++) {
        struct rig *rig = rig_with_history();
        if (fault == 0) rig_member(rig, NEWCOMER)->id = 0;
        if (fault == 1) rig_segment(rig, 0)->replicas.count = 0;
        if (fault == 2) rig_segment(rig, 0)->committed.epoch = rig_segment(rig, 0)->epoch + 1;
        if (fault == 3) ledger_txn(rig->ledger, TXN)->awaited.items[0] = SEGMENTS;
        cr_assert_eq(reload_code(rig->ledger), ERR_CORRUPT, "fault %d", fault);
        rig_free(rig);
    }
}

Test(snapshots, a_snapshot_with_any_byte_damaged_is_refused_or_safe_to_use) {
    struct rig *rig = rig_with_history();
    struct buf snapshot = {0};
    ledger_save(rig->ledger, &snapshot);
    for (size_t i = 0; i < 8 * snapshot.len; i++) {
        struct slice damaged = exact_copy(&snapshot, snapshot.len);
        ((uint8_t *)damaged.data)[i / 8] ^= (uint8_t)(1U << i % 8);
        struct err err;
        if (ledger_load(rig->ledger, damaged, &err) == 0) rig_fence(rig, rig->ledger->members[0].id);
        exact_free(damaged);
    }
    buf_free(&snapshot);
    rig_free(rig);
}

static const struct ledger_member *any_member(const struct ledger *ledger, struct dice *dice) {
    return &ledger->members[dice_below(dice, ledger->member_count)];
}

static void add_random_report(struct buf *reports, const struct ledger *ledger, struct dice *dice) {
    uint32_t index = dice_between(dice, 0, SEGMENTS - 1);
    const struct ledger_segment *segment = &ledger->segments[index];
    const struct ledger_member *from = ledger_member(ledger, segment->owner);
    if (from == NULL || dice_one_in(dice, 5)) from = any_member(ledger, dice);
    struct buf participants = {0};
    pack_uint(&participants, from->incarnation);
    pack_uint(&participants, any_member(ledger, dice)->incarnation);
    struct report_item item = {.segment = index, .participants = buf_slice(&participants)};
    item.kind = (enum item_kind)dice_below(dice, ITEM_KIND_COUNT);
    item.last = (struct log_id){segment->epoch, segment->committed.position + 100};
    item.txn.front = any_member(ledger, dice)->incarnation;
    item.txn.number = dice_below(dice, 2);
    item.segments = RUN((char)index);
    item.successor = any_member(ledger, dice)->id;
    item.leaving = any_member(ledger, dice)->id;
    uint64_t number = from->report_number + !dice_one_in(dice, 10);
    add_report(reports, (struct report_header){from->incarnation, number, from->csn + 50}, &item);
    buf_free(&participants);
}

/* It borrows from `reports`. */
static struct entry random_entry(const struct rig *rig, struct dice *dice, struct buf *reports) {
    const struct ledger_member *member = any_member(rig->ledger, dice);
    struct entry entry = {.member = member->id, .incarnation = member->incarnation, .nonce = dice_next(dice)};
    memcpy(entry.name, member->name, sizeof entry.name);
    entry.kind = dice_one_in(dice, 4) ? (enum entry_kind)dice_below(dice, ENTRY_KIND_COUNT) : ENTRY_COMMIT;
    if (entry.kind == ENTRY_JOIN && dice_one_in(dice, 4)) entry.member = NEWCOMER + rig->index;
    if (entry.kind == ENTRY_ENROL)
        entry = (struct entry){.kind = ENTRY_ENROL, .member = NEWCOMER + rig->index, .name = "new"};
    entry.address = SLICE("host:7000");
    if (entry.kind == ENTRY_RESTORE) {
        entry.number = rig->ledger->restore.run;
        entry.restore = (struct restore_mark){RESTORE_LOADING, dice_next(dice), rig->index + 1};
    }
    buf_clear(reports);
    if (entry.kind == ENTRY_PLAN) {
        for (uint32_t i = 0; i < SEGMENTS; i++)
            pack_replica_set(reports, &(struct replica_set){1, {any_member(rig->ledger, dice)->id}});
        entry.number = rig->ledger->roster_version;
        entry.goals = buf_slice(reports);
        return entry;
    }
    for (uint64_t n = dice_below(dice, 4); n > 0; n--) add_random_report(reports, rig->ledger, dice);
    entry.reports = buf_slice(reports);
    return entry;
}

Test(snapshots, saving_and_loading_at_any_point_of_a_random_log_changes_nothing) {
    struct buf reports = {0};
    for (uint64_t seed = 1; seed <= 40; seed++) {
        struct dice dice = {seed};
        struct rig *steady = rig_running(1 + seed % 5), *reloaded = rig_running(1 + seed % 5);
        for (int i = 0; i < 200; i++) {
            struct entry entry = random_entry(steady, &dice, &reports);
            rig_apply(steady, entry);
            rig_apply(reloaded, entry);
            copy_by_snapshot(reloaded->ledger, reloaded->ledger);
            if (!ledgers_equal(steady->ledger, reloaded->ledger))
                cr_assert_fail("seed %lu, entry %d", seed, i);
        }
        cr_assert(slice_equal(buf_slice(&steady->events), buf_slice(&reloaded->events)), "seed %lu", seed);
        rig_free(steady);
        rig_free(reloaded);
    }
    buf_free(&reports);
}

/* The invariants at the top of apply.c. Returns the one that is broken, or NULL. */
static const char *broken_invariant(const struct ledger *ledger, const struct ledger_segment *before) {
    for (uint32_t i = 0; i < SEGMENTS; i++) {
        const struct ledger_segment *now = &ledger->segments[i];
        if (now->epoch < before[i].epoch + (now->owner != before[i].owner)) return "A2";
        if (now->owner == 0) continue;
        const struct ledger_member *owner = ledger_member(ledger, now->owner);
        if (!member_live(owner) || !replica_set_has(&now->replicas, now->owner)) return "A1";
    }
    LIST_EACH(link, &ledger->txns) {
        const struct ledger_txn *txn = CONTAINER_OF(link, struct ledger_txn, link);
        for (size_t i = 0; !txn->aborted && i < txn->participants.count; i++) {
            if (!member_live(ledger_incarnation(ledger, txn->participants.items[i].incarnation))) return "A3";
        }
    }
    return NULL;
}

Test(snapshots, every_state_of_a_random_log_keeps_the_invariants_of_the_ledger) {
    struct buf reports = {0};
    for (uint64_t seed = 1; seed <= 100; seed++) {
        struct dice dice = {seed};
        struct rig *rig = rig_running(1 + seed % 5);
        for (int i = 0; i < 200; i++) {
            struct ledger_segment before[SEGMENTS];
            memcpy(before, rig->ledger->segments, sizeof before);
            rig_apply(rig, random_entry(rig, &dice, &reports));
            const char *broken = broken_invariant(rig->ledger, before);
            if (broken != NULL) cr_assert_fail("seed %lu, entry %d: %s", seed, i, broken);
        }
        rig_free(rig);
    }
    buf_free(&reports);
}

#include "tests/unit/coordinator/rig.h"

#include <inttypes.h>
#include <stdio.h>

static void on_accepted(void *ctx, const struct ledger_member *member) {
    buf_printf(ctx, "accepted:%s ", member->name);
}

static void on_decided(void *ctx, struct txn_id id, bool committed) {
    buf_printf(ctx, "%s:%" PRIu64 " ", committed ? "commit" : "abort", id.number);
}

static void on_fenced(void *ctx, const struct ledger_member *member) {
    buf_printf(ctx, "fenced:%s ", member->name);
}

struct rig *rig_founded(size_t founders) {
    struct founder list[LIMIT_MEMBERS];
    for (size_t i = 0; i < founders; i++) list[i] = (struct founder){A + i, {(char)('a' + i)}};
    struct buf snapshot = {0};
    ledger_save_founding(list, founders, SEGMENTS, &snapshot);
    struct rig *rig = NEW(struct rig);
    rig->ledger = ledger_new(SEGMENTS);
    struct err err;
    cr_assert_eq(ledger_load(rig->ledger, buf_slice(&snapshot), &err), 0);
    buf_free(&snapshot);
    return rig;
}

struct rig *rig_running(size_t founders) {
    struct rig *rig = rig_founded(founders);
    for (size_t i = 0; i < founders; i++) rig_admit(rig, A + i);
    buf_clear(&rig->events);
    return rig;
}

void rig_free(struct rig *rig) {
    ledger_free(rig->ledger);
    buf_free(&rig->events);
    free(rig);
}

struct ledger_member *rig_member(const struct rig *rig, member_id id) {
    return ledger_member(rig->ledger, id);
}

struct ledger_segment *rig_segment(const struct rig *rig, uint32_t segment) {
    return &rig->ledger->segments[segment];
}

size_t rig_owned(const struct rig *rig, member_id id) {
    size_t count = 0;
    for (uint32_t i = 0; i < SEGMENTS; i++) count += rig_segment(rig, i)->owner == id;
    return count;
}

void rig_expect(struct rig *rig, const char *events) {
    buf_add(&rig->events, "", 1);
    cr_assert_str_eq(rig->events.data, events, "got \"%s\", not \"%s\"", rig->events.data, events);
    buf_clear(&rig->events);
}

void rig_apply(struct rig *rig, struct entry entry) {
    static const struct ledger_events events = {on_accepted, on_decided, on_fenced};
    struct buf bytes = {0};
    entry_encode(&bytes, &entry);
    struct entry decoded;
    struct err err;
    if (entry_decode(buf_slice(&bytes), SEGMENTS, &decoded, &err) != 0) cr_assert_fail("%s", err.text);
    ledger_apply(rig->ledger, ++rig->index, &decoded, &events, &rig->events);
    buf_free(&bytes);
}

bool rig_ignores(struct rig *rig, struct entry entry) {
    struct buf before = {0}, after = {0};
    size_t event_bytes = rig->events.len;
    ledger_save(rig->ledger, &before);
    rig_apply(rig, entry);
    ledger_save(rig->ledger, &after);
    bool same = slice_equal(buf_slice(&before), buf_slice(&after));
    buf_free(&before);
    buf_free(&after);
    return same && rig->events.len == event_bytes;
}

void rig_admit(struct rig *rig, member_id id) {
    rig_apply(rig, (struct entry){.kind = ENTRY_ADMIT,
                                  .member = id,
                                  .incarnation = rig_member(rig, id)->incarnation,
                                  .nonce = 1000 + rig->index});
}

void rig_fence(struct rig *rig, member_id id) {
    incarnation_id latest = rig_member(rig, id)->incarnation;
    rig_apply(rig, (struct entry){.kind = ENTRY_FENCE, .member = id, .incarnation = latest});
}

void rig_join(struct rig *rig, member_id id, const char *name) {
    struct entry entry = {.kind = ENTRY_JOIN, .member = id};
    (void)snprintf(entry.name, sizeof entry.name, "%s", name);
    rig_apply(rig, entry);
}

void add_report(struct buf *reports, struct report_header header, const struct report_item *item) {
    struct buf report = {0};
    report_header_encode(&report, &header);
    if (item != NULL) report_item_encode(&report, item);
    pack_bytes(reports, buf_slice(&report));
    buf_free(&report);
}

void rig_report_as(struct rig *rig, struct report_header header, const struct report_item *item) {
    struct buf reports = {0};
    add_report(&reports, header, item);
    rig_apply(rig, (struct entry){.kind = ENTRY_COMMIT, .reports = buf_slice(&reports)});
    buf_free(&reports);
}

void rig_report(struct rig *rig, member_id from, struct report_item item) {
    const struct ledger_member *member = rig_member(rig, from);
    struct report_header header = {member->incarnation, member->report_number + 1, member->csn + 10};
    rig_report_as(rig, header, &item);
}

void rig_vote(struct rig *rig, member_id from, struct slice participants, struct slice segments) {
    struct report_item item = {
        .kind = ITEM_VOTE, .txn = TXN, .participants = participants, .segments = segments};
    rig_report(rig, from, item);
}

void rig_abort(struct rig *rig, member_id from, struct slice segments) {
    rig_report(rig, from, (struct report_item){.kind = ITEM_ABORT, .txn = TXN, .segments = segments});
}

static bool members_equal(const struct ledger_member *a, const struct ledger_member *b) {
    bool equal = a->id == b->id && strcmp(a->name, b->name) == 0 && a->successor == b->successor &&
                 a->incarnation == b->incarnation && a->fenced == b->fenced && a->nonce == b->nonce &&
                 a->report_number == b->report_number && a->csn == b->csn && a->marks.count == b->marks.count;
    for (size_t i = 0; equal && i < a->marks.count; i++) {
        equal = txn_id_equal(a->marks.items[i], b->marks.items[i]);
    }
    return equal;
}

static bool segments_equal(const struct ledger_segment *a, const struct ledger_segment *b) {
    return a->owner == b->owner && a->epoch == b->epoch && log_id_equal(a->committed, b->committed) &&
           a->replicas.count == b->replicas.count &&
           memcmp(a->replicas.members, b->replicas.members, a->replicas.count * sizeof(member_id)) == 0;
}

static bool txns_equal(const struct ledger_txn *a, const struct ledger_txn *b) {
    bool equal = b != NULL && a->aborted == b->aborted && a->participants.count == b->participants.count &&
                 a->awaited.count == b->awaited.count;
    for (size_t i = 0; equal && i < a->participants.count; i++) {
        struct ledger_participant one = a->participants.items[i], other = b->participants.items[i];
        equal = one.incarnation == other.incarnation && one.voted == other.voted;
    }
    for (size_t i = 0; equal && i < a->awaited.count; i++) equal = a->awaited.items[i] == b->awaited.items[i];
    return equal;
}

/* Field by field: comparing snapshots would miss a field that they leave out. */
bool ledgers_equal(const struct ledger *a, const struct ledger *b) {
    bool equal = a->member_count == b->member_count && a->txns_by_id.count == b->txns_by_id.count;
    for (size_t i = 0; equal && i < a->member_count; i++) {
        equal = members_equal(&a->members[i], &b->members[i]);
    }
    for (size_t i = 0; equal && i < SEGMENTS; i++) equal = segments_equal(&a->segments[i], &b->segments[i]);
    LIST_EACH(link, &a->txns) {
        const struct ledger_txn *txn = CONTAINER_OF(link, struct ledger_txn, link);
        equal = equal && txns_equal(txn, ledger_txn(b, txn->id));
    }
    return equal;
}

struct slice exact_copy(const struct buf *bytes, size_t len) {
    if (len == 0) return (struct slice){0};
    return (struct slice){memcpy(mem_alloc(len), bytes->data, len), len};
}

void exact_free(struct slice copy) {
    free((void *)copy.data);
}

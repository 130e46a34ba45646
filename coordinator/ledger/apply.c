/* A1. An owner is a replica of its segment, and is not fenced.
 * A2. A segment's epoch rises with every change of owner or of the owner's incarnation.
 * A3. No undecided transaction names a fenced incarnation, so a segment never moves with one open. */
#include "coordinator/ledger/apply.h"

#include "coordinator/ledger/report.h"
#include "coordinator/ledger/roster.h"

struct applier {
    struct ledger *ledger;
    uint64_t index;
    const struct ledger_events *events;
    void *ctx;
};

static void give_segment(struct ledger *ledger, struct ledger_segment *segment, member_id owner) {
    segment->owner = owner;
    segment->epoch++;
    if (owner == segment->goal.members[0]) segment->rehoming = false;
    ledger->layout_version++;
}

static void abort_txn(const struct applier *applier, struct ledger_txn *txn) {
    txn->aborted = true;
    applier->events->on_decided(applier->ctx, txn->id, false);
}

static void forget_if_settled(struct ledger *ledger, struct ledger_txn *txn) {
    if (txn->aborted && txn->awaited.count == 0) ledger_drop_txn(ledger, txn);
}

static void apply_vote(const struct applier *applier, incarnation_id voter, const struct report_item *item) {
    struct ledger *ledger = applier->ledger;
    struct ledger_txn *txn = ledger_txn(ledger, item->txn);
    if (txn == NULL) {
        txn = ledger_add_txn(ledger, item->txn);
        for (struct unpacker in = unpacker_of(item->participants); unpack_more(&in);) {
            *VEC_PUSH(&txn->participants) = (struct ledger_participant){.incarnation = unpack_uint(&in)};
        }
    }
    for (struct unpacker in = unpacker_of(item->segments); unpack_more(&in);) {
        *VEC_PUSH(&txn->awaited) = (uint32_t)unpack_uint(&in);
    }
    bool complete = true, doomed = txn->aborted;
    for (size_t i = 0; i < txn->participants.count; i++) {
        struct ledger_participant *participant = &txn->participants.items[i];
        if (participant->incarnation == voter) participant->voted = true;
        if (!participant->voted) complete = false;
        if (!member_live(ledger_incarnation(ledger, participant->incarnation))) doomed = true;
    }
    if (doomed) {
        abort_txn(applier, txn);
        forget_if_settled(ledger, txn);
    } else if (complete) {
        ledger_drop_txn(ledger, txn);
        applier->events->on_decided(applier->ctx, item->txn, true);
    }
}

static void apply_abort(const struct applier *applier, member_id reporter, const struct report_item *item) {
    struct ledger_txn *txn = ledger_txn(applier->ledger, item->txn);
    if (txn == NULL) return;
    if (!txn->aborted) abort_txn(applier, txn);
    for (struct unpacker in = unpacker_of(item->segments); unpack_more(&in);) {
        uint64_t segment = unpack_uint(&in);
        if (applier->ledger->segments[segment].owner != reporter) continue;
        for (size_t i = 0; i < txn->awaited.count; i++) {
            if (txn->awaited.items[i] != segment) continue;
            txn->awaited.items[i] = txn->awaited.items[--txn->awaited.count];
            break;
        }
    }
    forget_if_settled(applier->ledger, txn);
}

static void apply_release(struct ledger *ledger, struct ledger_segment *segment, member_id successor) {
    bool able =
        replica_set_has(&segment->replicas, successor) && member_live(ledger_member(ledger, successor));
    give_segment(ledger, segment, able ? successor : segment->owner);
}

/* Without a successor the set shrinks, and with nobody leaving it grows. */
static void apply_replace(const struct applier *applier, struct ledger_segment *segment,
                          const struct report_item *item) {
    struct replica_set *replicas = &segment->replicas;
    if (item->leaving == segment->owner || replica_set_has(replicas, item->successor)) return;
    size_t place = 0;
    while (place < replicas->count && replicas->members[place] != item->leaving) place++;
    if (place < replicas->count && item->successor != 0) {
        replicas->members[place] = item->successor;
    } else if (place < replicas->count && replicas->count > LEDGER_SHARES_MIN) {
        replicas->members[place] = replicas->members[--replicas->count];
        replicas->members[replicas->count] = 0;
    } else if (item->leaving == 0 && item->successor != 0 && replicas->count < LIMIT_REPLICAS) {
        replicas->members[replicas->count++] = item->successor;
    }
    segment->placed_index = applier->index;
    applier->ledger->layout_version++;
}

static void apply_item(const struct applier *applier, struct ledger_member *member,
                       const struct report_item *item) {
    struct ledger *ledger = applier->ledger;
    struct ledger_segment *segment = &ledger->segments[item->segment];
    bool owns = segment->owner == member->id;
    switch (item->kind) {
    case ITEM_POSITION:
        if (owns && item->last.epoch == segment->epoch && item->last.position > segment->committed.position)
            segment->committed = item->last;
        break;
    case ITEM_MARK:
        if (member_live(ledger_incarnation(ledger, item->txn.front))) marks_raise(&member->marks, item->txn);
        break;
    case ITEM_VOTE:
        apply_vote(applier, member->incarnation, item);
        break;
    case ITEM_ABORT:
        apply_abort(applier, member->id, item);
        break;
    case ITEM_RELEASE:
        if (owns) apply_release(ledger, segment, item->successor);
        break;
    case ITEM_REPLACE:
        if (owns) apply_replace(applier, segment, item);
        break;
    case ITEM_KIND_COUNT:
        break;
    }
}

static void apply_report(const struct applier *applier, struct slice report) {
    struct unpacker in = unpacker_of(report);
    struct report_header header = report_header_decode(&in);
    struct ledger_member *member = ledger_incarnation(applier->ledger, header.incarnation);
    if (!member_live(member) || header.number != member->report_number + 1) return;
    member->report_number = header.number;
    member->csn = header.csn;
    struct report_item item;
    while (report_next_item(&in, applier->ledger->segment_count, &item)) apply_item(applier, member, &item);
    applier->events->on_accepted(applier->ctx, member);
}

static bool names_participant(const struct ledger_txn *txn, incarnation_id incarnation) {
    for (size_t i = 0; i < txn->participants.count; i++) {
        if (txn->participants.items[i].incarnation == incarnation) return true;
    }
    return false;
}

static void drop_marks_of(struct ledger_member *member, incarnation_id front) {
    for (size_t i = 0; i < member->marks.count; i++) {
        if (member->marks.items[i].front != front) continue;
        member->marks.items[i] = member->marks.items[--member->marks.count];
        return;
    }
}

static void end_incarnation(const struct applier *applier, struct ledger_member *member) {
    struct ledger *ledger = applier->ledger;
    bool was_live = member_live(member);
    member->fenced = true;
    ledger->layout_version++;
    if (!was_live) return;
    LIST_EACH(link, &ledger->txns) {
        struct ledger_txn *txn = CONTAINER_OF(link, struct ledger_txn, link);
        if (txn->aborted || !names_participant(txn, member->incarnation)) continue;
        abort_txn(applier, txn);
        forget_if_settled(ledger, txn);
    }
    applier->events->on_fenced(applier->ctx, member);
    for (size_t i = 0; i < ledger->member_count; i++) drop_marks_of(&ledger->members[i], member->incarnation);
}

/* The segment's home if that is live, or else the live replica that owns the fewest. */
static const struct ledger_member *heir_of(const struct ledger *ledger, const struct ledger_segment *segment,
                                           const uint32_t *owned) {
    member_id home = (ledger_upgraded(ledger) ? &segment->goal : &segment->replicas)->members[0];
    const struct ledger_member *heir = NULL;
    for (size_t i = 0; i < segment->replicas.count; i++) {
        const struct ledger_member *member = ledger_member(ledger, segment->replicas.members[i]);
        if (!member_live(member)) continue;
        if (member->id == home) return member;
        if (heir == NULL || owned[member - ledger->members] < owned[heir - ledger->members]) heir = member;
    }
    return heir;
}

static void apply_fence(const struct applier *applier, const struct entry *entry) {
    struct ledger *ledger = applier->ledger;
    struct ledger_member *member = ledger_member(ledger, entry->member);
    if (member == NULL || member->fenced || member->incarnation != entry->incarnation) return;
    end_incarnation(applier, member);

    uint32_t owned[LIMIT_MEMBERS] = {0};
    for (uint32_t i = 0; i < ledger->segment_count; i++) {
        const struct ledger_member *owner = ledger_member(ledger, ledger->segments[i].owner);
        if (owner != NULL) owned[owner - ledger->members]++;
    }
    for (uint32_t i = 0; i < ledger->segment_count; i++) {
        struct ledger_segment *segment = &ledger->segments[i];
        if (segment->owner != member->id) continue;
        const struct ledger_member *heir = heir_of(ledger, segment, owned);
        give_segment(ledger, segment, heir != NULL ? heir->id : 0);
        if (heir != NULL) owned[heir - ledger->members]++;
    }
}

static void apply_admit(const struct applier *applier, uint64_t index, const struct entry *entry) {
    struct ledger *ledger = applier->ledger;
    struct ledger_member *member = ledger_member(ledger, entry->member);
    if (member == NULL || member->successor != 0 || member->incarnation != entry->incarnation) return;
    end_incarnation(applier, member);
    member->incarnation = index;
    member->fenced = false;
    member->nonce = entry->nonce;
    roster_note_admission(ledger, member);
    member->report_number = member->csn = member->marks.count = 0;
    for (uint32_t i = 0; i < ledger->segment_count; i++) {
        struct ledger_segment *segment = &ledger->segments[i];
        bool orphan = segment->owner == 0 && replica_set_has(&segment->replicas, member->id);
        if (segment->owner == member->id || orphan) give_segment(ledger, segment, member->id);
    }
    applier->events->on_accepted(applier->ctx, member);
}

/* A member without copies owns nothing, so its incarnation can end without waiting for its lease. */
static void apply_forget(const struct applier *applier, const struct entry *entry) {
    struct ledger_member *member = ledger_member(applier->ledger, entry->member);
    if (!roster_may_forget(applier->ledger, member)) return;
    end_incarnation(applier, member);
    roster_forget(applier->ledger, member);
}

void ledger_apply(struct ledger *ledger, uint64_t index, const struct entry *entry,
                  const struct ledger_events *events, void *ctx) {
    struct applier applier = {ledger, index, events, ctx};
    switch (entry->kind) {
    case ENTRY_COMMIT:
        for (struct unpacker in = unpacker_of(entry->reports); unpack_more(&in);) {
            apply_report(&applier, unpack_bytes(&in));
        }
        break;
    case ENTRY_ADMIT:
        apply_admit(&applier, index, entry);
        break;
    case ENTRY_FENCE:
        apply_fence(&applier, entry);
        break;
    case ENTRY_JOIN:
        roster_join(ledger, index, entry);
        break;
    case ENTRY_FORGET:
        apply_forget(&applier, entry);
        break;
    case ENTRY_ADDRESS:
        roster_set_address(ledger, index, entry);
        break;
    case ENTRY_ENROL:
        roster_enrol(ledger, entry);
        break;
    case ENTRY_LEAVE:
        roster_leave(ledger, entry);
        break;
    case ENTRY_ABSENT:
        roster_note_absence(ledger, entry);
        break;
    case ENTRY_PLAN:
        roster_plan(ledger, index, entry);
        break;
    case ENTRY_RESTORE:
        if (ledger->restore.run == entry->number) ledger->restore = entry->restore;
        break;
    case ENTRY_BACKUP:
    case ENTRY_KIND_COUNT:
        break;
    }
}

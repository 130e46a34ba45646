/* commit.c: turns a transaction's changes into log records, and lets go of them when their fate is known. */
#include "coordinator/owner/visit.h"

static const struct txn_id no_txn = {0, 0};

/* Leaves the segments' numbers in owner->scratch, for a report. */
static void append_records(struct owner *owner, const struct changes *changes, enum record_kind kind,
                           struct txn_id txn) {
    owner->scratch.len = 0;
    for (size_t i = 0; i < changes_segment_count(changes); i++) {
        struct segment_changes changed = changes_segment(changes, i);
        uint32_t segment = segment_index(changed.segment);
        reporter_append(owner->reporter, segment, kind, txn, kind == RECORD_ABORT ? SLICE("") : changed.redo);
        owner->holdings[segment].last_csn = reporter_last_csn(owner->reporter) + 1;
        pack_uint(&owner->scratch, segment);
    }
}

/* Others may see the changes from now on. */
static void publish(struct owner *owner, struct changes *changes, uint64_t csn) {
    for (size_t i = 0; i < changes_segment_count(changes); i++) {
        struct segment_changes changed = changes_segment(changes, i);
        if (changed.flushed_dbs == 0) continue;
        uint32_t segment = segment_index(changed.segment);
        owner->holdings[segment].flush_csn = csn;
        watches_flushed(owner->watches, segment, changed.flushed_dbs);
    }
    for (size_t i = 0; watches_count(owner->watches) > 0 && i < changes_key_count(changes); i++) {
        watches_key_changed(owner->watches, changes_key_hash(changes, i));
    }
    for (size_t i = 0; waiters_count(owner->waiters) > 0 && i < changes_key_count(changes); i++) {
        waiters_key_changed(owner->waiters, changes_key_hash(changes, i));
    }
    changes_keep(changes);
}

uint64_t commit_alone(struct owner *owner, struct changes *changes, struct txn_id request) {
    append_records(owner, changes, RECORD_PREPARED, no_txn);
    uint64_t csn = reporter_close(owner->reporter, request);
    for (size_t i = 0, count = changes_key_count(changes); i < count; i++) {
        marks_set(owner->marks, changes_key_hash(changes, i), csn);
    }
    publish(owner, changes, csn);
    owner->totals.precommits++;
    return csn;
}

void commit_vote(struct owner *owner, struct visit *visit) {
    append_records(owner, visit->changes, RECORD_PREPARED, visit->id);
    changes_mark_prepared(visit->changes, visit->id);
    reporter_add_item(owner->reporter, &(struct report_item){.kind = ITEM_VOTE,
                                                             .txn = visit->id,
                                                             .participants = visit->request.participants,
                                                             .segments = buf_slice(&owner->scratch)});
    visit->vote_csn = reporter_close(owner->reporter, no_txn);
    owner->totals.precommits++;
}

static void report_abort(struct owner *owner, struct txn_id id, struct slice segments) {
    reporter_add_item(owner->reporter,
                      &(struct report_item){.kind = ITEM_ABORT, .txn = id, .segments = segments});
    reporter_close(owner->reporter, no_txn);
}

void commit_request_abort(struct owner *owner, struct visit *visit) {
    if (visit->abort_requested) return;
    visit->abort_requested = true;
    report_abort(owner, visit->id, SLICE(""));
}

void commit_conclude(struct owner *owner, struct visit *visit, bool committed) {
    ASSERT(visit->state == VISIT_PREPARED, "only a vote is decided");
    if (committed) {
        /* It needs no marks: it is committed already. */
        publish(owner, visit->changes, visit->vote_csn);
        if (visit->waiter != 0) waiters_forget(owner->waiters, visit->id.front, visit->waiter);
    } else {
        REACHED(owner->site->io, "a prepared transaction is undone");
        append_records(owner, visit->changes, RECORD_ABORT, visit->id);
        report_abort(owner, visit->id, buf_slice(&owner->scratch));
        owner->totals.aborts++;
    }
    visit_end(owner, visit);
    owner->stirred = true;
}

/* interactive.c: transactions whose statements come one at a time, from a client that thinks in between.
 *
 * Once the client has seen a result the front cannot repeat anything for it. So whatever would have led to a
 * new attempt dooms the transaction instead. */
#include "coordinator/front/state.h"

void interactive_pause(struct txn *txn) {
    const struct site *site = txn->front->site;
    txn->deadline_ms = site_now_ms(site) + site->tuning->idle_transaction_ms;
    txn_enter(txn, TXN_PAUSED);
}

void txn_begin(struct txn *txn) {
    ASSERT(txn->state == TXN_IDLE && txn->interaction == INTERACTION_NONE, "T4");
    if (!txn->keeps_age) txn_set_age(txn);
    txn->keeps_age = false;
    txn->interaction = INTERACTION_FRESH;
    txn->savepoints.count = txn->saved_steps.count = 0;
    interactive_pause(txn);
}

bool txn_interactive(const struct txn *txn) {
    return txn->interaction != INTERACTION_NONE;
}

const char *txn_doom(const struct txn *txn) {
    return txn->interaction == INTERACTION_DOOMED ? txn->why : NULL;
}

static void ready_for_next(struct txn *txn) {
    ASSERT(txn->state == TXN_IDLE || txn->state == TXN_PAUSED, "T4");
    txn_set_deadline(txn);
    txn->round = 0;
    txn->results.count = txn->result_bytes.len = 0;
}

static void tell(struct txn *txn, enum txn_outcome outcome) {
    txn->outcome = outcome;
    txn_enter(txn, TXN_ENDING);
}

void interactive_statement(struct txn *txn) {
    ready_for_next(txn);
    txn->planned_all = false;
    if (txn->interaction == INTERACTION_DOOMED) {
        tell(txn, TXN_ABORTED);
    } else {
        txn_enter(txn, txn->interaction == INTERACTION_FRESH ? TXN_STARTING : TXN_PLANNING);
    }
}

/* An owner that has dropped our locks meanwhile may have let a writer in, whose other half we would show. */
bool interactive_confirm(struct txn *txn) {
    for (size_t i = 0; i < txn->part_count; i++) {
        if (txn->parts.items[i].confirmed) continue;
        attempt_send(txn, END_NONE, true);
        return true;
    }
    return false;
}

bool interactive_end(struct txn *txn, enum txn_outcome outcome, struct slice why) {
    bool committing = txn->interaction == INTERACTION_COMMITTING;
    if (committing && (outcome == TXN_COMMITTED || outcome == TXN_UNKNOWN)) {
        txn->interaction = INTERACTION_NONE;
        return false;
    }
    if (outcome == TXN_COMMITTED) {
        if (txn->part_count == 0) attempt_drop(txn, false);
        txn->interaction = txn->part_count == 0 ? INTERACTION_FRESH : INTERACTION_UNDER_WAY;
        tell(txn, TXN_COMMITTED);
        return true;
    }
    REACHED(txn->front->site->io, "an interactive transaction is rolled back whole");
    attempt_drop(txn, true);
    txn_set_why(txn, why);
    txn->keeps_age = true;
    txn->interaction = committing ? INTERACTION_NONE : INTERACTION_DOOMED;
    if (txn->state == TXN_PAUSED) {
        txn_enter(txn, TXN_IDLE);
    } else {
        tell(txn, TXN_ABORTED);
    }
    return true;
}

void txn_commit(struct txn *txn) {
    ready_for_next(txn);
    if (txn->interaction == INTERACTION_UNDER_WAY) {
        txn->interaction = INTERACTION_COMMITTING;
        txn_enter(txn, TXN_PLANNING);
        return;
    }
    tell(txn, txn->interaction == INTERACTION_DOOMED ? TXN_ABORTED : TXN_COMMITTED);
    txn->interaction = INTERACTION_NONE;
}

void txn_rollback(struct txn *txn) {
    ASSERT(txn->state == TXN_IDLE || txn->state == TXN_PAUSED, "T4");
    attempt_drop(txn, true);
    txn->interaction = INTERACTION_NONE;
    txn_enter(txn, TXN_IDLE);
}

void txn_abort(struct txn *txn, const char *why) {
    ASSERT(txn->state == TXN_PAUSED, "T4");
    txn_end(txn, TXN_ABORTED, slice_of(why));
}

size_t txn_savepoint(struct txn *txn) {
    *VEC_PUSH(&txn->savepoints) = (struct savepoint){txn->saved_steps.count, txn->part_count};
    for (size_t i = 0; i < txn->part_count; i++)
        *VEC_PUSH(&txn->saved_steps) = txn->parts.items[i].steps_kept;
    return txn->savepoints.count - 1;
}

/* Each owner hears of it with its next request. Nobody else can look until then, because the locks stay. */
void txn_rollback_to(struct txn *txn, size_t savepoint) {
    ASSERT(savepoint < txn->savepoints.count, "the savepoint exists");
    struct savepoint saved = txn->savepoints.items[savepoint];
    for (size_t i = 0; i < txn->part_count; i++) {
        uint64_t steps = i < saved.count ? txn->saved_steps.items[saved.first + i] : 0;
        txn->parts.items[i].steps_kept = min_u64(txn->parts.items[i].steps_kept, steps);
    }
    txn->savepoints.count = savepoint + 1;
    txn->saved_steps.count = saved.first + saved.count;
}

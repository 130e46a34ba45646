/* shed.c: lets a transaction that has read on several owners, and writes on one, commit without a vote (rule
 * W6).
 *
 * It takes effect at the moment when it has all its locks. The other owners confirm afterwards that they had
 * them, and what was read there is committed before the write is sent. Nobody can see the written keys from
 * that moment until the write, because they are locked exclusively. */
#include "coordinator/front/state.h"

void txn_shed_readers(struct txn *txn) {
    ASSERT(txn->interaction == INTERACTION_NONE, "a statement keeps its locks");
    txn->shedding = SHEDDING_DUE;
}

static void swap_parts(struct part *a, struct part *b) {
    struct part kept = *a;
    *a = *b;
    *b = kept;
}

bool shed_readers(struct txn *txn) {
    struct part *parts = txn->parts.items, *last = &parts[txn->part_count - 1];
    if (txn->shedding == SHEDDING_UNDER_WAY || last == parts) {
        swap_parts(parts, last);
        txn->part_count = 1;
        txn->shedding = SHEDDING_NONE;
        return false;
    }
    for (struct part *part = parts; part < last; part++) {
        if (part->steps.len == 0) continue;
        ASSERT(last->steps.len == 0, "the last round has steps for one owner");
        swap_parts(part, last);
    }
    REACHED(txn->front->site->io, "a pop lets go of the owners of its other keys");
    last->csn = 0; /* Its last reply will cover it. */
    txn->part_count--;
    attempt_send(txn, END_COMMIT, false);
    txn->part_count++;
    txn_enter(txn, TXN_WORKING);
    txn->shedding = SHEDDING_UNDER_WAY;
    return true;
}

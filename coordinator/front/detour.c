/* detour.c: sends a statement's steps after a segment that has moved (rule G5).
 *
 * An interactive transaction cannot start over. But an owner that turns a request away has run none of its
 * steps, and a segment moves only when it has no locks: so those steps can go to the new owner as they are,
 * once the rest of their round is answered. An owner that has dropped our earlier steps as well refuses the
 * confirmation that comes before any result (rule M1). */
#include "coordinator/front/state.h"

void detour_note_step(struct txn *txn, const struct part *part, uint32_t number, uint32_t segment,
                      struct slice step) {
    struct trail *trail = &txn->trail;
    if (txn->interaction != INTERACTION_UNDER_WAY) return;
    *VEC_PUSH(&trail->steps) = (struct trail_step){part->owner, number, segment, trail->bytes.len, step.len};
    buf_add_slice(&trail->bytes, step);
}

void detour_forget(struct txn *txn) {
    txn->trail.steps.count = 0;
    txn->trail.turned_away = false;
    buf_clear(&txn->trail.bytes);
}

/* It came after every savepoint, and so did the last part, which takes its place. */
static void drop_new_part(struct txn *txn, struct part *part) {
    struct part *last = &txn->parts.items[--txn->part_count], dropped = *part;
    *part = *last;
    *last = dropped;
}

bool detour_begin(struct txn *txn, struct part *part, struct slice why) {
    struct trail *trail = &txn->trail;
    if (txn->interaction != INTERACTION_UNDER_WAY || !part->reply_due || part->numbers.count == 0)
        return false;
    for (size_t i = 0; i < trail->steps.count; i++) {
        if (trail->steps.items[i].owner == part->owner) trail->steps.items[i].owner = 0;
    }
    trail->turned_away = true;
    txn_set_why(txn, why);
    part->steps_kept = part->steps_sent -= part->numbers.count;
    part->numbers.count = 0;
    part->reply_due = false;
    if (part->steps_sent == 0) drop_new_part(txn, part);
    outcome_review(txn);
    return true;
}

void detour_send(struct txn *txn) {
    struct trail *trail = &txn->trail;
    REACHED(txn->front->site->io, "a statement follows a segment that has moved");
    trail->turned_away = false;
    size_t kept = 0;
    for (size_t i = 0; i < trail->steps.count; i++) {
        struct trail_step step = trail->steps.items[i];
        if (step.owner != 0) continue;
        struct part *part = txn_part_for(txn, step.segment);
        if (part == NULL) {
            attempt_retry(txn, false, slice_of(txn->unroutable));
            return;
        }
        buf_add(&part->steps, trail->bytes.data + step.at, step.len);
        *VEC_PUSH(&part->numbers) = step.number;
        step.owner = part->owner;
        trail->steps.items[kept++] = step;
    }
    trail->steps.count = kept;
    attempt_send(txn, END_NONE, false);
}

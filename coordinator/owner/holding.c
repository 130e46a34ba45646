/* holding.c: the states of a segment on this node, and what leaving each one frees. */
#include "coordinator/owner/state.h"

static const bool may_move[HOLDING_STATES][HOLDING_STATES] = {
    [HOLDING_NONE] = {[HOLDING_COLD] = true},
    [HOLDING_COLD] = {[HOLDING_FETCHING] = true,
                      [HOLDING_LOADING] = true,
                      [HOLDING_RELEASED] = true,
                      [HOLDING_NONE] = true},
    [HOLDING_FETCHING] = {[HOLDING_COLD] = true, [HOLDING_RELEASED] = true, [HOLDING_NONE] = true},
    [HOLDING_LOADING] = {[HOLDING_READY] = true, [HOLDING_COLD] = true, [HOLDING_NONE] = true},
    [HOLDING_READY] = {[HOLDING_DRAINING] = true, [HOLDING_NONE] = true},
    [HOLDING_DRAINING] = {[HOLDING_READY] = true, [HOLDING_RELEASED] = true, [HOLDING_NONE] = true},
    [HOLDING_RELEASED] = {[HOLDING_NONE] = true},
};

static void let_go(struct owner *owner, uint32_t segment) {
    struct holding *holding = &owner->holdings[segment];
    ASSERT(!locks_segment_in_use(owner->locks, segment), "R1");
    checkpointer_cancel(owner, segment);
    watches_segment_lost(owner->watches, segment);
    shipper_stop(owner->shipper, segment);
    segment_free(holding->segment);
    holding->segment = NULL;
    segment_free(holding->residence.sieve);
    holding->residence = (struct residence){0};
}

void holding_move(struct owner *owner, uint32_t segment, enum holding_state state) {
    struct holding *holding = &owner->holdings[segment];
    enum holding_state from = holding->state;
    ASSERT(may_move[from][state], "a holding follows its table");
    bool was_in_memory = holding_in_memory(holding);
    holding->state = state;
    if (was_in_memory && !holding_in_memory(holding)) let_go(owner, segment);
    /* What this node fetched as a replica must not reach the log that it now writes, nor the other way round.
     */
    if (from == HOLDING_NONE || from == HOLDING_FETCHING) fetcher_cancel(owner->links.fetcher, segment);
    if (from == HOLDING_DRAINING) owner->draining--;
    if (state == HOLDING_DRAINING) owner->draining++;
    if (state == HOLDING_NONE) *holding = (struct holding){0};
    owner->stirred = owner->loads_due = true;
}

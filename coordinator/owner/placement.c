/* placement.c: looks at where an owner's segments are, and lets go of those that it cannot serve. */
#include "coordinator/owner/state.h"

#define FAILED_LOADS_MAX 3
#define WEDGED_AFTER_MS 1000

/* The first live replica after this node, going round; or 0. */
static member_id next_replica(const struct owner *owner, uint32_t segment) {
    const struct site *site = owner->site;
    const struct replica_set *replicas = &site->ledger->segments[segment].replicas;
    size_t own = 0;
    while (own < replicas->count && replicas->members[own] != site->self) own++;
    for (size_t i = 1; i < replicas->count; i++) {
        member_id id = replicas->members[(own + i) % replicas->count];
        if (member_live(ledger_member(site->ledger, id)) && site_reaches(site, id)) return id;
    }
    return 0;
}

/* Nothing has been written in this epoch, so there is nothing to drain. */
static void pass_on_if_unable(struct owner *owner, uint32_t segment) {
    const struct holding *holding = &owner->holdings[segment];
    bool unable = holding->state == HOLDING_FETCHING
                      ? !storage_has_room(owner->site->storage)
                      : holding->state == HOLDING_COLD && holding->failed_loads >= FAILED_LOADS_MAX;
    member_id heir = unable ? next_replica(owner, segment) : 0;
    if (heir == 0) return;
    REACHED(owner->site->io, "a node passes on a segment that it cannot recover");
    moves_release(owner, segment, heir);
}

static void watch_for_wedge(struct owner *owner, uint32_t segment, uint64_t now_ms) {
    const struct site *site = owner->site;
    struct holding *holding = &owner->holdings[segment];
    bool stuck =
        holding_in_memory(holding) && copy_summary(site->storage, segment)->damaged &&
        site->ledger->segments[segment].committed.position < shipper_last(owner->shipper, segment).position &&
        shipper_quorum(owner->shipper, segment) == QUORUM_BEHIND && next_replica(owner, segment) != 0;
    if (!stuck || holding->wedged_since_ms == 0) holding->wedged_since_ms = stuck ? now_ms : 0;
    if (stuck && now_ms > holding->wedged_since_ms + WEDGED_AFTER_MS) owner->wedged = true;
}

void placement_review(struct owner *owner) {
    uint64_t now_ms = site_now_ms(owner->site);
    for (uint32_t i = 0; i < owner->site->ledger->segment_count; i++) {
        watch_for_wedge(owner, i, now_ms);
        pass_on_if_unable(owner, i);
    }
    replicas_review(owner);
    moves_review(owner);
}

/* placement.c: moves segments to where they are better off (rule R1), and replaces lost replicas (rule R2).
 */
#include "coordinator/owner/state.h"

#define FAILED_LOADS_MAX 3
#define WEDGED_AFTER_MS 1000
#define DRAINING_MAX 8
/* A lock holder may wait, through other nodes, for a transaction that the drain keeps out. */
#define DRAIN_MS 100
#define DRAIN_AGAIN_AFTER_MS 500

static void note_liveness(struct owner *owner, uint64_t now_ms) {
    const struct ledger *ledger = owner->site->ledger;
    while (owner->liveness.count < ledger->member_count) *VEC_PUSH(&owner->liveness) = (struct liveness){0};
    for (size_t i = 0; i < ledger->member_count; i++) {
        const struct ledger_member *member = &ledger->members[i];
        struct liveness *known = &owner->liveness.items[i];
        bool present = member_live(member) && site_reaches(owner->site, member->id);
        if (present && known->member == member->id && known->incarnation == member->incarnation) continue;
        *known = (struct liveness){member->id, member->incarnation, now_ms};
    }
}

/* Whether the member could own the segment, and has been back for long enough not to be flapping. */
static bool fit_to_own(const struct owner *owner, uint32_t segment, member_id id, uint64_t now_ms) {
    const struct site *site = owner->site;
    const struct ledger_member *member = ledger_member(site->ledger, id);
    if (id == site->self || !member_live(member) || member->successor != 0) return false;
    uint64_t since_ms = owner->liveness.items[member - site->ledger->members].since_ms;
    return now_ms > since_ms + site->tuning->return_after_ms &&
           shipper_has_room(owner->shipper, segment, id) && shipper_in_step(owner->shipper, segment, id);
}

static member_id choose_heir(const struct owner *owner, uint32_t segment, uint64_t now_ms) {
    const struct replica_set *replicas = &owner->site->ledger->segments[segment].replicas;
    size_t candidates = storage_has_room(owner->site->storage) ? 1 : replicas->count;
    for (size_t i = 0; i < candidates; i++) {
        if (fit_to_own(owner, segment, replicas->members[i], now_ms)) return replicas->members[i];
    }
    return 0;
}

/* Who should take this replica's place, or 0. */
static member_id successor_of(const struct ledger *ledger, const struct replica_set *replicas, member_id id) {
    const struct ledger_member *member = ledger_member(ledger, id);
    if (member != NULL) return replica_set_has(replicas, member->successor) ? 0 : member->successor;
    /* It was forgotten while the report that made it a replica was on its way. */
    for (size_t i = 0; i < ledger->member_count; i++) {
        member = &ledger->members[i];
        if (member_live(member) && member->successor == 0 && !replica_set_has(replicas, member->id))
            return member->id;
    }
    return 0;
}

/* Returns whether a change of replicas is on its way to the ledger. */
static bool replace_lost_replica(struct owner *owner, uint32_t segment) {
    const struct ledger *ledger = owner->site->ledger;
    const struct replica_set *replicas = &ledger->segments[segment].replicas;
    const struct replica_set *shipped = shipper_replicas(owner->shipper, segment);
    if (memcmp(replicas->members, shipped->members, replicas->count * sizeof *replicas->members) != 0)
        return true;
    for (size_t i = 0; i < replicas->count; i++) {
        member_id successor = successor_of(ledger, replicas, replicas->members[i]);
        if (successor == 0 || replicas->members[i] == owner->site->self) continue;
        shipper_set_learner(owner->shipper, segment, successor);
        return reporter_replace(owner->reporter, segment, replicas->members[i], successor);
    }
    shipper_set_learner(owner->shipper, segment, 0);
    return false;
}

static void release(struct owner *owner, uint32_t segment, member_id heir) {
    holding_move(owner, segment, HOLDING_RELEASED);
    reporter_add_item(owner->reporter,
                      &(struct report_item){.kind = ITEM_RELEASE, .segment = segment, .successor = heir});
    reporter_close(owner->reporter, (struct txn_id){0});
}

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
    release(owner, segment, heir);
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
    note_liveness(owner, now_ms);
    for (uint32_t i = 0; i < owner->site->ledger->segment_count; i++) {
        struct holding *holding = &owner->holdings[i];
        watch_for_wedge(owner, i, now_ms);
        pass_on_if_unable(owner, i);
        if (holding->state != HOLDING_READY || replace_lost_replica(owner, i)) continue;
        if (owner->draining == DRAINING_MAX || now_ms < holding->retry_ms) continue;
        holding->heir = choose_heir(owner, i, now_ms);
        if (holding->heir == 0) continue;
        holding->drain_until_ms = now_ms + DRAIN_MS;
        holding_move(owner, i, HOLDING_DRAINING);
    }
}

static bool drained(const struct owner *owner, uint32_t segment) {
    return !locks_segment_in_use(owner->locks, segment) &&
           owner->site->ledger->segments[segment].committed.position ==
               shipper_last(owner->shipper, segment).position;
}

void placement_run(struct owner *owner) {
    for (uint32_t i = 0; owner->draining > 0 && i < owner->site->ledger->segment_count; i++) {
        struct holding *holding = &owner->holdings[i];
        if (holding->state != HOLDING_DRAINING) continue;
        if (drained(owner, i)) {
            REACHED(owner->site->io, "an owner releases a segment");
            release(owner, i, holding->heir);
        } else if (site_now_ms(owner->site) >= holding->drain_until_ms) {
            REACHED(owner->site->io, "an owner gives up draining a busy segment");
            holding->retry_ms = holding->drain_until_ms + DRAIN_AGAIN_AFTER_MS;
            holding_move(owner, i, HOLDING_READY);
        }
    }
}

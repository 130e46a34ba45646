/* moves.c: gives segments that are being served to other owners (rule R1), with as short a pause as may be.
 *
 * A segment's requests wait from the start of its drain until its heir has recovered it. So segments go in
 * waves that an heir recovers quickly, or has preloaded, and a wave begins only a while after the one before
 * has arrived: a transaction over many segments then finds a moment in which none is moving. */
#include "coordinator/members/presence.h"
#include "coordinator/owner/visit.h"

#define WAVE_SEGMENTS 8
#define WAVE_PIECES 4 /* What the heirs must recover in one wave. A segment of half that is preloaded. */
#define PRELOADING_MAX 2
#define WAVE_GAP_MS 20
#define ARRIVAL_MS 1000 /* The longest that the next wave waits for an heir. */
/* A client may keep its locks while it thinks, and any lock holder may wait, through other nodes, for a
 * transaction that the drain keeps out. Commits, on the other hand, are worth waiting for. */
#define DRAIN_LOCKS_MS 40
#define DRAIN_COMMITS_MS 250
#define DRAIN_AGAIN_AFTER_MS 500

static void note_liveness(struct owner *owner, uint64_t now_ms) {
    const struct ledger *ledger = owner->site->ledger;
    while (owner->liveness.count < ledger->member_count) *VEC_PUSH(&owner->liveness) = (struct liveness){0};
    for (size_t i = 0; i < ledger->member_count; i++) {
        const struct ledger_member *member = &ledger->members[i];
        struct liveness *known = &owner->liveness.items[i];
        if (!presence_steady(owner->site, member) || known->member != member->id ||
            known->incarnation != member->incarnation)
            *known = (struct liveness){
                .member = member->id, .incarnation = member->incarnation, .since_ms = now_ms};
        known->owned = 0;
        for (uint32_t k = 0; k < ledger->segment_count; k++)
            known->owned += ledger->segments[k].owner == member->id;
    }
}

/* NULL unless the member could own the segment, and has been back for long enough not to be flapping. */
static struct liveness *fit_to_own(const struct owner *owner, uint32_t segment, member_id id,
                                   uint64_t now_ms) {
    const struct site *site = owner->site;
    const struct ledger_member *member = ledger_member(site->ledger, id);
    if (id == site->self || member == NULL || member->successor != 0 ||
        !replica_set_has(&site->ledger->segments[segment].replicas, id))
        return NULL;
    struct liveness *known = &owner->liveness.items[member - site->ledger->members];
    bool fit = now_ms > known->since_ms + (owner->handing_over ? 0 : site->tuning->return_after_ms) &&
               shipper_has_room(owner->shipper, segment, id) && shipper_in_step(owner->shipper, segment, id);
    return fit ? known : NULL;
}

/* The home; or, if the segment cannot stay here, the replica that owns the fewest, rather one that is to
 * stay. */
static struct liveness *choose_heir(const struct owner *owner, uint32_t segment, uint64_t now_ms) {
    const struct site *site = owner->site;
    struct replica_set goal = ledger_goal(site->ledger, segment);
    bool pressed = owner->handing_over || !storage_has_room(site->storage);
    struct liveness *heir = fit_to_own(owner, segment, goal.members[0], now_ms);
    if (heir != NULL || (!pressed && !replicas_await_other_owner(owner, segment))) return heir;
    const struct replica_set *replicas = &site->ledger->segments[segment].replicas;
    heir = fit_to_own(owner, segment, owner->holdings[segment].heir, now_ms);
    if (heir != NULL) return heir;
    size_t lowest = SIZE_MAX;
    for (size_t i = 0; i < replicas->count; i++) {
        struct liveness *other = fit_to_own(owner, segment, replicas->members[i], now_ms);
        if (other == NULL) continue;
        size_t rank = other->owned + (replica_set_has(&goal, other->member) ? 0 : LIMIT_SEGMENTS);
        if (rank < lowest) heir = other;
        lowest = min_u64(lowest, rank);
    }
    return heir;
}

void moves_drain(struct owner *owner, uint32_t segment, member_id heir, uint64_t now_ms) {
    shipper_set_learner(owner->shipper, segment, 0);
    owner->holdings[segment].heir = heir;
    owner->holdings[segment].drain_began_ms = now_ms;
    holding_move(owner, segment, HOLDING_DRAINING);
}

static void begin_wave(struct owner *owner, uint64_t now_ms) {
    const struct site *site = owner->site;
    uint64_t wave_bytes = 0, most_bytes = WAVE_PIECES * site->tuning->piece_bytes;
    size_t preloading = 0;
    for (uint32_t i = 0; i < site->ledger->segment_count && owner->draining < WAVE_SEGMENTS; i++) {
        struct holding *holding = &owner->holdings[i];
        if (holding->state != HOLDING_READY || now_ms < holding->retry_ms || replicas_changing(owner, i))
            continue;
        struct liveness *heir = choose_heir(owner, i, now_ms);
        if (heir == NULL) continue;
        const struct copy_summary *copy = copy_summary(site->storage, i);
        uint64_t bytes = copy->image_bytes + copy->log_bytes;
        if (bytes > most_bytes / 2) {
            if (preloading == PRELOADING_MAX) continue;
            if (preload_pursue(owner, i, heir->member, now_ms)) {
                heir->owned++;
                preloading++;
                continue;
            }
            /* Dropping it holds up this loop, too. */
            if (holding->forewarning.done) bytes /= 8;
        }
        if (owner->draining > 0 && wave_bytes + bytes > most_bytes) continue;
        heir->owned++;
        wave_bytes += bytes;
        moves_drain(owner, i, heir->member, now_ms);
    }
}

void moves_review(struct owner *owner) {
    uint64_t now_ms = site_now_ms(owner->site);
    note_liveness(owner, now_ms);
    if (owner->draining > 0 || now_ms < owner->next_wave_ms) return;
    owner->departures.count = 0;
    begin_wave(owner, now_ms);
}

void moves_release(struct owner *owner, uint32_t segment, member_id heir) {
    holding_move(owner, segment, HOLDING_RELEASED);
    reporter_add_item(owner->reporter,
                      &(struct report_item){.kind = ITEM_RELEASE, .segment = segment, .successor = heir});
    reporter_close(owner->reporter, (struct txn_id){0});
}

void owner_on_shipped(struct owner *owner, uint32_t segment) {
    for (size_t i = 0; i < owner->departures.count; i++) {
        if (owner->departures.items[i] != segment) continue;
        owner->departures.items[i] = owner->departures.items[--owner->departures.count];
        if (owner->departures.count == 0) owner->next_wave_ms = site_now_ms(owner->site) + WAVE_GAP_MS;
        return;
    }
}

static bool drained(const struct owner *owner, uint32_t segment) {
    return !locks_segment_in_use(owner->locks, segment) &&
           owner->site->ledger->segments[segment].committed.position ==
               shipper_last(owner->shipper, segment).position;
}

static bool locks_may_stay(const struct owner *owner, uint32_t segment) {
    if (!locks_segment_in_use(owner->locks, segment)) return false;
    LIST_EACH(link, &owner->visits) {
        if (CONTAINER_OF(link, struct visit, link)->state == VISIT_IDLE) return true;
    }
    return false;
}

void moves_run(struct owner *owner) {
    for (uint32_t i = 0; owner->draining > 0 && i < owner->site->ledger->segment_count; i++) {
        struct holding *holding = &owner->holdings[i];
        if (holding->state != HOLDING_DRAINING) continue;
        uint64_t now_ms = site_now_ms(owner->site), spent_ms = now_ms - holding->drain_began_ms;
        if (drained(owner, i)) {
            REACHED(owner->site->io, "an owner releases a segment");
            *VEC_PUSH(&owner->departures) = i;
            owner->next_wave_ms = now_ms + ARRIVAL_MS;
            moves_release(owner, i, holding->heir);
        } else if (spent_ms >= DRAIN_COMMITS_MS || (spent_ms >= DRAIN_LOCKS_MS && locks_may_stay(owner, i))) {
            REACHED(owner->site->io, "an owner gives up draining a busy segment");
            holding->retry_ms = now_ms + DRAIN_AGAIN_AFTER_MS;
            holding->heir = 0;
            owner->next_wave_ms = max_u64(owner->next_wave_ms, now_ms + WAVE_GAP_MS);
            holding_move(owner, i, HOLDING_READY);
        }
    }
}

void owner_hand_over(struct owner *owner) {
    owner->handing_over = true;
}

size_t owner_held(const struct owner *owner) {
    size_t held = 0;
    for (uint32_t i = 0; i < owner->site->ledger->segment_count; i++) {
        const struct holding *holding = &owner->holdings[i];
        held += holding_in_memory(holding) || holding->state == HOLDING_LOADING ||
                holding->state == HOLDING_RELEASED;
    }
    return held;
}

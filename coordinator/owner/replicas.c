/* replicas.c: brings each segment's replicas to the ledger's goal, one change at a time (rule R2).
 *
 * A new replica is first a learner, which is shipped to and not counted. Few learn at once, and the next
 * begins only when the bytes of those before it are paid for at the rate for moves. */
#include "coordinator/members/presence.h"
#include "coordinator/owner/state.h"

#define LEARNERS_MAX 4
#define RATE_CREDIT_US 50000 /* Reviews come now and then, and the time in between is not lost. */

struct change {
    member_id incoming,
        outgoing; /* With one of them 0 the set shrinks or grows. With both, nothing can be done. */
};

static bool up(const struct site *site, member_id id) {
    return presence_steady(site, ledger_member(site->ledger, id));
}

/* Rather one that is down. Never the owner, which has to hand the segment on first. */
static member_id choose_outgoing(const struct site *site, const struct replica_set *replicas,
                                 const struct replica_set *goal) {
    member_id chosen = 0;
    for (size_t i = 0; i < replicas->count; i++) {
        member_id id = replicas->members[i];
        if (id != site->self && !replica_set_has(goal, id) && (chosen == 0 || !up(site, id))) chosen = id;
    }
    return chosen;
}

static struct change next_change(const struct owner *owner, uint32_t segment) {
    const struct site *site = owner->site;
    const struct replica_set *replicas = &site->ledger->segments[segment].replicas;
    struct replica_set goal = ledger_goal(site->ledger, segment);
    member_id outgoing = choose_outgoing(site, replicas, &goal), incoming = 0;
    bool lacking = false;
    for (size_t i = 0; i < goal.count; i++) {
        member_id id = goal.members[i];
        if (replica_set_has(replicas, id)) continue;
        lacking = true;
        if (up(site, id) && (incoming == 0 || id == shipper_learner(owner->shipper, segment))) incoming = id;
    }
    if (!lacking) return (struct change){.outgoing = replicas->count > LEDGER_SHARES_MIN ? outgoing : 0};
    if (replicas->count < goal.count) return (struct change){.incoming = incoming};
    return incoming != 0 && outgoing != 0 ? (struct change){incoming, outgoing} : (struct change){0};
}

bool replicas_await_other_owner(const struct owner *owner, uint32_t segment) {
    const struct site *site = owner->site;
    const struct replica_set *replicas = &site->ledger->segments[segment].replicas;
    struct replica_set goal = ledger_goal(site->ledger, segment);
    return !replica_set_has(&goal, site->self) && replicas->count >= goal.count &&
           choose_outgoing(site, replicas, &goal) == 0;
}

bool replicas_changing(const struct owner *owner, uint32_t segment) {
    return holding_in_memory(&owner->holdings[segment]) &&
           !replica_set_equal(shipper_replicas(owner->shipper, segment),
                              &owner->site->ledger->segments[segment].replicas);
}

/* One whose disk is full must not keep the others waiting. */
static bool learning(const struct owner *owner, uint32_t segment) {
    member_id learner = shipper_learner(owner->shipper, segment);
    return learner != 0 && shipper_has_room(owner->shipper, segment, learner);
}

static bool pay_for_copy(struct owner *owner, uint32_t segment, uint64_t now_us) {
    if (now_us < owner->copies_paid_us) return false;
    const struct copy_summary *copy = copy_summary(owner->site->storage, segment);
    owner->copies_paid_us =
        max_u64(owner->copies_paid_us, now_us - min_u64(now_us, RATE_CREDIT_US)) +
        (copy->image_bytes + copy->log_bytes) * 1000000 / owner->site->tuning->move_bytes_per_second;
    return true;
}

static void try_change(struct owner *owner, uint32_t segment) {
    struct change change = next_change(owner, segment);
    member_id learner = shipper_learner(owner->shipper, segment) == change.incoming ? change.incoming : 0;
    shipper_set_learner(owner->shipper, segment, learner);
    if (learner != change.incoming || (change.incoming == 0 && change.outgoing == 0)) return;
    if (!reporter_replace(owner->reporter, segment, change.outgoing, change.incoming)) return;
    if (change.incoming == 0) REACHED(owner->site->io, "a set of replicas shrinks");
    if (change.outgoing == 0) REACHED(owner->site->io, "a set of replicas grows");
}

void replicas_review(struct owner *owner) {
    const struct site *site = owner->site;
    size_t learners = 0;
    bool settled = true;
    for (uint32_t i = 0; i < site->ledger->segment_count; i++) {
        if (replicas_changing(owner, i)) {
            settled = false;
        } else if (owner->holdings[i].state == HOLDING_READY) {
            try_change(owner, i);
        }
        learners += learning(owner, i);
    }
    if (settled) owner->settled_index = site_raft(site).applied_index;

    uint64_t now_us = site_now_ms(site) * 1000;
    for (uint32_t i = 0; i < site->ledger->segment_count && learners < LEARNERS_MAX && !owner->handing_over;
         i++) {
        if (owner->holdings[i].state != HOLDING_READY || shipper_learner(owner->shipper, i) != 0 ||
            replicas_changing(owner, i))
            continue;
        member_id incoming = next_change(owner, i).incoming;
        if (incoming == 0) continue;
        if (!pay_for_copy(owner, i, now_us)) return;
        shipper_set_learner(owner->shipper, i, incoming);
        learners++;
    }
}

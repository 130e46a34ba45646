#include "replication/shipment.h"

#include "base/check.h"

#define SILENT_ROUNDS_MAX 8

struct follower *shipment_follower(const struct shipment *shipment, member_id member) {
    for (size_t i = 0; shipment->started && i <= shipment->replicas.count; i++) {
        if (shipment->followers[i].member == member) return (struct follower *)&shipment->followers[i];
    }
    return NULL;
}

bool shipment_has_in_history(const struct shipment *shipment, struct log_id id) {
    return log_id_equal(id, shipment->base) ||
           (id.epoch == shipment->epoch && id.position <= shipment->last.position);
}

void shipment_take_ack(struct shipment *shipment, const struct replication_context *context, member_id from,
                       const struct ack *ack) {
    struct follower *follower = shipment_follower(shipment, from);
    if (follower == NULL) return;
    follower->low_on_space = ack->low_on_space;
    follower->silent_rounds = 0;
    if (!ack->holds) {
        /* It may have emptied a damaged copy, so nothing that it said before counts. */
        follower->in_step = false;
        follower->position = 0;
    } else if (shipment_has_in_history(shipment, ack->last)) {
        follower->in_step = true;
        follower->position = ack->last.position;
    } else {
        REACHED(context->io, "owner ignores an acknowledgement of another owner's record");
    }
}

bool shipment_review(struct shipment *shipment, const struct replication_context *context) {
    bool worth = false;
    for (size_t i = 0; i <= shipment->replicas.count; i++) {
        struct follower *follower = &shipment->followers[i];
        if (follower->member == 0 || follower->member == context->self) continue;
        if (!peers_reachable(context->peers, follower->member)) {
            follower->in_step = follower->low_on_space = false;
        } else if (!follower->in_step || follower->low_on_space ||
                   follower->position < shipment->last.position) {
            worth = true;
            if (++follower->silent_rounds == SILENT_ROUNDS_MAX) follower->in_step = false;
        }
    }
    return worth;
}

static bool is_quorum(const struct shipment *shipment, size_t count) {
    return 2 * count > shipment->replicas.count;
}

static bool stays(const struct shipment *shipment, const struct follower *follower) {
    return follower->member != 0 && follower->member != shipment->leaving;
}

static bool new_quorum_holds(const struct shipment *shipment, uint64_t position) {
    size_t count = 0, holding = 0;
    for (size_t i = 0; i <= shipment->replicas.count; i++) {
        const struct follower *follower = &shipment->followers[i];
        count += stays(shipment, follower);
        holding += stays(shipment, follower) && follower->position >= position;
    }
    return 2 * holding > count;
}

static bool new_quorum_keeps_up(const struct shipment *shipment) {
    size_t count = 0, able = 0;
    for (size_t i = 0; i <= shipment->replicas.count; i++) {
        const struct follower *follower = &shipment->followers[i];
        count += stays(shipment, follower);
        able += stays(shipment, follower) && follower->in_step && !follower->low_on_space;
    }
    return 2 * able > count;
}

bool shipment_durable(const struct shipment *shipment, uint64_t position) {
    size_t holding = 0;
    for (size_t i = 0; i < shipment->replicas.count; i++)
        holding += shipment->followers[i].position >= position;
    return is_quorum(shipment, holding) && (!shipment->joint || new_quorum_holds(shipment, position));
}

bool shipment_promote(struct shipment *shipment, const struct replication_context *context, member_id leaving,
                      uint64_t position) {
    const struct follower *learner = &shipment->followers[shipment->replicas.count];
    shipment->leaving = leaving;
    shipment->joint = false;
    if (learner->member != 0 && !learner->in_step) return false;
    if (!new_quorum_holds(shipment, position)) {
        shipment->joint = new_quorum_keeps_up(shipment);
        if (shipment->joint) REACHED(context->io, "reports wait for a new set of replicas");
        return false;
    }

    struct follower next[LIMIT_REPLICAS + 1] = {0};
    size_t count = 0;
    for (size_t i = 0; i <= shipment->replicas.count; i++) {
        if (stays(shipment, &shipment->followers[i])) next[count++] = shipment->followers[i];
    }
    ASSERT(count <= LIMIT_REPLICAS, "a full set does not grow");
    memcpy(shipment->followers, next, sizeof next);
    shipment->replicas = (struct replica_set){.count = count};
    for (size_t i = 0; i < count; i++) shipment->replicas.members[i] = next[i].member;
    return true;
}

static bool quorum_lacks_space(const struct shipment *shipment) {
    size_t roomy = 0;
    for (size_t i = 0; i < shipment->replicas.count; i++) roomy += !shipment->followers[i].low_on_space;
    return !is_quorum(shipment, roomy);
}

bool shipment_needs_full_replicas(const struct shipment *shipment) {
    size_t usable = 0, full = 0;
    for (size_t i = 0; i < shipment->replicas.count; i++) {
        usable += shipment->followers[i].in_step && !shipment->followers[i].low_on_space;
        full += shipment->followers[i].low_on_space;
    }
    return full > 0 && !is_quorum(shipment, usable);
}

/* Whether the replicas that are up and have space will make a quorum, once they have caught up. */
static bool can_spare_full_replicas(const struct shipment *shipment,
                                    const struct replication_context *context) {
    size_t hopeful = 0;
    for (size_t i = 0; i < shipment->replicas.count; i++) {
        const struct follower *follower = &shipment->followers[i];
        hopeful += !follower->low_on_space &&
                   (follower->member == context->self || peers_reachable(context->peers, follower->member));
    }
    return is_quorum(shipment, hopeful);
}

enum quorum_state shipment_quorum(const struct shipment *shipment,
                                  const struct replication_context *context) {
    size_t in_step = 0;
    for (size_t i = 0; i < shipment->replicas.count; i++) in_step += shipment->followers[i].in_step;
    if (!is_quorum(shipment, in_step)) return quorum_lacks_space(shipment) ? QUORUM_FULL : QUORUM_BEHIND;
    if (!shipment_needs_full_replicas(shipment)) return QUORUM_READY;
    return can_spare_full_replicas(shipment, context) ? QUORUM_BEHIND : QUORUM_FULL;
}

const struct follower *shipment_sufficient_follower(const struct shipment *shipment,
                                                    const struct replication_context *context,
                                                    member_id partner) {
    if (shipment->joint || !is_quorum(shipment, 2)) return NULL;
    const struct follower *best = NULL;
    for (size_t i = 0; i < shipment->replicas.count; i++) {
        const struct follower *follower = &shipment->followers[i];
        if (!follower->in_step || follower->low_on_space) return NULL;
        if (follower->member != context->self && (best == NULL || follower->member == partner))
            best = follower;
    }
    return best;
}

/* S1. A follower's `position` is one that it acknowledged in this owner's own history: in its epoch, or the
 *     committed record that it started from.
 * S2. Followers 0 to replicas.count - 1 are the replicas, in order; the one after them is the learner.
 * S3. With the owner one follower makes a quorum, so only that one is sent records at once. The other gets
 *     them at the next tick, many in one flush. When a record takes a whole tick, all get them at once.
 * S4. While a change of replicas waits for a quorum of the new set, a record needs one of each set. Otherwise
 *     faster replicas would keep a busy segment's reports ahead of the new set for ever. */
#include "replication/shipper.h"

#include "base/check.h"
#include "base/ring.h"
#include "replication/outbox.h"
#include "replication/shipping_wire.h"

#define PROBE_INTERVAL_MS 100
#define HURRY_MS 200
#define EAGER_TICKS 10
#define SILENT_ROUNDS_MAX 8
#define PROBES_PER_FULL_ROUND 10 /* Then even followers in step are asked, so that damage is heard of. */

struct follower {
    member_id member;
    uint64_t position;
    bool in_step, low_on_space;
    uint8_t silent_rounds; /* Of probes, while it has owed an acknowledgement. */
};

struct shipment {
    bool started, queued;
    uint64_t epoch;
    struct log_id base, last;
    struct log_id before_pending;
    struct buf pending; /* This turn's frames. */
    struct replica_set replicas;
    struct follower followers[LIMIT_REPLICAS + 1];
    bool joint;        /* S4 */
    member_id leaving; /* Of the new set, which is the other followers. */
};

struct own_ack {
    uint64_t ticket;
    uint32_t segment;
    struct log_id last;
};

struct place {
    uint32_t segment;
    struct log_id id;
};

struct shipper {
    const struct replication_context *context;
    bool lone;
    struct shipment *shipments;
    VEC(uint32_t) queued; /* Segments with something to send this turn. */
    RING(struct own_ack) own_acks;
    struct outbox outbox;
    uint64_t next_probe_ms, probe_round;
    unsigned eager_ticks;                /* Left since a segment was last started. */
    struct place latest, latest_at_tick; /* Of the records appended. */
    uint64_t hurry_until_ms;             /* 0 unless S3 is suspended. */
};

struct shipper *shipper_new(const struct replication_context *context, bool lone) {
    struct shipper *shipper = NEW(struct shipper);
    shipper->context = context;
    shipper->lone = lone;
    shipper->shipments = mem_zalloc(context->segment_count * sizeof *shipper->shipments);
    return shipper;
}

void shipper_free(struct shipper *shipper) {
    for (uint32_t i = 0; i < shipper->context->segment_count; i++) buf_free(&shipper->shipments[i].pending);
    free(shipper->shipments);
    free(shipper->queued.items);
    free(shipper->own_acks.items);
    outbox_free(&shipper->outbox);
    free(shipper);
}

static void queue(struct shipper *shipper, uint32_t segment) {
    struct shipment *shipment = &shipper->shipments[segment];
    if (shipment->queued || shipper->lone) return;
    shipment->queued = true;
    *VEC_PUSH(&shipper->queued) = segment;
}

static struct follower *follower_of(const struct shipment *shipment, member_id member) {
    for (size_t i = 0; shipment->started && i <= shipment->replicas.count; i++) {
        if (shipment->followers[i].member == member) return (struct follower *)&shipment->followers[i];
    }
    return NULL;
}

void shipper_start(struct shipper *shipper, uint32_t segment, uint64_t epoch, struct log_id committed,
                   const struct replica_set *replicas) {
    struct shipment *shipment = &shipper->shipments[segment];
    ASSERT(!shipment->started && epoch > committed.epoch, "each owner has an epoch of its own");
    *shipment = (struct shipment){.started = true,
                                  .queued = shipment->queued,
                                  .epoch = epoch,
                                  .base = committed,
                                  .last = committed,
                                  .before_pending = committed,
                                  .replicas = *replicas};
    for (size_t i = 0; i < replicas->count; i++) {
        shipment->followers[i].member = replicas->members[i];
        shipment->followers[i].in_step = replicas->members[i] == shipper->context->self;
    }
    queue(shipper, segment);
    shipper->eager_ticks = EAGER_TICKS;
}

void shipper_stop(struct shipper *shipper, uint32_t segment) {
    shipper->shipments[segment].started = false;
    buf_free(&shipper->shipments[segment].pending);
    outbox_hurry(&shipper->outbox);
}

bool shipper_started(const struct shipper *shipper, uint32_t segment) {
    return shipper->shipments[segment].started;
}

uint64_t shipper_append(struct shipper *shipper, uint32_t segment, enum record_kind kind, struct txn_id txn,
                        struct slice redo) {
    struct shipment *shipment = &shipper->shipments[segment];
    ASSERT(shipment->started, "only a recovered segment is written");
    shipment->last = (struct log_id){shipment->epoch, shipment->last.position + 1};
    struct record record = {.kind = kind, .id = shipment->last, .txn = txn, .redo = redo};
    struct slice frame = copy_append_own(shipper->context->storage, segment, &record);
    if (!shipper->lone) buf_add_slice(&shipment->pending, frame);
    queue(shipper, segment);
    shipper->latest = (struct place){segment, shipment->last};
    return shipment->last.position;
}

struct log_id shipper_last(const struct shipper *shipper, uint32_t segment) {
    return shipper->shipments[segment].last;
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

bool shipper_durable(const struct shipper *shipper, uint32_t segment, uint64_t position) {
    const struct shipment *shipment = &shipper->shipments[segment];
    size_t holding = 0;
    for (size_t i = 0; i < shipment->replicas.count; i++)
        holding += shipment->followers[i].position >= position;
    return shipper->lone ||
           (is_quorum(shipment, holding) && (!shipment->joint || new_quorum_holds(shipment, position)));
}

static bool quorum_lacks_space(const struct shipment *shipment) {
    size_t roomy = 0;
    for (size_t i = 0; i < shipment->replicas.count; i++) roomy += !shipment->followers[i].low_on_space;
    return !is_quorum(shipment, roomy);
}

/* Whether those that are in step and have space fall short of a quorum, and one without space could help. */
static bool needs_full_replicas(const struct shipment *shipment) {
    size_t usable = 0, full = 0;
    for (size_t i = 0; i < shipment->replicas.count; i++) {
        usable += shipment->followers[i].in_step && !shipment->followers[i].low_on_space;
        full += shipment->followers[i].low_on_space;
    }
    return full > 0 && !is_quorum(shipment, usable);
}

/* Whether the replicas that are up and have space will make a quorum, once they have caught up. */
static bool can_spare_full_replicas(const struct shipper *shipper, const struct shipment *shipment) {
    size_t hopeful = 0;
    for (size_t i = 0; i < shipment->replicas.count; i++) {
        const struct follower *follower = &shipment->followers[i];
        hopeful += !follower->low_on_space && (follower->member == shipper->context->self ||
                                               peers_reachable(shipper->context->peers, follower->member));
    }
    return is_quorum(shipment, hopeful);
}

enum quorum_state shipper_quorum(const struct shipper *shipper, uint32_t segment) {
    const struct shipment *shipment = &shipper->shipments[segment];
    size_t in_step = 0;
    for (size_t i = 0; i < shipment->replicas.count; i++) in_step += shipment->followers[i].in_step;
    if (!is_quorum(shipment, in_step)) return quorum_lacks_space(shipment) ? QUORUM_FULL : QUORUM_BEHIND;
    if (!needs_full_replicas(shipment)) return QUORUM_READY;
    return can_spare_full_replicas(shipper, shipment) ? QUORUM_BEHIND : QUORUM_FULL;
}

bool shipper_in_step(const struct shipper *shipper, uint32_t segment, member_id member) {
    const struct follower *follower = follower_of(&shipper->shipments[segment], member);
    return follower != NULL && follower->in_step;
}

bool shipper_all_in_step(const struct shipper *shipper, uint32_t segment) {
    const struct shipment *shipment = &shipper->shipments[segment];
    for (size_t i = 0; i < shipment->replicas.count; i++) {
        if (!shipment->followers[i].in_step || shipment->followers[i].low_on_space) return false;
    }
    return shipment->started;
}

bool shipper_has_room(const struct shipper *shipper, uint32_t segment, member_id member) {
    const struct follower *follower = follower_of(&shipper->shipments[segment], member);
    return follower != NULL && !follower->low_on_space;
}

const struct replica_set *shipper_replicas(const struct shipper *shipper, uint32_t segment) {
    return &shipper->shipments[segment].replicas;
}

struct replica_lag shipper_lag(const struct shipper *shipper, member_id member) {
    struct replica_lag lag = {0};
    for (uint32_t i = 0; i < shipper->context->segment_count; i++) {
        const struct shipment *shipment = &shipper->shipments[i];
        const struct follower *follower = follower_of(shipment, member);
        if (follower == NULL) continue;
        lag.records += shipment->last.position - max_u64(follower->position, shipment->base.position);
        lag.segments += !follower->in_step;
    }
    return lag;
}

member_id shipper_learner(const struct shipper *shipper, uint32_t segment) {
    const struct shipment *shipment = &shipper->shipments[segment];
    return shipment->started ? shipment->followers[shipment->replicas.count].member : 0;
}

void shipper_set_learner(struct shipper *shipper, uint32_t segment, member_id learner) {
    struct shipment *shipment = &shipper->shipments[segment];
    struct follower *follower = &shipment->followers[shipment->replicas.count];
    shipment->joint = false;
    if (follower->member == learner) return;
    *follower = (struct follower){.member = learner};
    queue(shipper, segment);
}

bool shipper_promote(struct shipper *shipper, uint32_t segment, member_id leaving, uint64_t position) {
    struct shipment *shipment = &shipper->shipments[segment];
    const struct follower *learner = &shipment->followers[shipment->replicas.count];
    shipment->leaving = leaving;
    shipment->joint = false;
    if (learner->member != 0 && !learner->in_step) return false;
    if (!new_quorum_holds(shipment, position)) {
        shipment->joint = new_quorum_keeps_up(shipment);
        if (shipment->joint) REACHED(shipper->context->io, "reports wait for a new set of replicas");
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

void shipper_announce(struct shipper *shipper, uint32_t segment) {
    queue(shipper, segment);
}

static bool in_history(const struct shipment *shipment, struct log_id id) {
    return log_id_equal(id, shipment->base) ||
           (id.epoch == shipment->epoch && id.position <= shipment->last.position);
}

static void take_ack(struct shipper *shipper, member_id from, const struct ack *ack) {
    const struct shipment *shipment = &shipper->shipments[ack->segment];
    struct follower *follower = follower_of(shipment, from);
    if (follower == NULL) return;
    follower->low_on_space = ack->low_on_space;
    follower->silent_rounds = 0;
    if (!ack->holds) {
        /* It may have emptied a damaged copy, so nothing that it said before counts. */
        follower->in_step = false;
        follower->position = 0;
    } else if (in_history(shipment, ack->last)) {
        follower->in_step = true;
        follower->position = ack->last.position;
    } else {
        REACHED(shipper->context->io, "owner ignores an acknowledgement of another owner's record");
    }
}

int shipper_receive_acks(struct shipper *shipper, member_id from, struct slice body, struct err *err) {
    struct unpacker in = unpacker_of(body);
    while (unpack_more(&in)) {
        struct ack ack = ack_decode(&in, shipper->context->segment_count);
        if (!in.failed) take_ack(shipper, from, &ack);
    }
    return in.failed ? err_set(err, ERR_CORRUPT, "malformed acknowledgement") : 0;
}

void shipper_on_route(struct shipper *shipper, member_id member) {
    for (uint32_t i = 0; i < shipper->context->segment_count; i++) {
        if (follower_of(&shipper->shipments[i], member) != NULL) queue(shipper, i);
    }
}

/* Returns whether any follower is worth a probe. */
static bool review_followers(const struct shipper *shipper, struct shipment *shipment) {
    bool worth = false;
    for (size_t i = 0; i <= shipment->replicas.count; i++) {
        struct follower *follower = &shipment->followers[i];
        if (follower->member == 0 || follower->member == shipper->context->self) continue;
        if (!peers_reachable(shipper->context->peers, follower->member)) {
            follower->in_step = follower->low_on_space = false;
        } else if (!follower->in_step || follower->low_on_space ||
                   follower->position < shipment->last.position) {
            worth = true;
            if (++follower->silent_rounds == SILENT_ROUNDS_MAX) follower->in_step = false;
        }
    }
    return worth;
}

static void review_pace(struct shipper *shipper, uint64_t now_ms) {
    struct place awaited = shipper->latest_at_tick;
    const struct shipment *shipment = &shipper->shipments[awaited.segment];
    if (shipment->started && shipment->epoch == awaited.id.epoch &&
        !shipper_durable(shipper, awaited.segment, awaited.id.position)) {
        shipper->hurry_until_ms = now_ms + HURRY_MS;
    }
    if (now_ms >= shipper->hurry_until_ms) shipper->hurry_until_ms = 0;
    shipper->latest_at_tick = shipper->latest;
    outbox_hurry(&shipper->outbox);
}

/* A replica ignores a new owner until its own ledger shows it, and writes should not wait for the next probe.
 */
static void greet_again(struct shipper *shipper) {
    shipper->eager_ticks--;
    for (uint32_t i = 0; i < shipper->context->segment_count; i++) {
        if (shipper->shipments[i].started && shipper_quorum(shipper, i) == QUORUM_BEHIND) queue(shipper, i);
    }
}

void shipper_tick(struct shipper *shipper) {
    struct io *io = shipper->context->io;
    uint64_t now_ms = io->now_ms(io);
    if (shipper->lone) return;
    review_pace(shipper, now_ms);
    if (shipper->eager_ticks > 0) greet_again(shipper);
    if (now_ms < shipper->next_probe_ms) return;
    shipper->next_probe_ms = now_ms + PROBE_INTERVAL_MS;
    bool everyone = ++shipper->probe_round % PROBES_PER_FULL_ROUND == 0;
    for (uint32_t i = 0; i < shipper->context->segment_count; i++) {
        struct shipment *shipment = &shipper->shipments[i];
        if (shipment->started && (review_followers(shipper, shipment) || everyone)) queue(shipper, i);
    }
}

void shipper_poll(struct shipper *shipper) {
    uint64_t durable = storage_durable(shipper->context->storage);
    for (; shipper->own_acks.count > 0; RING_POP(&shipper->own_acks)) {
        const struct own_ack *ack = RING_AT(&shipper->own_acks, 0);
        if (ack->ticket > durable) break;
        const struct shipment *shipment = &shipper->shipments[ack->segment];
        struct follower *self = follower_of(shipment, shipper->context->self);
        if (self != NULL && in_history(shipment, ack->last)) self->position = ack->last.position;
    }
}

/* The one follower that has to get new records at once (S3), or NULL if all do. */
static const struct follower *sufficient_follower(const struct shipper *shipper,
                                                  const struct shipment *shipment, member_id partner) {
    if (shipper->hurry_until_ms != 0 || shipment->joint || shipment->pending.len == 0 ||
        !is_quorum(shipment, 2))
        return NULL;
    const struct follower *best = NULL;
    for (size_t i = 0; i < shipment->replicas.count; i++) {
        const struct follower *follower = &shipment->followers[i];
        if (!follower->in_step || follower->low_on_space) return NULL;
        if (follower->member != shipper->context->self && (best == NULL || follower->member == partner))
            best = follower;
    }
    return best;
}

static void ship(struct shipper *shipper, uint32_t segment, member_id partner) {
    const struct replication_context *context = shipper->context;
    struct shipment *shipment = &shipper->shipments[segment];
    struct append append = {.segment = segment,
                            .epoch = shipment->epoch,
                            .indispensable = needs_full_replicas(shipment),
                            .image_position = copy_summary(context->storage, segment)->image.position,
                            .previous = shipment->before_pending,
                            .frames = buf_slice(&shipment->pending)};
    const struct follower *sufficient = sufficient_follower(shipper, shipment, partner);
    for (size_t i = 0; i <= shipment->replicas.count; i++) {
        struct follower *follower = &shipment->followers[i];
        if (follower->member == 0) continue;
        if (follower->member == context->self) {
            if (follower->position == shipment->last.position) continue;
            *RING_PUSH(&shipper->own_acks) =
                (struct own_ack){storage_ticket(context->storage), segment, shipment->last};
            continue;
        }
        struct buf *out = (sufficient == NULL || sufficient == follower ? outbox_for : outbox_for_later)(
            &shipper->outbox, follower->member);
        if (peers_backlog(context->peers, follower->member, LANE_LOG) + out->len <= context->backlog_bytes) {
            append_encode(out, &append);
        } else if (append.frames.len > 0) {
            REACHED(context->io, "owner skips records for a slow replica");
            follower->in_step = false;
        }
    }
    shipment->before_pending = shipment->last;
    buf_clear(&shipment->pending);
}

void shipper_flush(struct shipper *shipper, member_id partner) {
    for (size_t i = 0; i < shipper->queued.count; i++) {
        struct shipment *shipment = &shipper->shipments[shipper->queued.items[i]];
        shipment->queued = false;
        if (shipment->started) ship(shipper, shipper->queued.items[i], partner);
    }
    shipper->queued.count = 0;
    outbox_send(&shipper->outbox, shipper->context->peers, LANE_LOG, MESSAGE_APPEND);
}

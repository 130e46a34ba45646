/* With the owner one follower makes a quorum, so only that one is sent records at once. The other gets them
 * at the next tick, many in one flush. When a record takes a whole tick, all get them at once for a while. */
#include "replication/shipper.h"

#include "base/check.h"
#include "base/ring.h"
#include "replication/outbox.h"
#include "replication/shipment.h"

#define PROBE_INTERVAL_MS 100
#define HURRY_MS 200
#define EAGER_TICKS 10
#define PROBES_PER_FULL_ROUND 10 /* Then even followers in step are asked, so that damage is heard of. */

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
    uint64_t hurry_until_ms;             /* 0 unless all followers get records at once. */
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

bool shipper_durable(const struct shipper *shipper, uint32_t segment, uint64_t position) {
    return shipper->lone || shipment_durable(&shipper->shipments[segment], position);
}

enum quorum_state shipper_quorum(const struct shipper *shipper, uint32_t segment) {
    return shipment_quorum(&shipper->shipments[segment], shipper->context);
}

bool shipper_in_step(const struct shipper *shipper, uint32_t segment, member_id member) {
    const struct follower *follower = shipment_follower(&shipper->shipments[segment], member);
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
    const struct follower *follower = shipment_follower(&shipper->shipments[segment], member);
    return follower != NULL && !follower->low_on_space;
}

const struct replica_set *shipper_replicas(const struct shipper *shipper, uint32_t segment) {
    return &shipper->shipments[segment].replicas;
}

struct replica_lag shipper_lag(const struct shipper *shipper, member_id member) {
    struct replica_lag lag = {0};
    for (uint32_t i = 0; i < shipper->context->segment_count; i++) {
        const struct shipment *shipment = &shipper->shipments[i];
        const struct follower *follower = shipment_follower(shipment, member);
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
    return shipment_promote(&shipper->shipments[segment], shipper->context, leaving, position);
}

void shipper_announce(struct shipper *shipper, uint32_t segment) {
    queue(shipper, segment);
}

int shipper_receive_acks(struct shipper *shipper, member_id from, struct slice body, struct err *err) {
    struct unpacker in = unpacker_of(body);
    while (unpack_more(&in)) {
        struct ack ack = ack_decode(&in, shipper->context->segment_count);
        if (!in.failed) shipment_take_ack(&shipper->shipments[ack.segment], shipper->context, from, &ack);
    }
    return in.failed ? err_set(err, ERR_CORRUPT, "malformed acknowledgement") : 0;
}

void shipper_on_route(struct shipper *shipper, member_id member) {
    for (uint32_t i = 0; i < shipper->context->segment_count; i++) {
        if (shipment_follower(&shipper->shipments[i], member) != NULL) queue(shipper, i);
    }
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
        if (shipment->started && (shipment_review(shipment, shipper->context) || everyone)) queue(shipper, i);
    }
}

void shipper_poll(struct shipper *shipper) {
    uint64_t durable = storage_durable(shipper->context->storage);
    for (; shipper->own_acks.count > 0; RING_POP(&shipper->own_acks)) {
        const struct own_ack *ack = RING_AT(&shipper->own_acks, 0);
        if (ack->ticket > durable) break;
        const struct shipment *shipment = &shipper->shipments[ack->segment];
        struct follower *self = shipment_follower(shipment, shipper->context->self);
        if (self != NULL && shipment_has_in_history(shipment, ack->last)) self->position = ack->last.position;
    }
}

static void ship(struct shipper *shipper, uint32_t segment, member_id partner) {
    const struct replication_context *context = shipper->context;
    struct shipment *shipment = &shipper->shipments[segment];
    struct append append = {.segment = segment,
                            .epoch = shipment->epoch,
                            .indispensable = shipment_needs_full_replicas(shipment),
                            .image_position = copy_summary(context->storage, segment)->image.position,
                            .previous = shipment->before_pending,
                            .frames = buf_slice(&shipment->pending)};
    bool thrifty = shipper->hurry_until_ms == 0 && shipment->pending.len > 0;
    const struct follower *sufficient =
        thrifty ? shipment_sufficient_follower(shipment, context, partner) : NULL;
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

#include "replication/replica.h"

#include "base/ring.h"
#include "replication/outbox.h"
#include "replication/shipping_wire.h"

#define STALLED_MS 1000

struct pending_ack {
    uint64_t ticket;
    member_id to;
    struct ack ack;
};

struct replica {
    const struct replication_context *context;
    replica_accepts_fn *accepts;
    void *ctx;
    struct fetcher *fetcher;
    RING(struct pending_ack) pending; /* Refusals too, so that no acknowledgement overtakes one. */
    struct outbox outbox;
};

static void answer(struct replica *replica, member_id to, uint32_t segment, const struct log_id *held) {
    const struct storage *storage = replica->context->storage;
    struct ack ack = {.segment = segment, .holds = held != NULL, .low_on_space = !storage_has_room(storage)};
    if (held != NULL) ack.last = *held;
    *RING_PUSH(&replica->pending) = (struct pending_ack){storage_ticket(storage), to, ack};
}

static void on_fetched(void *ctx, uint32_t segment, member_id donor, struct log_id last) {
    struct replica *replica = ctx;
    if (!copy_summary(replica->context->storage, segment)->damaged) answer(replica, donor, segment, &last);
}

struct replica *replica_new(const struct replication_context *context, replica_accepts_fn *accepts,
                            void *ctx) {
    struct replica *replica = NEW(struct replica);
    *replica = (struct replica){.context = context, .accepts = accepts, .ctx = ctx};
    replica->fetcher = fetcher_new(context, on_fetched, replica);
    return replica;
}

void replica_free(struct replica *replica) {
    fetcher_free(replica->fetcher);
    free(replica->pending.items);
    outbox_free(&replica->outbox);
    free(replica);
}

struct fetcher *replica_fetcher(const struct replica *replica) {
    return replica->fetcher;
}

static void fetch_from(struct replica *replica, member_id owner, uint32_t segment, bool image_first) {
    fetcher_want(
        replica->fetcher,
        &(struct fetch_goal){.segment = segment, .donors = {1, {owner}}, .image_first = image_first});
}

static int take_append(struct replica *replica, member_id from, const struct append *append,
                       struct err *err) {
    struct io *io = replica->context->io;
    struct storage *storage = replica->context->storage;
    const struct copy_summary *copy = copy_summary(storage, append->segment);
    if (append->epoch < copy->last.epoch || !replica->accepts(replica->ctx, append->segment, append->epoch)) {
        REACHED(io, "replica refuses records from a deposed owner");
        return 0;
    }
    bool has_room = storage_has_room(storage) || append->indispensable;
    if (append->frames.len > 0 && (!has_room || storage_congested(storage))) {
        REACHED(io, "replica lets records pass that its disk cannot take");
        answer(replica, from, append->segment, NULL);
        return 0;
    }
    struct log_id last;
    enum copy_append_result result =
        copy->damaged ? COPY_GAP
                      : copy_append(storage, append->segment, append->previous, append->frames, &last);
    if (result == COPY_MALFORMED) {
        return err_set(err, ERR_CORRUPT, "malformed records for segment %u", append->segment);
    }
    if (result == COPY_STALE) return 0;
    answer(replica, from, append->segment, result == COPY_APPENDED ? &last : NULL);
    bool lacks_image = append->image_position > copy->image.position;
    /* Even a full disk takes an image, because that cuts its log. */
    if (result == COPY_APPENDED ? lacks_image : has_room) {
        fetch_from(replica, from, append->segment, result == COPY_APPENDED);
    }
    return 0;
}

int replica_receive(struct replica *replica, member_id from, struct slice body, struct err *err) {
    if (storage_stalled_ms(replica->context->storage) > STALLED_MS) {
        REACHED(replica->context->io, "a replica whose flush hangs takes nothing in");
        return 0;
    }
    struct unpacker in = unpacker_of(body);
    while (unpack_more(&in)) {
        struct append append = append_decode(&in, replica->context->segment_count);
        if (in.failed) return err_set(err, ERR_CORRUPT, "malformed append");
        if (take_append(replica, from, &append, err) != 0) return -1;
    }
    return 0;
}

void replica_flush(struct replica *replica) {
    uint64_t durable = storage_durable(replica->context->storage);
    for (; replica->pending.count > 0; RING_POP(&replica->pending)) {
        const struct pending_ack *pending = RING_AT(&replica->pending, 0);
        if (pending->ticket > durable) break;
        ack_encode(outbox_for(&replica->outbox, pending->to), &pending->ack);
    }
    outbox_send(&replica->outbox, replica->context->peers, LANE_CONTROL, MESSAGE_ACK);
}

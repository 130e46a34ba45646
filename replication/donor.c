#include "replication/donor.h"

#include "base/check.h"
#include "replication/fetch_wire.h"

#define OWN_ENDS_MAX 256
/* A replica that is catching up must take records faster than the owner writes them. */
#define PIECES_PER_LOG_READ 4

struct donor {
    const struct replication_context *context;
    struct list reads;
    struct buf frames, message;
};

/* A reply that waits for the disk. */
struct donation {
    struct donor *donor;
    member_id to;
    struct fetch_reply reply;
    struct list link;
};

struct donor *donor_new(const struct replication_context *context) {
    struct donor *donor = NEW(struct donor);
    donor->context = context;
    list_init(&donor->reads);
    return donor;
}

void donor_free(struct donor *donor) {
    LIST_EACH(link, &donor->reads) free(CONTAINER_OF(link, struct donation, link));
    buf_free(&donor->frames);
    buf_free(&donor->message);
    free(donor);
}

/* In the lane of the appends, so that those which follow it chain on. */
static void send_reply(struct donor *donor, member_id to, const struct fetch_reply *reply) {
    fetch_reply_encode(&donor->message, reply);
    peers_send(donor->context->peers, to, LANE_LOG, MESSAGE_FETCH_REPLY, buf_slice(&donor->message));
    buf_clear(&donor->message);
}

static void on_read(void *ctx, struct slice bytes, const struct err *err) {
    struct donation *donation = ctx;
    if (err != NULL) {
        REACHED(donation->donor->context->io, "donor cannot read what it offered");
        donation->reply.kind = FETCH_REFUSED;
    } else {
        donation->reply.bytes = bytes;
    }
    send_reply(donation->donor, donation->to, &donation->reply);
    list_remove(&donation->link);
    free(donation);
}

static struct donation *defer(struct donor *donor, member_id to, const struct fetch_reply *reply) {
    struct donation *donation = NEW(struct donation);
    *donation = (struct donation){.donor = donor, .to = to, .reply = *reply};
    list_push(&donor->reads, &donation->link);
    return donation;
}

/* An epoch has one author, so two logs that both reach into it agree up to the earlier of their ends. */
static struct log_id last_agreed(const struct storage *storage, const struct fetch_request *request) {
    struct log_id own[OWN_ENDS_MAX];
    size_t own_count = copy_epoch_ends(storage, request->segment, own, COUNT_OF(own));
    struct log_id agreed = {0, 0};
    for (size_t i = 0; i < request->end_count; i++) {
        struct log_id end = request->ends[i];
        for (size_t k = 0; k < own_count; k++) {
            uint64_t position = min_u64(end.position, own[k].position);
            if (own[k].epoch == end.epoch && position > agreed.position) {
                agreed = (struct log_id){end.epoch, position};
            }
        }
        if (end.position > agreed.position && own_count == OWN_ENDS_MAX &&
            copy_holds(storage, request->segment, end)) {
            agreed = end;
        }
    }
    return agreed;
}

static void give_records(struct donor *donor, member_id to, const struct fetch_request *request,
                         struct fetch_reply *reply) {
    struct storage *storage = donor->context->storage;
    const struct copy_summary *copy = copy_summary(storage, request->segment);
    reply->previous = last_agreed(storage, request);
    if (reply->previous.position < copy->image.position) {
        reply->kind = copy->damaged ? FETCH_REFUSED : FETCH_IMAGE;
        reply->stamp = copy->image_stamp;
        reply->image_bytes = copy->image_bytes;
        send_reply(donor, to, reply);
        return;
    }
    reply->kind = FETCH_RECORDS;
    if (reply->previous.position >= reply->upto.position) {
        reply->previous = reply->upto;
        send_reply(donor, to, reply);
        return;
    }
    uint64_t after = reply->previous.position, upto = reply->upto.position;
    size_t max_bytes = donor->context->piece_bytes * PIECES_PER_LOG_READ;
    if (copy_read_tail(storage, request->segment, after, upto, max_bytes, &donor->frames)) {
        reply->bytes = buf_slice(&donor->frames);
        send_reply(donor, to, reply);
        buf_clear(&donor->frames);
    } else if (copy->damaged) {
        reply->kind = FETCH_REFUSED;
        send_reply(donor, to, reply);
    } else {
        copy_read_log(storage, request->segment, after, upto, max_bytes, on_read, defer(donor, to, reply));
    }
}

/* Finds how far this node may give. */
static bool can_give(const struct donor *donor, const struct shipper *shipper,
                     const struct fetch_request *request, struct log_id *upto) {
    const struct storage *storage = donor->context->storage;
    const struct copy_summary *copy = copy_summary(storage, request->segment);
    if (request->target.position > 0) {
        *upto = request->target;
        return !copy->damaged && copy->image.position <= upto->position &&
               copy_holds(storage, request->segment, *upto);
    }
    if (shipper == NULL || !shipper_started(shipper, request->segment)) return false;
    *upto = shipper_last(shipper, request->segment);
    return true;
}

int donor_receive(struct donor *donor, const struct shipper *shipper, member_id from, struct slice body,
                  struct err *err) {
    struct fetch_request request;
    if (!fetch_request_decode(body, donor->context->segment_count, &request)) {
        return err_set(err, ERR_CORRUPT, "malformed fetch");
    }
    struct fetch_reply reply = {.number = request.number, .segment = request.segment, .kind = FETCH_REFUSED};
    if (!can_give(donor, shipper, &request, &reply.upto)) {
        send_reply(donor, from, &reply);
    } else if (peers_backlog(donor->context->peers, from, LANE_LOG) > donor->context->backlog_bytes) {
        REACHED(donor->context->io, "donor puts off a slow peer");
        reply.kind = FETCH_LATER;
        send_reply(donor, from, &reply);
    } else if (request.for_piece) {
        reply.kind = FETCH_PIECE;
        copy_read_image(donor->context->storage, request.segment, request.stamp, request.offset,
                        donor->context->piece_bytes, on_read, defer(donor, from, &reply));
    } else {
        give_records(donor, from, &request, &reply);
    }
    return 0;
}

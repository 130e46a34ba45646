#include "replication/fetcher.h"

#include "base/check.h"
#include "replication/fetch_wire.h"

#define ACTIVE_MAX 8 /* And as many urgent ones again. */
#define REPLY_TIMEOUT_MS 2000
#define TIMEOUT_DOUBLINGS_MAX 8
#define RETRY_AFTER_MS 50
#define DRAFT_BACKLOG_PIECES 4

enum fetch_state {
    FETCH_IDLE,
    FETCH_QUEUED,
    FETCH_READY,      /* To ask for more, when the disk keeps up. */
    FETCH_ASKED,      /* A reply is due. */
    FETCH_INSTALLING, /* The whole image is here, and on its way to disk. */
};

struct fetch {
    enum fetch_state state;
    struct fetch_goal goal;
    size_t donor; /* Index into the goal's. */
    uint64_t number, asked_ms, retry_ms;
    uint32_t failures, refusals; /* Rounds in a row. */
    uint32_t timeouts;
    bool all_refused;          /* So far in this round. */
    bool from_nothing;         /* The request claimed no records. */
    struct log_id received;    /* The latest record of this fetch. */
    struct image_draft *draft; /* While an image comes in. */
    uint64_t stamp, offset, image_bytes;
    struct list link;
};

struct fetcher {
    const struct replication_context *context;
    fetcher_done_fn *done;
    void *ctx;
    struct fetch *fetches;
    struct list queued, urgent, active;
    size_t active_count;
    uint64_t last_number;
    struct buf message;
};

struct fetcher *fetcher_new(const struct replication_context *context, fetcher_done_fn *done, void *ctx) {
    struct fetcher *fetcher = NEW(struct fetcher);
    *fetcher = (struct fetcher){.context = context, .done = done, .ctx = ctx};
    fetcher->fetches = mem_zalloc(context->segment_count * sizeof *fetcher->fetches);
    for (uint32_t i = 0; i < context->segment_count; i++) list_init(&fetcher->fetches[i].link);
    list_init(&fetcher->queued);
    list_init(&fetcher->urgent);
    list_init(&fetcher->active);
    /* A reply to an earlier process must not pass for one to this. */
    context->io->random(context->io, &fetcher->last_number, sizeof fetcher->last_number);
    return fetcher;
}

static void drop_draft(struct fetch *fetch) {
    if (fetch->draft != NULL) draft_free(fetch->draft);
    fetch->draft = NULL;
}

static void end_fetch(struct fetcher *fetcher, struct fetch *fetch) {
    if (fetch->state != FETCH_IDLE && fetch->state != FETCH_QUEUED) fetcher->active_count--;
    drop_draft(fetch);
    list_remove(&fetch->link);
    fetch->state = FETCH_IDLE;
}

void fetcher_free(struct fetcher *fetcher) {
    for (uint32_t i = 0; i < fetcher->context->segment_count; i++) drop_draft(&fetcher->fetches[i]);
    free(fetcher->fetches);
    buf_free(&fetcher->message);
    free(fetcher);
}

static uint64_t now_ms(const struct fetcher *fetcher) {
    return fetcher->context->io->now_ms(fetcher->context->io);
}

static member_id donor_of(const struct fetch *fetch) {
    return fetch->goal.donors.members[fetch->donor];
}

void fetcher_want(struct fetcher *fetcher, const struct fetch_goal *goal) {
    struct fetch *fetch = &fetcher->fetches[goal->segment];
    if (fetch->state != FETCH_IDLE && fetch->state != FETCH_QUEUED) return;
    if (fetch->state == FETCH_IDLE && fetch->failures > 0 && now_ms(fetcher) < fetch->retry_ms) return;
    if (fetch->state == FETCH_IDLE || goal->urgent != fetch->goal.urgent) {
        list_remove(&fetch->link);
        list_push(goal->urgent ? &fetcher->urgent : &fetcher->queued, &fetch->link);
    }
    fetch->state = FETCH_QUEUED;
    fetch->goal = *goal;
}

static void note_progress(struct fetch *fetch) {
    fetch->failures = fetch->refusals = 0;
}

void fetcher_cancel(struct fetcher *fetcher, uint32_t segment) {
    end_fetch(fetcher, &fetcher->fetches[segment]);
    note_progress(&fetcher->fetches[segment]);
    fetcher->fetches[segment].timeouts = 0;
}

bool fetcher_busy(const struct fetcher *fetcher, uint32_t segment) {
    return fetcher->fetches[segment].state != FETCH_IDLE;
}

uint32_t fetcher_refusals(const struct fetcher *fetcher, uint32_t segment) {
    return fetcher->fetches[segment].refusals;
}

uint32_t fetcher_failures(const struct fetcher *fetcher, uint32_t segment) {
    return fetcher->fetches[segment].failures;
}

/* Starts over with the first reachable donor from this one on. */
static void use_donor(struct fetcher *fetcher, struct fetch *fetch, size_t first) {
    const struct replication_context *context = fetcher->context;
    drop_draft(fetch);
    fetch->received = (struct log_id){0, 0};
    for (fetch->donor = first; fetch->donor < fetch->goal.donors.count; fetch->donor++) {
        if (donor_of(fetch) == context->self) continue;
        if (peers_reachable(context->peers, donor_of(fetch))) {
            fetch->state = FETCH_READY;
            return;
        }
        fetch->all_refused = false;
    }
    end_fetch(fetcher, fetch);
    fetch->failures++;
    fetch->refusals = fetch->all_refused ? fetch->refusals + 1 : 0;
    fetch->retry_ms = now_ms(fetcher) + RETRY_AFTER_MS * min_u64(fetch->failures, 10);
}

static void next_donor(struct fetcher *fetcher, struct fetch *fetch) {
    fetch->all_refused = false;
    use_donor(fetcher, fetch, fetch->donor + 1);
}

static void ask(struct fetcher *fetcher, struct fetch *fetch) {
    const struct storage *storage = fetcher->context->storage;
    uint32_t segment = fetch->goal.segment;
    struct fetch_request request = {.number = ++fetcher->last_number,
                                    .segment = segment,
                                    .target = fetch->goal.target,
                                    .for_piece = fetch->draft != NULL,
                                    .stamp = fetch->stamp,
                                    .offset = fetch->offset};
    fetch->from_nothing = fetch->goal.image_first || copy_summary(storage, segment)->damaged;
    if (!request.for_piece && !fetch->from_nothing) {
        /* The list may be cut short, so it also names the two records that surely bring progress. */
        request.ends[0] = fetch->received;
        request.ends[1] = copy_summary(storage, segment)->image;
        request.end_count = 2 + copy_epoch_ends(storage, segment, request.ends + 2, FETCH_ENDS_MAX - 2);
    }
    fetch_request_encode(&fetcher->message, &request);
    peers_send(fetcher->context->peers, donor_of(fetch), LANE_CONTROL, MESSAGE_FETCH,
               buf_slice(&fetcher->message));
    buf_clear(&fetcher->message);
    fetch->state = FETCH_ASKED;
    fetch->number = request.number;
    fetch->asked_ms = now_ms(fetcher);
}

static void take_records(struct fetcher *fetcher, struct fetch *fetch, const struct fetch_reply *reply) {
    struct storage *storage = fetcher->context->storage;
    uint32_t segment = fetch->goal.segment;
    if (reply->upto.epoch < copy_summary(storage, segment)->image.epoch ||
        copy_append(storage, segment, reply->previous, reply->bytes, &fetch->received) != COPY_APPENDED) {
        next_donor(fetcher, fetch);
    } else if (fetch->received.position < reply->upto.position) {
        fetch->state = FETCH_READY;
    } else {
        end_fetch(fetcher, fetch);
        note_progress(fetch);
        fetch->timeouts = 0;
        fetcher->done(fetcher->ctx, segment, donor_of(fetch), fetch->received);
    }
}

static void take_offer(struct fetcher *fetcher, struct fetch *fetch, const struct fetch_reply *reply) {
    fetch->draft = draft_begin_received(fetcher->context->storage, fetch->goal.segment);
    fetch->stamp = reply->stamp;
    fetch->image_bytes = reply->image_bytes;
    fetch->offset = 0;
    fetch->state = FETCH_READY;
}

static void take_piece(struct fetcher *fetcher, struct fetch *fetch, struct slice piece) {
    if (piece.len == 0 || draft_state(fetch->draft) != DRAFT_OPEN) {
        next_donor(fetcher, fetch);
        return;
    }
    draft_add_piece(fetch->draft, piece);
    fetch->offset += piece.len;
    fetch->state = fetch->offset < fetch->image_bytes ? FETCH_READY : FETCH_INSTALLING;
    if (fetch->state == FETCH_INSTALLING) draft_finish(fetch->draft);
}

int fetcher_receive(struct fetcher *fetcher, member_id from, struct slice body, struct err *err) {
    struct storage *storage = fetcher->context->storage;
    struct fetch_reply reply;
    if (!fetch_reply_decode(body, fetcher->context->segment_count, &reply)) {
        return err_set(err, ERR_CORRUPT, "malformed reply to a fetch");
    }
    struct fetch *fetch = &fetcher->fetches[reply.segment];
    if (fetch->state != FETCH_ASKED || reply.number != fetch->number || from != donor_of(fetch)) return 0;
    if (reply.kind == FETCH_LATER) {
        fetch->state = FETCH_READY;
        fetch->retry_ms = now_ms(fetcher) + RETRY_AFTER_MS;
        return 0;
    }
    if (reply.kind == FETCH_REFUSED || (reply.kind == FETCH_PIECE) != (fetch->draft != NULL)) {
        use_donor(fetcher, fetch, fetch->donor + 1);
        return 0;
    }
    if (reply.bytes.len > 0) note_progress(fetch);
    if (reply.kind == FETCH_PIECE) {
        take_piece(fetcher, fetch, reply.bytes);
        return 0;
    }
    if (copy_summary(storage, reply.segment)->damaged) {
        fetch->state = FETCH_READY;
        if (!fetch->from_nothing) return 0;
        REACHED(fetcher->context->io, "a damaged copy is emptied and fetched again");
        copy_reset(storage, reply.segment);
    }
    fetch->goal.image_first = false;
    if (reply.kind == FETCH_IMAGE) {
        take_offer(fetcher, fetch, &reply);
    } else {
        take_records(fetcher, fetch, &reply);
    }
    return 0;
}

void fetcher_on_route(struct fetcher *fetcher, member_id member) {
    LIST_EACH(link, &fetcher->active) {
        struct fetch *fetch = CONTAINER_OF(link, struct fetch, link);
        if (fetch->state == FETCH_ASKED && donor_of(fetch) == member) fetch->state = FETCH_READY;
    }
    for (uint32_t i = 0; i < fetcher->context->segment_count; i++) fetcher->fetches[i].retry_ms = 0;
}

static void install(struct fetcher *fetcher, struct fetch *fetch) {
    enum draft_state state = draft_state(fetch->draft);
    if (state == DRAFT_DURABLE) draft_publish(fetch->draft);
    if (state == DRAFT_FAILED) next_donor(fetcher, fetch);
    if (state != DRAFT_PUBLISHED) return;
    drop_draft(fetch);
    fetch->received = (struct log_id){0, 0};
    fetch->state = FETCH_READY;
}

static bool disk_keeps_up(const struct fetcher *fetcher, const struct fetch *fetch) {
    if (fetch->draft == NULL) return !storage_congested(fetcher->context->storage);
    return draft_state(fetch->draft) != DRAFT_OPEN ||
           draft_backlog(fetch->draft) <= DRAFT_BACKLOG_PIECES * fetcher->context->piece_bytes;
}

static void activate(struct fetcher *fetcher, struct list *queue, size_t limit) {
    while (fetcher->active_count < limit && !list_empty(queue)) {
        struct fetch *fetch = CONTAINER_OF(list_pop(queue), struct fetch, link);
        list_push(&fetcher->active, &fetch->link);
        fetcher->active_count++;
        fetch->state = FETCH_READY;
        fetch->all_refused = true;
        use_donor(fetcher, fetch, 0);
    }
}

/* One record may be so large, or the link so slow, that any fixed timeout would cut off every reply. */
static void watch_donor(struct fetcher *fetcher, struct fetch *fetch) {
    bool late = now_ms(fetcher) > fetch->asked_ms + ((uint64_t)REPLY_TIMEOUT_MS << fetch->timeouts);
    if (!late && peers_reachable(fetcher->context->peers, donor_of(fetch))) return;
    REACHED(fetcher->context->io, "a donor goes silent during a fetch");
    if (late && fetch->timeouts < TIMEOUT_DOUBLINGS_MAX) fetch->timeouts++;
    next_donor(fetcher, fetch);
}

void fetcher_run(struct fetcher *fetcher) {
    activate(fetcher, &fetcher->urgent, 2 * ACTIVE_MAX);
    activate(fetcher, &fetcher->queued, ACTIVE_MAX);
    LIST_EACH(link, &fetcher->active) {
        struct fetch *fetch = CONTAINER_OF(link, struct fetch, link);
        if (fetch->state == FETCH_INSTALLING) install(fetcher, fetch);
        if (fetch->state == FETCH_ASKED) watch_donor(fetcher, fetch);
        if (fetch->state == FETCH_READY && now_ms(fetcher) >= fetch->retry_ms &&
            disk_keeps_up(fetcher, fetch))
            ask(fetcher, fetch);
    }
}

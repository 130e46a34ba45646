#include "coordinator/owner/visit.h"

#include "coordinator/patience.h"

#define PREFETCHED_STEPS 1024 /* More would push each other out of the cache. */
#define SPARES_MAX 256
#define SPARE_STEPS_MAX 4096
#define STEP_WEIGHT_BYTES 64 /* What its lock and its undo cost to let go. */
#define BUSY_EVERY_MS 250
#define WAIT_AFTER_PROGRESS_MS 1500
/* How much longer than its own wait a participant allows the others. */
#define PATIENCE_WITH_OTHERS_MS 1000

static const char *const obstacle_texts[OBSTACLE_COUNT] = {
    [OBSTACLE_LOCK] = "a key stayed locked by another transaction",
    [OBSTACLE_LEASE] = "the key's owner is not in touch with a majority of the nodes",
    [OBSTACLE_QUORUM] = "too few replicas of the key's segment are up and caught up",
    [OBSTACLE_DONOR] = "no replica that holds the key's segment can be reached",
    [OBSTACLE_MOVE] = "the key's segment is moving to another node",
    [OBSTACLE_SPACE] = "the disk of the key's owner is nearly full",
    [OBSTACLE_RECOVERY] = "the key's segment is being recovered from a disk that does not answer",
    [OBSTACLE_RELOAD] = "the key is being read back from a disk that does not answer",
    [OBSTACLE_MEMORY] = "unloading segments waits for a disk or a majority that does not answer",
    [OBSTACLE_CHECKPOINT] = "a checkpoint waits for a disk or a majority that does not answer",
    [OBSTACLE_DISK] = "the disk of the key's owner does not answer",
    [OBSTACLE_OWN_WORK] = "the node lost touch with a majority in the middle of the command",
};

struct visit *visit_new(struct owner *owner, struct txn_id id, struct age age) {
    struct list *spare = list_pop(&owner->spare_visits);
    struct visit kept = {0};
    struct visit *visit;
    if (spare != NULL) {
        visit = CONTAINER_OF(spare, struct visit, link);
        kept.changes = visit->changes;
        kept.decoded = visit->decoded;
        kept.bytes = visit->bytes;
        kept.results = visit->results;
        owner->spare_visit_count--;
    } else {
        visit = mem_alloc(sizeof *visit);
        kept.changes = changes_new();
    }
    *visit = kept;
    visit->id = id;
    locker_init(&visit->locker, age);
    list_init(&visit->queue_link);
    list_push(&owner->visits, &visit->link);
    return visit;
}

static void visit_free(struct visit *visit) {
    changes_free(visit->changes);
    free(visit->decoded.steps.items);
    free(visit->decoded.args.items);
    buf_free(&visit->bytes);
    buf_free(&visit->results);
    free(visit);
}

/* They borrow from a message, or from `bytes`, and must not outlive either. */
static void drop_steps(struct visit *visit) {
    visit->decoded.steps.count = visit->decoded.args.count = 0;
    visit->request.steps = visit->request.participants = SLICE("");
    buf_clear(&visit->bytes);
}

/* One step may have made many edits, and have removed far more than its redo says. */
static size_t undo_weight(const struct visit *visit, struct changes_point since) {
    struct changes_point now = changes_now(visit->changes);
    return (now.undos - since.undos) * STEP_WEIGHT_BYTES + now.inverse_bytes - since.inverse_bytes;
}

void visit_end(struct owner *owner, struct visit *visit) {
    /* A script or a BEGIN may have piled up millions of small requests. */
    patience_ask(owner->site, visit->steps_done * STEP_WEIGHT_BYTES + changes_redo_bytes(visit->changes) +
                                  undo_weight(visit, (struct changes_point){0}));
    changes_undo(visit->changes);
    /* What it held may have been all that was in the way. */
    if (owner->memory.exhausted && visit->state != VISIT_RUNNING) owner->memory.exhausted = false;
    VEC_FREE(&visit->boundaries);
    locks_release(owner->locks, &visit->locker);
    if (visit->listed) idmap_remove(&owner->visits_by_id, visit->id.front, visit->id.number);
    list_remove(&visit->queue_link);
    list_remove(&visit->link);
    if (owner->spare_visit_count == SPARES_MAX || visit->decoded.args.capacity > SPARE_STEPS_MAX) {
        visit_free(visit);
        return;
    }
    drop_steps(visit);
    buf_clear(&visit->results);
    /* To the front, where the next visit finds it still in the cache. */
    list_push(owner->spare_visits.next, &visit->link);
    owner->spare_visit_count++;
}

void visit_free_spares(struct owner *owner) {
    LIST_EACH(link, &owner->spare_visits) visit_free(CONTAINER_OF(link, struct visit, link));
}

static void rewind_to(struct owner *owner, struct visit *visit, uint64_t step) {
    size_t kept = visit->boundaries.count;
    while (kept > 0 && visit->boundaries.items[kept - 1].step >= step) kept--;
    if (kept == visit->boundaries.count) return;
    patience_ask(owner->site, undo_weight(visit, visit->boundaries.items[kept].point));
    changes_rewind(visit->changes, visit->boundaries.items[kept].point);
    visit->displaced_bytes = visit->boundaries.items[kept].displaced_bytes;
    visit->boundaries.count = kept;
}

static void prefetch_entries(const struct owner *owner, const struct visit *visit) {
    for (size_t i = 0; i < min_u64(visit->decoded.steps.count, PREFETCHED_STEPS); i++) {
        const struct decoded_step *step = &visit->decoded.steps.items[i];
        if (!step_on_key(step->kind)) continue;
        const struct segment *segment = owner->holdings[step->segment].segment;
        if (segment != NULL) segment_prefetch_entry(segment, step->db, step->hash);
    }
}

bool visit_take_request(struct owner *owner, struct visit *visit, const struct request *request) {
    visit->request = *request;
    visit->retained = visit->admitted = false;
    visit->seated = owner->memory.seats_free;
    visit->next_step = visit->deadline_ms = visit->gathered_bytes = 0;
    visit->arrival_csn = reporter_last_csn(owner->reporter);
    if (request->rewind_to < request->first_step) rewind_to(owner, visit, request->rewind_to);
    if (request->idle_ms > 0 && request->steps.len > 0) {
        *VEC_PUSH(&visit->boundaries) =
            (struct boundary){visit->steps_done, changes_now(visit->changes), visit->displaced_bytes};
    }
    if (!steps_decode(visit->request.steps, owner->site->ledger->segment_count, &visit->decoded))
        return false;
    for (size_t i = 0; i < visit->decoded.steps.count; i++) {
        struct decoded_step *step = &visit->decoded.steps.items[i];
        if (!step_on_key(step->kind)) continue;
        step->hash = key_hash(&owner->secret, step->db, step->key);
        step->pinned = visit->steps_done > 0 && locks_holds_key(owner->locks, &visit->locker, step->hash);
        const struct segment *segment = owner->holdings[step->segment].segment;
        if (segment != NULL) segment_prefetch(segment, step->db, step->hash);
    }
    if (visit->decoded.steps.count > 1) prefetch_entries(owner, visit);
    return true;
}

static struct slice rebase(struct slice old, const char *from, const char *to) {
    return old.len == 0 ? SLICE("") : (struct slice){to + (old.data - from), old.len};
}

static void retain_request(struct visit *visit) {
    struct request *request = &visit->request;
    struct decoded_steps *decoded = &visit->decoded;
    buf_clear(&visit->bytes);
    buf_reserve(&visit->bytes, request->steps.len + request->participants.len);
    buf_add_slice(&visit->bytes, request->steps);
    buf_add_slice(&visit->bytes, request->participants);
    const char *from = request->steps.data, *to = visit->bytes.data;
    for (size_t i = 0; i < decoded->args.count; i++) {
        decoded->args.items[i] = rebase(decoded->args.items[i], from, to);
    }
    for (size_t i = 0; i < decoded->steps.count; i++) {
        decoded->steps.items[i].key = rebase(decoded->steps.items[i].key, from, to);
    }
    request->steps.data = to;
    request->participants.data = to + request->steps.len;
    visit->retained = true;
}

static void enter(struct owner *owner, struct visit *visit, enum visit_state state) {
    if (!visit->listed) idmap_put(&owner->visits_by_id, visit->id.front, visit->id.number, visit);
    visit->listed = true;
    visit->state = state;
    list_remove(&visit->queue_link);
    if (state == VISIT_RUNNABLE) list_push(&owner->runnable, &visit->queue_link);
    if (state == VISIT_PARKED) list_push(&owner->parked, &visit->queue_link);
    if (state == VISIT_PREPARED) list_push(&owner->prepared, &visit->queue_link);
}

void visit_wait(struct owner *owner, struct visit *visit, enum visit_state state, enum obstacle obstacle) {
    if (!visit->retained) retain_request(visit);
    if (visit->deadline_ms == 0) {
        uint64_t now_ms = site_now_ms(owner->site);
        visit->deadline_ms = now_ms + visit->request.wait_ms;
        visit->next_busy_ms = now_ms + min_u64(BUSY_EVERY_MS, visit->request.wait_ms / 2);
    }
    visit->obstacle = obstacle;
    enter(owner, visit, state);
}

void visit_rest(struct owner *owner, struct visit *visit, enum visit_state state) {
    drop_steps(visit);
    visit->deadline_ms = site_now_ms(owner->site) + visit->request.wait_ms + PATIENCE_WITH_OTHERS_MS;
    /* The front has its own timer, and reports its end better than a silence would. */
    if (state == VISIT_IDLE) visit->deadline_ms += 2 * visit->request.idle_ms;
    enter(owner, visit, state);
}

void visit_wake(struct owner *owner, struct visit *visit) {
    if (visit->state != VISIT_RUNNABLE) enter(owner, visit, VISIT_RUNNABLE);
}

static void send_reply(struct owner *owner, const struct visit *visit, struct reply reply) {
    reply.number = visit->id.number;
    reply_encode(channels_to(owner->links.channels, visit->id.front), &reply);
}

/* In a packet of its own, which arrives while the long one is still being made, or travelling. */
void visit_announce(struct owner *owner, const struct visit *visit, size_t bytes) {
    send_reply(owner, visit,
               (struct reply){.status = REPLY_BUSY, .coming_bytes = min_u64(bytes, 1024 * MIB)});
    channels_flush(owner->links.channels);
}

void visit_answer(struct owner *owner, struct visit *visit, uint64_t csn) {
    if (csn <= reporter_committed_csn(owner->reporter)) csn = 0;
    if (visit->results.len >= MIB) visit_announce(owner, visit, visit->results.len);
    send_reply(owner, visit,
               (struct reply){.status = REPLY_DONE, .csn = csn, .body = buf_slice(&visit->results)});
    buf_clear(&visit->results);
}

void visit_refuse(struct owner *owner, struct visit *visit, enum reply_status status, const char *why) {
    ASSERT(visit->state != VISIT_PREPARED, "M3");
    send_reply(owner, visit, (struct reply){.status = status, .body = slice_of(why)});
    visit_end(owner, visit);
}

void visit_refuse_wounded(struct owner *owner, struct visit *visit, const struct request *latest) {
    /* Outside BEGIN the client hears of it only when the front has run out of time to try again. */
    visit_refuse(owner, visit, REPLY_WOUNDED,
                 latest->idle_ms > 0 ? "an older transaction needed one of its keys"
                                     : "older transactions kept taking its locks");
}

static bool advancing(const struct owner *owner, const struct visit *visit, uint64_t now_ms) {
    return visit->state == VISIT_PARKED && visit->obstacle >= OBSTACLE_RECOVERY &&
           !global_log_disk_stalled(owner->site->log) && reporter_has_lease(owner->reporter, now_ms);
}

void visit_check_time(struct owner *owner, struct visit *visit, uint64_t now_ms) {
    if (advancing(owner, visit, now_ms) && now_ms >= visit->next_busy_ms) {
        send_reply(owner, visit, (struct reply){.status = REPLY_BUSY});
        visit->next_busy_ms = now_ms + BUSY_EVERY_MS;
        visit->deadline_ms = max_u64(visit->deadline_ms, now_ms + WAIT_AFTER_PROGRESS_MS);
    }
    if (now_ms < visit->deadline_ms || visit->state == VISIT_RUNNABLE) return;
    if (visit->state == VISIT_PREPARED) {
        REACHED(owner->site->io, "a participant tires of waiting for the other votes");
        commit_request_abort(owner, visit);
    } else if (visit->state == VISIT_IDLE) {
        REACHED(owner->site->io, "a participant rolls back because its front is silent");
        visit_refuse(owner, visit, REPLY_WOUNDED, "the transaction held its locks for too long");
    } else {
        visit_refuse(owner, visit, visit->obstacle == OBSTACLE_SPACE ? REPLY_NO_SPACE : REPLY_TIMED_OUT,
                     obstacle_texts[visit->obstacle]);
    }
}

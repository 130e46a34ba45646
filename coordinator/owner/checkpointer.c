/* checkpointer.c: decides which segments get a new image, and makes it a piece each turn (rules C1 and C3).
 */
#include "coordinator/owner/residency.h"

#define CHECKPOINTS_MAX 4
#define LOADS_MAX 2 /* Of unloaded segments, since an image needs all keys. */
#define BACKLOG_PIECES 4
#define RETRY_AFTER_MS 1000

struct checkpoint {
    uint32_t segment;
    uint64_t number, position;
    struct image_draft *draft;
    bool capturing;
    struct list link;
};

static struct checkpoint *checkpoint_at(struct list *link) {
    return CONTAINER_OF(link, struct checkpoint, link);
}

static void end_checkpoint(struct owner *owner, struct checkpoint *checkpoint) {
    owner->holdings[checkpoint->segment].images_ended = checkpoint->number;
    owner->stirred = owner->checkpoints_due = true;
    draft_free(checkpoint->draft);
    list_remove(&checkpoint->link);
    free(checkpoint);
}

void checkpointer_cancel(struct owner *owner, uint32_t segment) {
    LIST_EACH(link, &owner->checkpoints) {
        if (checkpoint_at(link)->segment == segment) end_checkpoint(owner, checkpoint_at(link));
    }
}

uint64_t checkpointer_request(struct owner *owner, uint32_t segment) {
    struct holding *holding = &owner->holdings[segment];
    owner->checkpoints_due = true;
    holding->image_wanted = holding->images_begun + 1;
    return holding->image_wanted;
}

static void begin_checkpoint(struct owner *owner, uint32_t segment) {
    struct holding *holding = &owner->holdings[segment];
    struct log_id upto = shipper_last(owner->shipper, segment);
    struct capture_totals totals = capture_begin(holding->segment);
    if (totals.spilled_transactions > 0) REACHED(owner->site->io, "a checkpoint spills undo");
    struct checkpoint *checkpoint = NEW(struct checkpoint);
    *checkpoint = (struct checkpoint){.segment = segment,
                                      .number = ++holding->images_begun,
                                      .position = upto.position,
                                      .draft = draft_begin(owner->site->storage, segment, upto, totals),
                                      .capturing = true};
    list_push(&owner->checkpoints, &checkpoint->link);
}

/* The floor spares small segments from constant checkpoints, but 256 floors would outweigh a small store. */
static uint64_t log_allowance(const struct site *site, const struct copy_summary *copy, bool tight) {
    uint64_t floor = site->tuning->checkpoint_floor_bytes;
    uint64_t share = site->tuning->log_budget_bytes / site->ledger->segment_count;
    if (tight) floor = min_u64(floor, max_u64(share, 2 * copy->image_bytes));
    return max_u64(copy->image_bytes, floor);
}

/* How much a checkpoint is wanted: 0 for not at all. */
static uint64_t urgency(const struct owner *owner, uint32_t segment, bool tight, bool paused) {
    const struct holding *holding = &owner->holdings[segment];
    if (holding->state != HOLDING_READY || holding->images_begun != holding->images_ended) return 0;
    const struct copy_summary *copy = copy_summary(owner->site->storage, segment);
    if (holding->image_wanted > holding->images_begun) return UINT64_MAX;
    if (paused) return 0;
    if (copy->damaged) return UINT64_MAX;
    /* A few bytes of log can empty a large image, and its space should come back. */
    bool flushed = holding->flush_csn > holding->imaged_csn && copy->image_bytes > 0;
    if (!flushed && copy->log_bytes <= log_allowance(owner->site, copy, tight)) return 0;
    return 1 + copy->log_bytes;
}

/* The budget is for all of a node's copies, so its own segments get their share of it. */
static bool over_budget(const struct owner *owner) {
    const struct site *site = owner->site;
    uint64_t log_bytes = 0, held = 0;
    for (uint32_t i = 0; i < site->ledger->segment_count; i++) {
        if (!holding_in_memory(&owner->holdings[i])) continue;
        log_bytes += copy_summary(site->storage, i)->log_bytes;
        held++;
    }
    return log_bytes * site->ledger->segment_count > site->tuning->log_budget_bytes * held;
}

static void begin_most_urgent(struct owner *owner) {
    size_t running = 0;
    bool tight = over_budget(owner);
    bool paused = site_now_ms(owner->site) < owner->checkpoint_retry_ms;
    LIST_EACH(link, &owner->checkpoints) running++;
    for (; running < CHECKPOINTS_MAX; running++) {
        uint64_t highest = 0;
        uint32_t chosen = 0;
        bool may_load = residency_limited(owner) && reloader_whole_count(owner) < LOADS_MAX;
        for (uint32_t i = 0; i < owner->site->ledger->segment_count; i++) {
            uint64_t wanted = urgency(owner, i, tight, paused);
            /* After those that are in memory, and may be waiting to leave it. */
            if (wanted > highest && owner_unloaded(owner, i))
                wanted = may_load && reloader_idle(owner, i) ? min_u64(wanted, UINT64_MAX - 1) : 0;
            if (wanted <= highest) continue;
            highest = wanted;
            chosen = i;
        }
        if (highest == 0) return;
        if (owner_unloaded(owner, chosen)) {
            REACHED(owner->site->io, "a segment is loaded for its checkpoint");
            checkpointer_request(owner, chosen);
            reloader_want_whole(owner, chosen);
            owner->site->io->wake(owner->site->io);
            continue;
        }
        owner->holdings[chosen].imaged_csn = owner->holdings[chosen].last_csn;
        begin_checkpoint(owner, chosen);
    }
}

/* Also for a draft that has failed, because only its last chunk ends a capture. */
static void capture_piece(struct owner *owner, struct checkpoint *checkpoint) {
    size_t piece_bytes = owner->site->tuning->piece_bytes;
    if (draft_state(checkpoint->draft) == DRAFT_OPEN &&
        draft_backlog(checkpoint->draft) > BACKLOG_PIECES * piece_bytes) {
        return;
    }
    buf_clear(&owner->scratch);
    checkpoint->capturing =
        capture_next(owner->holdings[checkpoint->segment].segment, piece_bytes, &owner->scratch);
    draft_add_chunk(checkpoint->draft, buf_slice(&owner->scratch));
    buf_clear(&owner->scratch);
    owner->site->io->wake(owner->site->io);
    if (checkpoint->capturing) return;
    draft_finish(checkpoint->draft);
    owner->stirred = true;
}

static void follow_draft(struct owner *owner, struct checkpoint *checkpoint) {
    const struct site *site = owner->site;
    const struct ledger_segment *listed = &site->ledger->segments[checkpoint->segment];
    struct holding *holding = &owner->holdings[checkpoint->segment];
    enum draft_state state = draft_state(checkpoint->draft);
    if (state == DRAFT_DURABLE && listed->epoch == holding->epoch &&
        listed->committed.position >= checkpoint->position) {
        draft_publish(checkpoint->draft);
    } else if (state == DRAFT_PUBLISHED) {
        holding->image_made = checkpoint->number;
        owner->totals.checkpoints++;
        shipper_announce(owner->shipper, checkpoint->segment);
        end_checkpoint(owner, checkpoint);
    } else if (state == DRAFT_FAILED) {
        REACHED(site->io, "a checkpoint fails");
        owner->totals.failed_checkpoints++;
        owner->checkpoint_retry_ms = site_now_ms(site) + RETRY_AFTER_MS;
        end_checkpoint(owner, checkpoint);
    }
}

void checkpointer_run(struct owner *owner) {
    LIST_EACH(link, &owner->checkpoints) {
        if (!checkpoint_at(link)->capturing) follow_draft(owner, checkpoint_at(link));
    }
    if (owner->checkpoints_due) begin_most_urgent(owner);
    owner->checkpoints_due = false;
    LIST_EACH(link, &owner->checkpoints) {
        if (!checkpoint_at(link)->capturing) continue;
        capture_piece(owner, checkpoint_at(link));
        return;
    }
}

/* lockless.c: requests that take no locks: surveys of committed keys (rule T6), and checkpoints on demand. */
#include "coordinator/owner/residency.h"

#define SURVEY_SLICE_MS 2

/* Another node may already have told its client that such a transaction committed. */
static bool earlier_vote_undecided(const struct owner *owner, const struct visit *visit) {
    return !list_empty(&owner->prepared) &&
           visit_queued_at(owner->prepared.next)->vote_csn <= visit->arrival_csn;
}

static bool survey(struct owner *owner, struct visit *visit) {
    if (earlier_vote_undecided(owner, visit)) {
        visit_wait(owner, visit, VISIT_PARKED, OBSTACLE_LOCK);
        return false;
    }
    uint64_t until_ms = site_now_ms(owner->site) + SURVEY_SLICE_MS;
    while (visit->next_step < visit->decoded.steps.count) {
        if (site_now_ms(owner->site) > until_ms) {
            visit_wait(owner, visit, VISIT_PARKED, OBSTACLE_OWN_WORK);
            owner->stir_next_turn = true;
            owner->site->io->wake(owner->site->io);
            return false;
        }
        if (residency_limited(owner) && !needs_met_for_survey(owner, visit)) return false;
        if (!execute_step(owner, visit, &visit->decoded.steps.items[visit->next_step++])) return false;
    }
    return true;
}

/* A step keeps, in place of a hash, the number of the checkpoint that it waits for. */
static bool await_images(struct owner *owner, struct visit *visit) {
    struct decoded_steps *decoded = &visit->decoded;
    bool waiting = false;
    for (size_t i = 0; i < decoded->steps.count; i++) {
        struct decoded_step *step = &decoded->steps.items[i];
        const struct holding *holding = &owner->holdings[step->segment];
        if (step->hash > holding->image_wanted) step->hash = 0; /* The segment has left, and come back. */
        if (step->hash == 0) step->hash = checkpointer_request(owner, step->segment);
        if (holding->image_made >= step->hash) continue;
        if (holding->images_ended >= step->hash) {
            visit_refuse(owner, visit, REPLY_NO_SPACE, "an image could not be written; see the server's log");
            return false;
        }
        waiting = true;
    }
    if (waiting) {
        visit_wait(owner, visit, VISIT_PARKED, OBSTACLE_CHECKPOINT);
        return false;
    }
    for (size_t i = 0; i < decoded->steps.count; i++) pack_bytes(&visit->results, SLICE(""));
    return true;
}

void lockless_request(struct owner *owner, struct visit *visit) {
    bool surveys = visit->decoded.steps.items[0].kind == STEP_SURVEY;
    if (!(surveys ? survey(owner, visit) : await_images(owner, visit))) return;
    visit_answer(owner, visit, visit->read_csn);
    visit_end(owner, visit);
}

#include "coordinator/members/handover.h"

#include "base/log.h"
#include "coordinator/members/voters.h"

#include <inttypes.h>

#define LEAD_FIRST_MS                                                                                        \
    500 /* So long the segments wait for the lead, so that the two pauses do not add up.                     \
         */
#define PASS_LEAD_EVERY_MS 1000
#define WITHOUT_PROGRESS_MS 2000
#define HANDOVER_MAX_MS 30000
#define ASK_EVERY_MS 50
#define FENCE_WITHIN_MS 300

void handover_begin(struct handover *handover, const struct site *site) {
    uint64_t now_ms = site_now_ms(site);
    *handover = (struct handover){.begun = true,
                                  .finished = !handover_is_useful(site),
                                  .began_ms = now_ms,
                                  .progress_ms = now_ms,
                                  .fewest_held = SIZE_MAX};
}

bool handover_is_useful(const struct site *site) {
    return !site_lone(site) && site->ledger != NULL && voters_can_spare(site, site->self);
}

void handover_note_end(struct handover *handover, const struct site *site, incarnation_id incarnation) {
    handover->ended = incarnation;
    handover->ended_ms = site_now_ms(site);
}

bool handover_fenced(const struct handover *handover, const struct site *site) {
    return handover->ended == 0 || !member_live(ledger_incarnation(site->ledger, handover->ended)) ||
           site_now_ms(site) >= handover->ended_ms + FENCE_WITHIN_MS || !handover_is_useful(site);
}

static void pass_segments(struct handover *handover, const struct site *site, struct owner *owner,
                          uint64_t now_ms) {
    bool leads = site_raft(site).leader == site->self;
    if (!leads || now_ms >= handover->began_ms + LEAD_FIRST_MS) owner_hand_over(owner);
    size_t held = owner_held(owner);
    if (held < handover->fewest_held || owner_awaits_heir(owner)) handover->progress_ms = now_ms;
    handover->fewest_held = min_u64(handover->fewest_held, held);
    if (held == 0 && !leads) {
        REACHED(site->io, "a stopping node hands over all its duties");
        log_info(site->io, "handed over to the other nodes in %" PRIu64 " ms", now_ms - handover->began_ms);
        handover->finished = true;
    } else if (now_ms >=
               min_u64(handover->progress_ms + WITHOUT_PROGRESS_MS, handover->began_ms + HANDOVER_MAX_MS)) {
        REACHED(site->io, "a stopping node gives up handing over");
        log_warning(site->io,
                    "stopping with %zu segments not handed over: open transactions hold them, no other "
                    "replica is up and caught up, or they are too large. Their clients see a pause.",
                    held);
        handover->finished = true;
    }
}

void handover_tick(struct handover *handover, const struct site *site, struct owner *owner,
                   struct leader *leader) {
    if (!handover->begun) return;
    uint64_t now_ms = site_now_ms(site);
    bool useful = handover_is_useful(site);
    if (useful && site_raft(site).leading && now_ms >= handover->next_pass_ms &&
        voters_pass_lead(site, handover->passes)) {
        handover->passes++;
        handover->next_pass_ms = now_ms + PASS_LEAD_EVERY_MS;
    }
    handover->finished |= !useful || site->incarnation == 0;
    if (!handover->finished) pass_segments(handover, site, owner, now_ms);
    if (handover_fenced(handover, site) || now_ms < handover->next_ask_ms) return;
    handover->next_ask_ms = now_ms + ASK_EVERY_MS;
    leader_send(leader, site_raft(site).leader,
                &(struct entry){.kind = ENTRY_FENCE, .member = site->self, .incarnation = handover->ended});
}

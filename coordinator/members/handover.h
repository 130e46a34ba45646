/* handover.h: how a node that is told to stop first gives its duties to others (rule G4).
 *
 * It passes on the lead, then its segments, and ends its incarnation itself, so that nobody waits for an
 * election or a lease. Whatever it cannot pass on is left to the fence, as after a crash. */
#pragma once

#include "coordinator/owner/owner.h"

/* All zeroes while the node runs. */
struct handover {
    bool begun, finished;
    uint64_t began_ms, progress_ms, next_pass_ms, next_ask_ms;
    size_t fewest_held, passes;
    incarnation_id ended; /* The one that this node has ended, and wants fenced. */
    uint64_t ended_ms;
};

void handover_begin(struct handover *handover, const struct site *site);
/* Whether the other nodes can go on without this one. If not, nothing is gained by handing over. */
bool handover_is_useful(const struct site *site);
/* The node serves nothing any more under this incarnation, so it may be fenced at once. */
void handover_note_end(struct handover *handover, const struct site *site, incarnation_id incarnation);
/* Whether the ledger shows that fence, or it is not worth waiting for. */
bool handover_fenced(const struct handover *handover, const struct site *site);
void handover_tick(struct handover *handover, const struct site *site, struct owner *owner,
                   struct leader *leader);

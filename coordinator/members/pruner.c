/* A copy that the ledger does not want may still be counted on: an owner that follows an older goal may be
 * making this node a replica, on the strength of what it has acknowledged. So the copy stays until the owner
 * has settled on the goal that we see. An owner that follows a newer one gets no acknowledgement until we see
 * that too. A ledger that is being replayed shows no settled owner, so it deletes nothing. */
#include "coordinator/members/pruner.h"

#include "coordinator/members/presence.h"

void pruner_run(const struct site *site, struct fetcher *fetcher) {
    const struct ledger *ledger = site->ledger;
    for (uint32_t i = 0; ledger_upgraded(ledger) && i < ledger->segment_count; i++) {
        const struct ledger_segment *listed = &ledger->segments[i];
        if (ledger_wants_copy(ledger, i, site->self)) continue;
        if (fetcher_busy(fetcher, i)) fetcher_cancel(fetcher, i);
        const struct copy_summary *copy = copy_summary(site->storage, i);
        if (copy->last.position == 0 && copy->image_bytes == 0 && !copy->damaged) continue;
        if (!presence_settled(site, ledger_member(ledger, listed->owner), listed->placed_index)) continue;
        REACHED(site->io, "a node deletes a copy that has moved away");
        copy_reset(site->storage, i);
    }
}

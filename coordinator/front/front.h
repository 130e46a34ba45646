/* front.h: what the rest of the coordinator tells the front. Clients use it through coordinator/txn.h.
 *
 * The front exists before the node has a store or an incarnation; transactions wait meanwhile. Programs are
 * called only from front_run(). */
#pragma once

#include "coordinator/channels.h"
#include "coordinator/request.h"

struct front *front_new(const struct site *site, struct channels *channels);
/* Every txn must be freed. */
void front_free(struct front *front);

/* ERR_CORRUPT: it does not fit the request. */
int front_reply(struct front *front, incarnation_id owner, const struct reply *reply, struct err *err);

/* An owner tells a blocked command to try again. */
void front_wake(struct front *front, uint64_t waiter);

/* Some owner's committed csn has risen. */
void front_on_accepted(struct front *front);
void front_on_decided(struct front *front, struct txn_id id, bool committed);
/* This may be our own incarnation. */
void front_on_fenced(struct front *front, const struct ledger_member *member);
/* A backup's point has been applied (rule D3). */
void front_on_backup_point(struct front *front);
/* The ledger was replaced, so outcomes may have been missed (rule M6). */
void front_on_snapshot(struct front *front);
/* Our own incarnation has ended: no reply to it will come. */
void front_on_own_end(struct front *front);

void front_tick(struct front *front);
/* Returns whether it did anything, which may have made more work. */
bool front_run(struct front *front);
bool front_has_work(const struct front *front);

struct front_stats {
    size_t open;
    uint64_t outcomes[TXN_OUTCOME_COUNT]; /* A statement counts only if it fails. */
    uint64_t retries, conflict_retries;   /* The others waited for a node, or for a segment. */
};
struct front_stats front_stats(const struct front *front);

/* status.h: the cluster's health, as this node sees it. */
#pragma once

#include "coordinator/gossip.h"

/* Appends the JSON of `REDOUBT STATUS`. */
void status_write(const struct site *site, struct gossip *gossip, struct buf *out);
/* The same for a node that has no store yet, for this reason. */
void status_write_unfounded(const struct site *site, const char *problem, struct buf *out);
bool status_healthy(const struct site *site, struct gossip *gossip);
/* Whether it is admitted, and this node reaches it. */
bool status_member_up(const struct site *site, const struct ledger_member *member);

/* What is left to do until the segments are where they are planned to be. */
struct moves {
    uint32_t copies;   /* To be made, or to be dropped from a set that shrinks. */
    uint32_t owners;   /* Segments that are away from a home that is up. */
    uint32_t segments; /* Whose replicas or home are not yet as planned. */
    uint32_t single;   /* With one copy, in a store that is meant to have more. */
};
struct moves status_moves(const struct site *site);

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

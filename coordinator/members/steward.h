/* steward.h: keeps the ledger's roster in order. Every node enters its own address. The leader gives up on
 * those that stay down, plans the segments' goals, changes the voters, and forgets whoever has no duty left.
 */
#pragma once

#include "coordinator/leader.h"

struct steward;

/* Both are borrowed. */
struct steward *steward_new(const struct site *site, struct leader *leader);
void steward_free(struct steward *steward);
void steward_tick(struct steward *steward);

/* Whether the ledger is upgraded (rule G1). If not, asks for that, unless a live node is of release 0.1, and
 * says in `why` what is awaited. Members that are down are not waited for. */
bool steward_upgrade(struct steward *steward, struct err *why);
/* Sends the entry to the leader, if one is known. */
void steward_propose(struct steward *steward, const struct entry *entry);

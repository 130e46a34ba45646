/* backups.h: a node's part in backups and restores: as the front of its own clients', and as a replica. */
#pragma once

#include "coordinator/leader.h"

struct backups;

/* The node belongs to a store. Both are borrowed. */
struct backups *backups_new(const struct site *site, struct leader *leader);
/* After the io has halted and every agent is freed, and before the ledger and the storage are. */
void backups_free(struct backups *backups);

/* The ledger has just applied this ENTRY_BACKUP. */
void backups_on_point(struct backups *backups, uint64_t index, const struct entry *entry);
int backups_receive(struct backups *backups, member_id from, struct slice body, struct err *err);
void backups_tick(struct backups *backups);
/* Once a turn. Only this calls the agents' users back. */
void backups_run(struct backups *backups);

/* How many points this node keeps. */
size_t backups_point_count(const struct backups *backups);
/* NULL while the node has no incarnation, since the ledger may be far behind then. */
const struct ledger *backups_ledger(const struct backups *backups);

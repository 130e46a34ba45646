/* state.h: the insides that backups.c and agent.c share. */
#pragma once

#include "coordinator/backup/agent.h"
#include "coordinator/backup/keeper.h"

struct backups {
    const struct site *site;
    struct leader *leader;
    struct keeper *keeper;
    struct list agents; /* Those with a call under way, or a point. */
    uint64_t last_number;
    bool restoring; /* As last logged. */
    struct buf scratch;
};

/* backups.c. `to` may be this node, which then takes the message at once. */
void backups_send(struct backups *backups, member_id to, const struct backup_message *message);

/* agent.c */
void agents_on_point(struct backups *backups, uint64_t index, uint64_t nonce);
void agents_receive(struct backups *backups, member_id from, const struct backup_message *answer);
void agents_run(struct backups *backups);

/* snapshot.h: the whole ledger as bytes. */
#pragma once

#include "coordinator/ledger/ledger.h"

void ledger_save(const struct ledger *ledger, struct buf *out);
/* Replaces the ledger's contents. On ERR_CORRUPT or ERR_VERSION nothing has changed. */
int ledger_load(struct ledger *ledger, struct slice snapshot, struct err *err);
/* Notes the entry at which the snapshot just loaded was taken. */
void ledger_loaded_at(struct ledger *ledger, uint64_t index);

struct founder {
    member_id id;
    char name[LIMIT_NAME_BYTES + 1];
};

/* The snapshot that a new store starts from. Homes and replicas go round the founders, in the order given. */
void ledger_save_founding(const struct founder *founders, size_t count, uint32_t segment_count,
                          struct buf *out);

/* apply.h: what each entry of the global log does to the ledger. */
#pragma once

#include "coordinator/ledger/entry.h"
#include "coordinator/ledger/ledger.h"

/* They come while the entry is half applied, and must not change the ledger. */
struct ledger_events {
    /* A report or an admission of this member was accepted. */
    void (*on_accepted)(void *ctx, const struct ledger_member *member);
    /* An abort may be announced more than once. */
    void (*on_decided)(void *ctx, struct txn_id id, bool committed);
    /* After the aborts that the fence causes. */
    void (*on_fenced)(void *ctx, const struct ledger_member *member);
};

/* What no longer fits the ledger, such as a repeated report, is ignored. */
void ledger_apply(struct ledger *ledger, uint64_t index, const struct entry *entry,
                  const struct ledger_events *events, void *ctx);

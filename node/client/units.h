/* units.h: what a batch holds, for the files that run and time it. batch.h says what a unit is. */
#pragma once

#include "node/client/batch.h"

enum unit_kind {
    UNIT_COMMAND,
    UNIT_WATCH,
    UNIT_EXEC,
    UNIT_COMMIT,
};

struct batch_unit {
    enum unit_kind kind;
    bool alone;
    bool needs_txn;
    bool resp3;
    size_t first_call, call_count;
    size_t text_before; /* The end of the text that precedes its reply. */
};

struct batch_call {
    struct order order;
    struct call call;
};

static inline struct batch_unit *next_unit(const struct batch *batch) {
    return &batch->units.items[batch->answered];
}

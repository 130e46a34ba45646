/* stored.h: what a stopped node's journal amounts to, read without changing anything. These calls block. */
#pragma once

#include "recovery/state/entries.h"

struct stored {
    struct journal journal;
    struct journal_contents contents;
    struct replay replay;
};

/* `emit` gets the global records, and may be NULL. Free `stored` even if this fails. */
int stored_read(struct stored *stored, struct io *io, storage_emit_fn *emit, void *sink, struct fault *fault);
void stored_free(struct stored *stored);

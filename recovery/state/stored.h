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
/* The same, but a journal with damage after its newest base is read up to there. `damage` then says where; it
 * is left alone otherwise. */
int stored_read_intact_part(struct stored *stored, struct io *io, storage_emit_fn *emit, void *sink,
                            struct err *damage, struct fault *fault);
void stored_free(struct stored *stored);

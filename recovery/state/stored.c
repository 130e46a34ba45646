/* stored.c: see stored.h. */
#include "recovery/state/stored.h"

struct listener {
    storage_emit_fn *emit;
    void *sink;
};

static int pass_on(void *ctx, struct slice record, struct err *err) {
    (void)err;
    const struct listener *listener = ctx;
    if (listener->emit != NULL) listener->emit(listener->sink, record);
    return 0;
}

int stored_read(struct stored *stored, struct io *io, storage_emit_fn *emit, void *sink,
                struct fault *fault) {
    struct listener listener = {emit, sink};
    struct replay *replay = &stored->replay;
    const struct journal_contents *contents = &stored->contents;
    *replay = (struct replay){.on_global = pass_on, .ctx = &listener};
    int status = journal_load(&stored->journal, io, &stored->contents, fault);
    if (status == 0) status = replay_base(replay, contents, fault);
    if (status == 0) status = replay_entries(replay, contents->first, fault);
    if (status == 0 && contents->current != contents->first)
        status = replay_entries(replay, contents->current, fault);
    replay->ctx = NULL;
    return status;
}

void stored_free(struct stored *stored) {
    copies_free(stored->replay.copies, stored->replay.segment_count);
    journal_contents_free(&stored->contents);
    journal_close(&stored->journal);
}

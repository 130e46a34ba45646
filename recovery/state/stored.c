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

static int replay_contents(struct stored *stored, struct listener listener, struct fault *fault) {
    struct replay *replay = &stored->replay;
    const struct journal_contents *contents = &stored->contents;
    *replay = (struct replay){.on_global = pass_on, .ctx = &listener};
    int status = replay_base(replay, contents, fault);
    if (status == 0) status = replay_entries(replay, contents->first, fault);
    if (status == 0 && contents->current != contents->first)
        status = replay_entries(replay, contents->current, fault);
    replay->ctx = NULL;
    return status;
}

int stored_read(struct stored *stored, struct io *io, storage_emit_fn *emit, void *sink,
                struct fault *fault) {
    stored->replay = (struct replay){0};
    if (journal_load(&stored->journal, io, &stored->contents, fault) != 0) return -1;
    return replay_contents(stored, (struct listener){emit, sink}, fault);
}

int stored_read_intact_part(struct stored *stored, struct io *io, storage_emit_fn *emit, void *sink,
                            struct err *damage, struct fault *fault) {
    struct journal_contents *contents = &stored->contents;
    stored->replay = (struct replay){0};
    if (journal_load(&stored->journal, io, contents, fault) != 0) {
        const struct chain *first = contents->first;
        if (first == NULL) return -1;
        *damage = fault_err(fault);
        const struct chain *other = &contents->chains[1 - first->generation % 2];
        bool follows = first->ending == CHAIN_CLOSED && other->generation == first->generation + 1;
        contents->current = follows ? other : first;
    }
    return replay_contents(stored, (struct listener){emit, sink}, fault);
}

void stored_free(struct stored *stored) {
    copies_free(stored->replay.copies, stored->replay.segment_count);
    journal_contents_free(&stored->contents);
    journal_close(&stored->journal);
}

/* restore_mark.h: what the ledger knows of a restore (rule D2). */
#pragma once

#include "base/pack.h"

#define LEDGER_RESTORING_TEXT                                                                                \
    "a restore into this store is unfinished; run \"redoubt restore\" again, or abandon it with --abandon"

/* These numbers are in the global log. */
enum restore_stage {
    RESTORE_NONE,
    RESTORE_CHECKING, /* Clients are kept out, and whatever keys there are, are theirs. */
    RESTORE_LOADING,  /* The store was empty, so whatever keys there are, are the backup's. */
    RESTORE_STAGES,
};

struct restore_mark {
    enum restore_stage stage;
    uint64_t backup; /* The file's id. It stays when a restore has run to its end. */
    uint64_t run;    /* Random, and new with each change. 0 until the first. */
};

static inline void pack_restore_mark(struct buf *out, const struct restore_mark *mark) {
    pack_uint(out, mark->stage);
    pack_uint(out, mark->backup);
    pack_uint(out, mark->run);
}

static inline struct restore_mark unpack_restore_mark(struct unpacker *in) {
    struct restore_mark mark = {.stage = unpack_below(in, RESTORE_STAGES)};
    mark.backup = unpack_uint(in);
    mark.run = unpack_uint(in);
    if (mark.run == 0) unpack_fail(in);
    return mark;
}

/* undo.h: the inside of `changes`, which steps fill and which spills and surveys read. Private to partition/.
 *
 * U1. Locks keep the changes that are open on a segment apart: no two touch one key, and one that has flushed
 *     is the only one. So the order among them never matters. */
#pragma once

#include "partition/changes.h"
#include "partition/store.h"

enum undo_kind {
    UNDO_ENTRY,    /* Of a put or a delete. */
    UNDO_DEADLINE, /* Of a new deadline. */
    UNDO_EDIT,
    UNDO_FLUSH,
};

struct undo {
    uint8_t kind, db;
    uint32_t name_len;
    size_t redo_at; /* Where its operation starts. */
    size_t name_at; /* In the part's redo, which has the name anyway. */
    uint64_t hash;
    size_t older; /* The part's previous undo, counted from 1; 0 for none. */
    union {
        struct entry *entry; /* Owned. NULL if the key was absent. */
        int64_t deadline_ms;
        size_t inverse_at;         /* Of an operation in `inverses`. */
        struct database *database; /* Owned. */
    };
};

/* What one transaction has changed in one segment. */
struct changes_part {
    struct list link; /* In the segment's `open_parts`. */
    struct changes *changes;
    struct segment *segment;
    struct buf redo;
    size_t newest; /* Like `older`. */
    uint16_t flushed_dbs;
};

struct changes {
    VEC(struct changes_part *) parts; /* The first `open_count` are in use, and the rest wait for reuse. */
    size_t open_count;
    VEC(struct undo) undos;
    VEC(uint64_t) key_hashes;
    struct buf inverses;
    struct buf scratch; /* Empty between steps. */
    size_t redo_bytes;
    bool prepared;
    struct txn_id id;
};

/* Logs `op`, and returns its undo, for the caller to fill the union. Good until the next call. */
struct undo *changes_log(struct changes *changes, struct segment *segment, const struct op *op,
                         uint64_t hash);

/* A part's undos, newest first: the newest after NULL, and NULL after the oldest. */
static inline struct undo *undo_next(const struct changes_part *part, const struct undo *undo) {
    size_t number = undo != NULL ? undo->older : part->newest;
    return number > 0 ? &part->changes->undos.items[number - 1] : NULL;
}

static inline struct key_ref undo_key(const struct changes_part *part, const struct undo *undo) {
    return (struct key_ref){undo->db, {part->redo.data + undo->name_at, undo->name_len}, undo->hash};
}

/* The operation that has the effect of this undo, which is no flush's. It borrows from all three. */
struct op undo_as_op(const struct changes_part *part, const struct undo *undo, struct buf *scratch);

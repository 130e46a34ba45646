/* changes.h: one transaction's private log on one owner: redo to be logged, and undo to be kept in memory. */
#pragma once

#include "partition/segment.h"

/* Filled through step.h. It is empty again after changes_keep() or changes_undo(), and made for reuse. */
struct changes;

struct changes *changes_new(void);
/* It must be empty. */
void changes_free(struct changes *changes);

struct segment_changes {
    struct segment *segment;
    struct slice redo;    /* Borrowed until the changes next change. */
    uint16_t flushed_dbs; /* Bit n: database n was emptied. */
};

size_t changes_segment_count(const struct changes *changes);
struct segment_changes changes_segment(const struct changes *changes, size_t i);
/* The key_hash() of every key changed, perhaps repeated. Flushes list no keys. */
size_t changes_key_count(const struct changes *changes);
uint64_t changes_key_hash(const struct changes *changes, size_t i);
size_t changes_redo_bytes(const struct changes *changes);

/* How far the changes had got at some moment. */
struct changes_point {
    size_t undos, keys, inverse_bytes;
};
struct changes_point changes_now(const struct changes *changes);
/* Takes back all that came after `point`, redo included. */
void changes_rewind(struct changes *changes, struct changes_point point);

/* Notes that the redo is in the segment logs under `id`, which a spill must say from now on. */
void changes_mark_prepared(struct changes *changes, struct txn_id id);
/* Drops the undo: the changes stay. */
void changes_keep(struct changes *changes);
/* Restores every key, newest change first. */
void changes_undo(struct changes *changes);

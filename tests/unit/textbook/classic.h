/* classic.h: the textbooks' database: a cache over stable pages, one undo/redo log written ahead of them, and
 * a restart in three passes. It is the oracle for Redoubt's recovery, and so includes nothing of Redoubt's.
 *
 * A page is one key. A struct classic has no pointers, so assignment copies it; all zeroes is an empty one.
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define CLASSIC_PAGES 9
#define CLASSIC_TXNS 128
#define CLASSIC_RECORDS 512

struct content {
    char text[24]; /* Empty if the key is absent. */
    int64_t deadline_ms;
};

struct page {
    struct content content;
    size_t lsn; /* Of the last record applied to it. Records count from 1. */
};

enum classic_kind {
    CLASSIC_UPDATE,
    CLASSIC_COMPENSATION,
    CLASSIC_END, /* Of a transaction that committed, or that is wholly rolled back. */
};

struct classic_record {
    enum classic_kind kind;
    size_t txn, page;
    size_t undo_next; /* The transaction's next record to undo after this one, or 0. */
    struct content before, after;
};

struct classic {
    struct page cache[CLASSIC_PAGES], stable[CLASSIC_PAGES];
    struct classic_record log[CLASSIC_RECORDS];
    size_t last_lsn, stable_lsn;
    size_t to_undo[CLASSIC_TXNS]; /* Each active transaction's newest update that stands, or 0. */
    struct {
        size_t lsn, to_undo[CLASSIC_TXNS];
    } checkpoint;
};

void classic_write(struct classic *db, size_t txn, size_t page, struct content content);
/* Forces the log. */
void classic_commit(struct classic *db, size_t txn);
void classic_roll_back(struct classic *db, size_t txn);
/* Writes the page out, committed or not, after the log that describes it. */
void classic_flush(struct classic *db, size_t page);
/* Flushes every page, and notes who is active. */
void classic_checkpoint(struct classic *db);

/* Loses the cache and the log's tail, and restarts. Returns false if it crashes again, which it does after
 * redoing or undoing `steps` records. */
bool classic_restart(struct classic *db, size_t steps);

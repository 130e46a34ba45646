/* rotation.h: takes the journal from one generation to the next, so that its space is used again (W2).
 *
 * Closing a generation notes the state as of that moment. Its records are then sorted into log files while
 * the next generation fills, and a base in that one says what the closed one came to. */
#pragma once

#include "recovery/engine/sort.h"

enum rotation_phase {
    ROTATION_READY,      /* The other file is free. */
    ROTATION_SORTING,    /* The base waits for the log files ... */
    ROTATION_BASING,     /* ... and then for its own seal. */
    ROTATION_TO_RECYCLE, /* The other file holds nothing of use. */
    ROTATION_RECYCLING,
};

struct rotation {
    enum rotation_phase phase;
    bool wanted; /* Although the file is not yet full. */
    uint64_t tidy_at_ms;

    struct sort sort;
    struct buf base;              /* While sorting: all of it but the files. */
    VEC(struct file_id) replaced; /* Log files that only the old base names. */
    uint64_t owed_bytes;          /* The most that the base may take, until it is written. */
    uint64_t carried_bytes;       /* Records that the last sort could not write, and its base holds. */

    struct io_job recycle_job;
    uint64_t recycle_at_ms;
    int recycle_status;
    struct fault recycle_fault;
};

/* The copies are as the closed generation left them, and `rotation.base` has its global records. */
void rotation_begin(struct storage *storage);
/* Once a turn. It may close the generation, which starts a flush. */
void rotation_advance(struct storage *storage);
void rotation_tick(struct storage *storage);
/* Has both journal files written anew, from memory. The phase must be ROTATION_READY. */
void rotation_rewrite_journal(struct rotation *rotation);
/* Whether more entries would eat into the space that is kept for the global log and the base (rule J4). */
bool rotation_lags(const struct storage *storage);
void rotation_free(struct rotation *rotation);

/* scrub.h: reads all the files over and over, slowly, so that damage is found while it can still be mended.
 */
#pragma once

#include "recovery/disk/journal.h"
#include "recovery/state/copy.h"

enum scrub_stage {
    SCRUB_IMAGE,
    SCRUB_LOG,
    SCRUB_JOURNAL,
    SCRUB_IDENTITY,
};

struct scrub {
    uint32_t bytes_per_second; /* 0: no scrub. */
    uint64_t next_at_us;
    bool busy;

    enum scrub_stage stage;
    uint32_t segment;
    uint64_t image_number;
    struct image_progress image;
    uint64_t position; /* In the log. */

    struct io_job job; /* For the last two stages. */
    struct journal journal;
    struct buf identity; /* The frame as it was last read; empty if it never was. */
    bool identity_safe;  /* The last pass left a good file. */
    int status;
    struct fault fault;
};

/* Blocks, to read the identity. */
void scrub_start(struct storage *storage, uint32_t bytes_per_second);
void scrub_tick(struct storage *storage);
void scrub_free(struct scrub *scrub);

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
    bool identity_readable;
    int status;
    struct fault fault;
};

void scrub_start(struct storage *storage, uint32_t bytes_per_second);
void scrub_tick(struct storage *storage);

/* aside.h: gives up files that were set aside as damaged, when they keep the node from being refilled.
 *
 * A segment's old files go only once a peer has begun to supply it again. Until then they may be all that is
 * left of it. The old journal always stays, as evidence. */
#pragma once

#include "recovery/disk/files.h"

struct storage;

struct aside {
    file_list kept;     /* Each with the id that it had. */
    file_list removing; /* Not empty while the job is out. */
    struct io_job job;
    struct err trouble;
};

/* Notes which of the directory's files are logs and images that were set aside. */
void aside_start(struct storage *storage, const file_list *files);
void aside_tick(struct storage *storage);
void aside_free(struct aside *aside);

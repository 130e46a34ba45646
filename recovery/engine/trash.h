/* trash.h: removes files on a worker, once no restart, read or backup can need them (rule C2). */
#pragma once

#include "base/idmap.h"
#include "recovery/disk/files.h"

struct trashed_file {
    struct file_id id;
    uint64_t ticket; /* The journal entry that made it needless. */
    uint64_t reads;  /* How many reads had begun by then. */
};

struct trash {
    struct io *io;
    VEC(struct trashed_file) waiting;
    VEC(struct file_id) removing; /* Not empty while the job is out. */
    struct idmap pins;            /* For a file's number, how often it is pinned. */
    struct io_job job;
    struct err trouble;
};

void trash_add(struct trash *trash, struct trashed_file file);
/* Entries up to `sealed` are sealed, and the first `reads_ended` reads have ended. */
void trash_empty(struct trash *trash, uint64_t sealed, uint64_t reads_ended);
/* The file with this number stays until it has been unpinned as often. */
void trash_pin(struct trash *trash, uint64_t number);
void trash_unpin(struct trash *trash, uint64_t number);
void trash_free(struct trash *trash);

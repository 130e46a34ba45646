/* salvage.h: makes a backup of what stopped nodes' directories have, and says what that may lack. */
#pragma once

#include "base/io.h"
#include "recovery/backup/archive.h"

struct salvaged_directory {
    const char *path; /* For messages. */
    struct io *io;
};

struct salvage_request {
    const struct salvaged_directory *directories; /* Of one store. */
    size_t directory_count;
    struct archive_header header; /* Its id and time. */
    struct archive_writer *writer;
    /* After each segment. False ends the salvage, with the file unfinished and no error. */
    bool (*on_progress)(void *ctx, uint32_t segments_done, uint32_t segment_count);
    void *ctx;
};

/* Blocks, and changes nothing. Writes a whole backup. Appends lines of text to `warnings`, which the backup
 * has too. It fails only if a directory's identity or the base of its journal cannot be read, or the store
 * was in the middle of a restore. */
int salvage_directories(const struct salvage_request *request, struct buf *warnings, struct err *err);

/* salvage.h: makes a backup of what one stopped node's directory has, and says what that may lack. */
#pragma once

#include "base/io.h"
#include "recovery/backup/archive.h"

typedef void salvage_progress_fn(void *ctx, uint32_t segments_done, uint32_t segment_count);

/* Blocks, and changes nothing. Writes a whole backup, with `header`'s id and time. Appends lines of text to
 * `warnings`, which the backup has too. It fails only if the identity or the journal cannot be read, or the
 * store was in the middle of a restore. */
int salvage_directory(struct io *io, struct archive_header header, struct archive_writer *writer,
                      salvage_progress_fn *on_progress, void *ctx, struct buf *warnings, struct err *err);

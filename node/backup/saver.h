/* saver.h: the client's side of one try at a backup: says what to ask a node, and turns the replies into a
 * file's bytes. It holds one segment in memory at a time, and does no I/O. */
#pragma once

#include "base/io.h"
#include "recovery/backup/archive.h"

struct saver;

/* A new file's id, and the time. */
struct archive_header saver_draw_header(struct io *io);

/* Both are borrowed. `io` gives the time and random numbers. */
struct saver *saver_new(struct io *io, struct archive_writer *writer);
void saver_free(struct saver *saver);

/* The next command, as a line of words, borrowed until the next call. NULL once the file is complete. */
const char *saver_command(struct saver *saver);
/* Takes its reply: a bulk string, or the text of an error. After a failure, ERR_NOT_FOUND says that a new try
 * may succeed. */
int saver_take(struct saver *saver, bool is_error, struct slice reply, struct err *err);
uint32_t saver_segments_done(const struct saver *saver);

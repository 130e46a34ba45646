/* log_file.h: a segment's log file: a header, then record frames at consecutive positions. These calls block.
 *
 * The bytes that a `log_file` describes never change. Records are appended behind them, and anything else is
 * done by writing another file. So readers need no lock, and a sort may be repeated (rule J2). */
#pragma once

#include "recovery/disk/files.h"

/* The record after `position` starts at `offset`. */
struct log_mark {
    uint64_t position, offset;
};

struct log_file {
    uint64_t number;       /* 0: there is no file. */
    uint64_t after;        /* The position before the file's first record. */
    struct log_mark start; /* Nothing before it is needed, and it may be damaged. */
    struct log_mark end;
};

/* The records after `after`, up to `upto`. */
struct log_range {
    uint32_t segment;
    struct log_file file;
    struct log_mark from; /* Where to start looking: at `after`, or before. */
    uint64_t after, upto;
};

/* All the records in a file, those before `start` too. */
struct log_range log_file_whole_range(uint32_t segment, const struct log_file *file);
/* Appends the range's frames to `out`, stopping after the one that passes `max_bytes`, and moves `from` and
 * `after` past them. ERR_CORRUPT: they are damaged or missing. */
int log_file_read(struct io *io, struct log_range *range, size_t max_bytes, struct buf *out,
                  struct fault *fault);

/* What the next two write is durable if they `flush`, or else after files_flush_contents(). `*file` changes
 * only on success. */

/* Adds frames that end at position `last`. */
int log_file_append(struct io *io, uint32_t segment, struct log_file *file, struct slice frames,
                    uint64_t last, bool flush, struct fault *fault);
/* Writes file `number` with the records of `kept`, then `frames`. The caller makes its name durable. */
int log_file_write(struct io *io, struct log_range kept, struct slice frames, uint64_t last, uint64_t number,
                   struct log_file *file, bool flush, struct fault *fault);

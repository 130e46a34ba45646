/* describe.h: the global log in words, for `redoubt inspect`. */
#pragma once

#include "base/buf.h"
#include "base/io.h"

/* Appends a stopped node's global log to `out`: a line for the snapshot, then for each entry and each abort
 * in it. With `json` every line is an object with a "type". Blocks. */
int describe_global_log(struct io *io, bool json, struct buf *out, struct err *err);

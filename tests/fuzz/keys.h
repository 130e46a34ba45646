/* keys.h: redo and image chunks with operations of every kind, as partition/ encodes them. */
#pragma once

#include "partition/capture.h"

extern const struct hash_secret keys_secret;

/* It fits any segment. The caller frees it. */
struct buf keys_redo(void);
/* Appends, as pieces, the chunks of a segment with a prepared and an unprepared transaction open. */
struct capture_totals keys_capture(struct buf *chunks);

/* rebuild.h: checks the bytes of an extract as they arrive, and makes its segment of them. No I/O. */
#pragma once

#include "partition/segment.h"

struct rebuild;

/* `secret` is copied. */
struct rebuild *rebuild_new(uint32_t segment, const struct hash_secret *secret);
/* Harmless for NULL. */
void rebuild_free(struct rebuild *rebuild);

/* Takes the next bytes, cut anywhere. ERR_CORRUPT or ERR_VERSION: it takes no more. */
int rebuild_take(struct rebuild *rebuild, struct slice bytes, struct err *err);
/* Whether the whole extract has come. */
bool rebuild_complete(const struct rebuild *rebuild);
/* The position of the last record that has come intact. */
uint64_t rebuild_position(const struct rebuild *rebuild);

/* Once: gives the segment as of rebuild_position(), borrowed. Fails unless the whole image has come. */
int rebuild_finish(struct rebuild *rebuild, struct segment **segment, struct err *err);

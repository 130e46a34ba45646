/* unload.h: lets go of a segment's keys, which stay on disk, and takes them back: all, or a few by name.
 *
 * An unloaded segment can still be counted and flushed. A step on a key needs the key to be *known*: what
 * memory says of it then holds, also that it is absent, whatever the disk says. */
#pragma once

#include "partition/segment.h"

#define ALL_DATABASES 0xffffU

/* An empty segment that keeps count of its bytes. Only such a one can be unloaded. */
struct segment *segment_new_weighed(uint32_t index, const struct hash_secret *secret);

/* What the segment takes in memory, by a formula that depends on its keys alone. */
size_t segment_resident_bytes(const struct segment *segment);
/* What it would take if it were all there. */
size_t segment_total_bytes(const struct segment *segment);
/* The part of segment_resident_bytes() that unloading would free. */
size_t segment_spare_bytes(const struct segment *segment);
/* Whether these databases (bit n for number n) are all in memory, with what an open flush may bring back. */
bool segment_whole(const struct segment *segment, unsigned dbs);
/* Whether a key that is not in memory may have a deadline before `now_ms`. */
bool segment_hides_expired(const struct segment *segment, int64_t now_ms);

/* False if only the disk can tell. */
bool segment_knows(const struct segment *segment, const struct key_ref *key);
/* What it takes in memory; 0 if it is not there. */
size_t segment_key_bytes(const struct segment *segment, const struct key_ref *key);
/* As segment_knows(), before a step. Adds to `*bytes` what the key takes, if its database is unloaded. */
bool segment_claim(struct segment *segment, const struct key_ref *key, size_t *bytes);

/* Not during a capture, or an open flush. */
bool segment_may_unload(const struct segment *segment);
/* Has the next segment_unload() keep this key, if it is known. */
void segment_keep(struct segment *segment, const struct key_ref *key);
/* Forgets all other keys but those with open changes. Every other change must be committed, and no reload
 * be under way. `filter_bytes` may go into telling later which keys the disk surely lacks. */
void segment_unload(struct segment *segment, size_t filter_bytes);
/* Frees allocations of the keys that are gone, out of `*budget`. Returns whether any are left. */
bool segment_tidy(struct segment *segment, size_t *budget);

/* An empty segment in which to recover this one. A `sieve` takes only the keys that it was told to. */
struct segment *segment_new_reload(const struct segment *segment, bool sieve);
void segment_sift_for(struct segment *sieve, const struct key_ref *key);
/* The most that `reload` can bring in. */
size_t segment_reload_bytes(const struct segment *segment, const struct segment *reload);
/* Takes `reload`, which was recovered up to the committed position at some time since the last unloading,
 * without the transactions that were undecided then. What it was made for is known from now on. */
void segment_merge(struct segment *segment, struct segment *reload);

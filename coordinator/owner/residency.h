/* residency.h: which keys an owner has in memory, under a limit (rules E1 to E5). Without one, only the calls
 * that say so may be made. */
#pragma once

#include "coordinator/owner/visit.h"
#include "partition/unload.h"

static inline size_t residency_limit(const struct owner *owner) {
    return owner->site->tuning->memory_limit_bytes;
}

/* Also without a limit. */
static inline bool residency_limited(const struct owner *owner) {
    return residency_limit(owner) != 0;
}

/* Unloading aims at this. */
static inline size_t residency_target(const struct owner *owner) {
    return residency_limit(owner) - residency_limit(owner) / 4 - owner->memory.squeezed_bytes;
}

/* The most that one segment may hold, and that one transaction may need or write (rule E5). */
static inline size_t residency_allowance(const struct owner *owner) {
    return residency_limit(owner) / 2 + owner->site->tuning->memory_slack_bytes;
}

/* Whether new work should wait for memory that is about to come free. */
static inline bool residency_tight(const struct owner *owner) {
    return owner->memory.relief_coming && owner->memory.used_bytes + owner->memory.offered_bytes >
                                              residency_target(owner) + residency_limit(owner) / 8;
}

/* For a recovery to fill. NULL without a limit. */
static inline struct segment *residency_new_segment(const struct owner *owner, uint32_t segment) {
    return residency_limited(owner) ? segment_new_weighed(segment, &owner->secret) : NULL;
}

/* needs.c: what requests need in memory. */

/* For a request that has passed the other gates. False: it is parked or has ended. */
bool needs_met(struct owner *owner, struct visit *visit);
/* The same for the step that a survey has come to. */
bool needs_met_for_survey(struct owner *owner, struct visit *visit);
/* Before and after the steps have run. False: the visit has ended, because they took too much. */
void needs_weigh(struct owner *owner, const struct visit *visit);
bool needs_allow_growth(struct owner *owner, struct visit *visit);
/* What the open changes take besides their keys. */
size_t needs_held_bytes(const struct visit *visit);
/* Decides which waiting requests may have keys fetched and kept, and pins the segments that they need. */
void needs_seat(struct owner *owner);
/* Tells the segments that are `chosen` which keys those wait with. */
void needs_keep_keys(struct owner *owner);

/* reloader.c: brings keys back. */

void reloader_want_key(struct owner *owner, uint32_t segment, const struct key_ref *key);
void reloader_want_whole(struct owner *owner, uint32_t segment);
/* Of the keys that no reload is under way for. Whoever still needs one asks again. */
void reloader_forget_keys(struct owner *owner);
/* Whether the segment is neither wanted whole nor on its way, and how many are. */
bool reloader_idle(const struct owner *owner, uint32_t segment);
size_t reloader_whole_count(const struct owner *owner);
void reloader_run(struct owner *owner);
/* Also without a limit. */
void reloader_free(struct owner *owner);

/* evictor.c: counts memory, and unloads. */

void evictor_run(struct owner *owner);
/* About what a segment that is yet to be recovered will take. */
size_t evictor_estimate(const struct owner *owner, uint32_t segment);
/* Whether a load of this size may begin, and if so counts it in. If not, room is made for it. One that is
 * `alone` goes ahead when no more room can be made. */
bool evictor_admits(struct owner *owner, size_t bytes, bool alone);
/* The same for a segment's recovery. Always true without a limit. */
bool evictor_admits_load(struct owner *owner, uint32_t segment, bool alone);

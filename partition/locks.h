/* locks.h: one owner's locks on keys and segments, with wound-wait against deadlock (rule M7).
 *
 * Keys are known by their key_hash(). Two keys with one hash share a lock, which costs a wait at worst. */
#pragma once

#include "base/list.h"

#include <stdint.h>

struct locks;
struct lock;

/* Lower is older. No two transactions have the same. */
struct age {
    uint64_t time, origin;
};

/* A transaction, as the locks see it. Embed it, and start it with locker_init(). */
struct locker {
    struct age age;
    struct list holds;
    struct lock *awaited;
    struct list queue_link;
};

/* The callbacks only take note: they must not call the locks. */
struct locks_events {
    /* An older transaction wants what `locker` holds. It should give way. May be repeated. */
    void (*on_wound)(void *ctx, struct locker *locker);
    /* What `locker` waited for may be free: it should ask again. The oldest waiter is told first. */
    void (*on_wake)(void *ctx, struct locker *locker);
};

struct locks *locks_new(const struct locks_events *events, void *ctx);
/* Every locker must have released. */
void locks_free(struct locks *locks);
void locker_init(struct locker *locker, struct age age);

/* False: the locker now waits, until on_wake. A shared lock can be raised to an exclusive one. */
bool locks_take_key(struct locks *locks, struct locker *locker, uint32_t segment, uint64_t hash,
                    bool exclusive);
/* Excludes every other lock in the segment. */
bool locks_take_segment(struct locks *locks, struct locker *locker, uint32_t segment);
/* Releases all that the locker holds, and ends its wait. */
void locks_release(struct locks *locks, struct locker *locker);

/* Whether a newcomer would get the key at once. Work that ends within the turn then needs no lock. */
bool locks_key_free(const struct locks *locks, uint32_t segment, uint64_t hash, bool exclusive);
/* Whether the locker has taken this very key. */
bool locks_holds_key(const struct locks *locks, const struct locker *locker, uint64_t hash);
/* Whether anybody holds or awaits anything in the segment. */
bool locks_segment_in_use(const struct locks *locks, uint32_t segment);
size_t locks_count(const struct locks *locks);

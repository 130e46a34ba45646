/* L1. A lock exists only while it has a holder or a waiter, and it has waiters only while it has a holder.
 * L2. Whoever holds a key also shares the lock on its segment.
 * L3. A locker waits only for older ones, or for younger ones that it has wounded. So no wait is circular. */
#include "partition/locks.h"

#include "base/check.h"
#include "base/idmap.h"
#include "base/mem.h"

enum scope {
    SCOPE_KEY,
    SCOPE_SEGMENT,
};

struct lock {
    enum scope scope;
    bool exclusive;
    uint64_t name;
    struct list holders;
    struct list queue; /* Oldest first. */
};

struct hold {
    struct lock *lock;
    struct locker *locker;
    struct list lock_link, locker_link;
};

struct locks {
    struct idmap table;
    struct locks_events events;
    void *ctx;
};

struct locks *locks_new(const struct locks_events *events, void *ctx) {
    struct locks *locks = NEW(struct locks);
    locks->events = *events;
    locks->ctx = ctx;
    return locks;
}

void locks_free(struct locks *locks) {
    ASSERT(locks->table.count == 0, "every locker has released");
    idmap_free(&locks->table);
    free(locks);
}

void locker_init(struct locker *locker, struct age age) {
    locker->age = age;
    locker->awaited = NULL;
    list_init(&locker->holds);
    list_init(&locker->queue_link);
}

static bool older(const struct locker *a, const struct locker *b) {
    return a->age.time != b->age.time ? a->age.time < b->age.time : a->age.origin < b->age.origin;
}

static struct locker *holder_at(struct list *link) {
    return CONTAINER_OF(link, struct hold, lock_link)->locker;
}

static struct locker *waiter_at(struct list *link) {
    return CONTAINER_OF(link, struct locker, queue_link);
}

static bool holds(const struct lock *lock, const struct locker *locker) {
    if (lock == NULL) return false;
    /* From the newest holder back: a transaction takes its locks in a row. */
    for (struct list *link = lock->holders.prev; link != &lock->holders; link = link->prev) {
        if (holder_at(link) == locker) return true;
    }
    return false;
}

static void add_hold(struct lock *lock, struct locker *locker) {
    struct hold *hold = mem_alloc(sizeof *hold);
    hold->lock = lock;
    hold->locker = locker;
    list_push(&lock->holders, &hold->lock_link);
    list_push(&locker->holds, &hold->locker_link);
}

static void enqueue(struct lock *lock, struct locker *locker) {
    struct list *behind = &lock->queue;
    while (behind->prev != &lock->queue && older(locker, waiter_at(behind->prev))) behind = behind->prev;
    list_push(behind, &locker->queue_link);
    locker->awaited = lock;
}

static void wake_queue(struct locks *locks, struct lock *lock) {
    for (struct list *link; (link = list_pop(&lock->queue)) != NULL;) {
        waiter_at(link)->awaited = NULL;
        locks->events.on_wake(locks->ctx, waiter_at(link));
    }
}

/* Those behind it may have waited only to keep their turn. */
static void stop_waiting(struct locks *locks, struct locker *locker) {
    struct lock *lock = locker->awaited;
    if (lock == NULL) return;
    list_remove(&locker->queue_link);
    locker->awaited = NULL;
    if (!lock->exclusive) wake_queue(locks, lock);
}

/* Returns whether there is any other holder. */
static bool wound_younger_holders(struct locks *locks, struct lock *lock, const struct locker *locker) {
    bool others = false;
    LIST_EACH(link, &lock->holders) {
        struct locker *holder = holder_at(link);
        if (holder == locker) continue;
        others = true;
        if (older(locker, holder)) locks->events.on_wound(locks->ctx, holder);
    }
    return others;
}

static bool take(struct locks *locks, struct locker *locker, enum scope scope, uint64_t name,
                 bool exclusive) {
    struct lock *lock = idmap_get(&locks->table, scope, name);
    if (lock == NULL) {
        lock = mem_alloc(sizeof *lock);
        *lock = (struct lock){.scope = scope, .exclusive = exclusive, .name = name};
        list_init(&lock->holders);
        list_init(&lock->queue);
        idmap_put(&locks->table, scope, name, lock);
        add_hold(lock, locker);
        return true;
    }
    bool held = holds(lock, locker);
    if (held && (lock->exclusive || !exclusive)) return true;

    bool conflict = (exclusive || lock->exclusive) && wound_younger_holders(locks, lock, locker);
    /* Without this, a stream of readers would keep a writer out for good. */
    bool behind_older = !held && !list_empty(&lock->queue) && older(waiter_at(lock->queue.next), locker);
    if (conflict || behind_older) {
        enqueue(lock, locker);
        return false;
    }
    lock->exclusive = exclusive;
    if (!held) add_hold(lock, locker);
    return true;
}

bool locks_take_key(struct locks *locks, struct locker *locker, uint32_t segment, uint64_t hash,
                    bool exclusive) {
    if (locker->awaited != NULL) return false;
    return take(locks, locker, SCOPE_SEGMENT, segment, false) &&
           take(locks, locker, SCOPE_KEY, hash, exclusive);
}

bool locks_take_segment(struct locks *locks, struct locker *locker, uint32_t segment) {
    return locker->awaited == NULL && take(locks, locker, SCOPE_SEGMENT, segment, true);
}

void locks_release(struct locks *locks, struct locker *locker) {
    stop_waiting(locks, locker);
    LIST_EACH(link, &locker->holds) {
        struct hold *hold = CONTAINER_OF(link, struct hold, locker_link);
        struct lock *lock = hold->lock;
        list_remove(&hold->lock_link);
        free(hold);
        wake_queue(locks, lock);
        if (!list_empty(&lock->holders)) continue;
        idmap_remove(&locks->table, lock->scope, lock->name);
        free(lock);
    }
    list_init(&locker->holds);
}

static bool can_share(const struct lock *lock) {
    return !lock->exclusive && list_empty(&lock->queue);
}

bool locks_key_free(const struct locks *locks, uint32_t segment, uint64_t hash, bool exclusive) {
    const struct lock *whole = idmap_get(&locks->table, SCOPE_SEGMENT, segment);
    if (whole == NULL) return true; /* L2 */
    if (!can_share(whole)) return false;
    const struct lock *lock = idmap_get(&locks->table, SCOPE_KEY, hash);
    return lock == NULL || (!exclusive && can_share(lock));
}

bool locks_holds_key(const struct locks *locks, const struct locker *locker, uint64_t hash) {
    return holds(idmap_get(&locks->table, SCOPE_KEY, hash), locker);
}

bool locks_segment_in_use(const struct locks *locks, uint32_t segment) {
    return idmap_get(&locks->table, SCOPE_SEGMENT, segment) != NULL;
}

size_t locks_count(const struct locks *locks) {
    return locks->table.count;
}

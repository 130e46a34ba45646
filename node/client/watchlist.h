/* watchlist.h: the keys that a connection watches, and the steps that register and check them (rule T7). */
#pragma once

#include "base/buf.h"
#include "base/limits.h"
#include "base/mem.h"
#include "coordinator/txn.h"

#define WATCHLIST_BYTES LIMIT_REQUEST_BYTES

struct watched_key;

/* All zeroes is empty. */
struct watchlist {
    VEC(struct watched_key) keys;
    struct buf names;
    size_t registered; /* The first so many are known to their owners. */
    bool doomed;       /* A WATCH or a command since then has failed, so EXEC must not run. */
};

static inline bool watchlist_empty(const struct watchlist *list) {
    return list->keys.count == 0;
}

/* Copies the keys. Returns false, and adds none, if the list would pass WATCHLIST_BYTES. */
bool watchlist_add(struct watchlist *list, uint8_t db, size_t count, const struct slice *keys);
/* Adds a step for each key that is not yet registered. */
void watchlist_plan_registration(const struct watchlist *list, struct txn *txn);
/* For when those steps have committed. */
void watchlist_note_registered(struct watchlist *list);
/* Adds the steps that fail the transaction if any key has changed. */
void watchlist_plan_check(const struct watchlist *list, struct txn *txn);
/* Ends the watch, at the owners too. */
void watchlist_clear(struct watchlist *list, struct txn *txn);
/* Leaves `doomed` as it is, since an empty list may be that too. */
void watchlist_free(struct watchlist *list);

/* savepoints.h: the names that a client has given to its transaction's savepoints, which txn.h numbers. */
#pragma once

#include "base/buf.h"
#include "base/mem.h"
#include "coordinator/txn.h"

/* All zeroes is empty. */
struct savepoints {
    struct buf names;
    VEC(size_t) ends; /* Of each one's name. */
};

static inline size_t savepoints_count(const struct savepoints *savepoints) {
    return savepoints->ends.count;
}

/* Copies the name, which hides an earlier savepoint of that name for as long as the new one lasts. */
void savepoints_add(struct savepoints *savepoints, struct txn *txn, struct slice name);
/* Rolls back to the latest savepoint of that name, which stays. False if there is none. */
bool savepoints_return_to(struct savepoints *savepoints, struct txn *txn, struct slice name);
/* Leaves it empty. */
void savepoints_free(struct savepoints *savepoints);

/* shelf.h: makes the caches of all nodes look like one.
 *
 * A load or a flush goes to every live node. A node that lacks a script asks the others before it says so.
 * One that starts, or may have missed something, *catches up*: it repeats the others' last flush, unless it
 * has seen that one, and then fetches the loaded scripts that it lacks. Nothing of this is on disk. */
#pragma once

#include "coordinator/broadcast.h"
#include "coordinator/txn.h"
#include "node/scripts/cache.h"

struct script_shelf {
    struct io *io;
    struct broadcast *broadcast;
    struct script_cache cache;
    uint64_t last_flush; /* Its random id, or 0 if none is known. */

    bool in_doubt;                  /* A flush may have been missed. */
    struct broadcast_ask *catch_up; /* The question under way, or NULL. */
    VEC(struct script_sha) lacking;
};

/* One question to all nodes, for which a transaction waits. All zeroes before it is asked. */
struct shelf_errand {
    bool asked;
    struct broadcast_ask *ask; /* NULL once it is answered. */
    struct script_shelf *shelf;
    struct txn *txn;
    uint64_t last_flush; /* When it was asked. */

    struct script *found; /* By a fetch. */
    struct buf known;     /* A byte for each name that a check asked about: whether any node has it. */
    struct buf failure;   /* If not empty, why some node has not answered. */
};

void script_shelf_init(struct script_shelf *shelf, struct io *io, struct broadcast *broadcast);
void script_shelf_free(struct script_shelf *shelf);

/* These are for a program's `plan`, and return whether the errand is done. Until it is, they suspend the
 * transaction, and are called again in each round. */
bool shelf_load(struct script_shelf *shelf, struct shelf_errand *errand, struct txn *txn,
                struct script *script);
bool shelf_flush(struct script_shelf *shelf, struct shelf_errand *errand, struct txn *txn);
bool shelf_fetch(struct script_shelf *shelf, struct shelf_errand *errand, struct txn *txn,
                 const struct script_sha *sha);
bool shelf_check(struct script_shelf *shelf, struct shelf_errand *errand, struct txn *txn, size_t count,
                 const struct slice *names);

/* Done or not. It can be used again afterwards. */
void shelf_errand_clear(struct shelf_errand *errand);

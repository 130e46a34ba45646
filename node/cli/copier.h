/* copier.h: copies keys from a Redis to a store, by ordinary commands on both. These calls block. */
#pragma once

#include "node/cli/query.h"

#define COPIER_WHY_BYTES 200

struct copied_key {
    struct slice name;
    bool copied;                /* If not, and there is no `why`, the source no longer had it. */
    char why[COPIER_WHY_BYTES]; /* Empty, or what kept it or a part of it from being copied. */
};

/* Both connections have selected the database. */
struct copier {
    struct query *source, *store;
    bool absolute_expiry; /* The source has PEXPIRETIME. */
    /* Called while a large key is being copied. */
    void (*on_progress)(void *ctx);
    void *ctx;
    uint64_t bytes;     /* Sent to the store so far. */
    uint64_t failed_ms; /* What the last call spent on hearing that the store is unavailable. */
};

/* Each key replaces what the store has under its name. Fills in all but the names. ERR_NOT_FOUND: the store
 * was unavailable for a moment, and the call may be repeated. */
int copier_copy(struct copier *copier, struct copied_key *keys, size_t count, struct err *err);

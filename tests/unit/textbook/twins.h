/* twins.h: runs one history on both Redoubt's partition/ and recovery/, over a simulated disk, and classic.h.
 *
 * It plays the coordinator: it keeps the locks, and a ledger whose every version is one global record. Key 0
 * is named "a", and so on; key n lies in segment n modulo TWINS_SEGMENTS. */
#pragma once

#include "base/mem.h"
#include "partition/changes.h"
#include "recovery/copies.h"
#include "tests/unit/textbook/classic.h"
#include "tests/world/world.h"

#include <criterion/criterion.h>

#define TWINS_SEGMENTS 3
#define TWINS_TIMEOUT_SECONDS 600

enum stage {
    STAGE_OVER, /* Or not begun. */
    STAGE_OPEN,
    STAGE_PRECOMMITTED, /* Logged and unlocked. The next report commits it. */
    STAGE_PREPARED,     /* Logged, with its locks. Other owners have yet to vote. */
};

struct twin_txn {
    enum stage stage;
    struct changes *changes; /* While it is open or prepared. */
    uint8_t segments;        /* Once prepared: a bit for each that has its record. */
};

struct twin_ledger {
    size_t version;
    struct log_id committed[TWINS_SEGMENTS];
    uint8_t undecided[CLASSIC_TXNS]; /* The `segments` of each prepared transaction. */
};

struct twin_segment {
    struct segment *keys;
    struct image_draft *draft;
    uint64_t draft_position;
    bool draft_spills[2]; /* An unprepared transaction, a prepared one. */
};

struct twins {
    struct world *world;
    struct machine *machine;
    struct io *io;
    struct storage *storage;
    uint64_t epoch;
    struct twin_segment segments[TWINS_SEGMENTS];
    struct twin_txn txns[CLASSIC_TXNS];
    size_t lockers[CLASSIC_PAGES]; /* Transactions count from 1. */

    struct twin_ledger ledger, acknowledged;
    uint64_t ledger_ticket;
    struct classic classic;
    /* The oracle at the last moment of each earlier version of the ledger. A crash that loses the later
     * versions is, to the oracle, a crash at that moment. */
    VEC(struct classic) pasts;

    size_t published_spills[2]; /* Images, counted by `draft_spills`. */
    char label[80];             /* For failures to name the run by. */
};

struct twins *twins_new(uint64_t seed);
void twins_free(struct twins *twins);

/* Each begins the transaction if need be, and locks the key, which nobody else may hold. */
void twins_set(struct twins *twins, size_t txn, size_t key, const char *text);
void twins_delete(struct twins *twins, size_t txn, size_t key);
/* The key must be there for these two. The first writes at `offset`, and cuts off the rest. */
void twins_patch(struct twins *twins, size_t txn, size_t key, size_t offset, const char *text);
void twins_expire(struct twins *twins, size_t txn, size_t key, int64_t deadline_ms);

void twins_precommit(struct twins *twins, size_t txn);
void twins_prepare(struct twins *twins, size_t txn);
/* Of an open or a prepared transaction. */
void twins_abort(struct twins *twins, size_t txn);
/* Appends a commit record for all that is logged. It also commits `last_vote`, if that is not 0. */
void twins_report(struct twins *twins, size_t last_vote);
/* Takes a checkpoint one stage or one chunk further, if it can. Returns whether one is under way. */
bool twins_advance_checkpoint(struct twins *twins, uint32_t segment);
/* Returns false if the machine has crashed. */
bool twins_run(struct twins *twins, uint64_t ms);

/* These two run until the commit, or the image, is durable. */
void twins_commit(struct twins *twins, size_t txn);
void twins_checkpoint(struct twins *twins, uint32_t segment);

/* After a crash: recovers both, and asserts that they agree and that no acknowledged commit is lost. Returns
 * false if the machine crashes again before the restart's own writes are durable. */
bool twins_restart(struct twins *twins);
/* What Redoubt has. */
struct content twins_get(const struct twins *twins, size_t key);

/* For restart.c. */
extern const struct hash_secret twins_secret;
void twins_log(struct twins *twins, uint32_t segment, enum record_kind kind, size_t txn, struct slice redo);
void twins_log_abort(struct twins *twins, size_t txn, uint8_t segments);
bool twins_sync(struct twins *twins);

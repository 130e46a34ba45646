/* history.h: what clients asked and saw, in the terms of a model that shares no code with the store.
 *
 * A key holds a counter that only rises, or a string made of tokens. Each token ends in ';' and is written by
 * one operation only. So no value comes twice, and a value names the writes behind it. Other keys
 * hold collections (deeds.h), of which neither is true. */
#pragma once

#include "base/buf.h"
#include "base/idmap.h"
#include "base/mem.h"
#include "tests/sim/deeds.h"
#include "tests/world/dice.h"

#define MODEL_KEYS 12
#define MODEL_SAVEPOINTS 3
#define KEY_NAME_BYTES 16
#define NO_OPERATION SIZE_MAX

typedef uint32_t key_set; /* One bit a key. */

/* From one to `most` of these keys. */
key_set keys_draw(struct dice *dice, key_set among, uint32_t most);

/* All zeroes is an absent key. */
struct cell {
    uint64_t value; /* A counter, or the hash of a string or a collection. */
    uint64_t bytes;
    int64_t deadline_ms;
};

struct model {
    struct cell cells[MODEL_KEYS];
};

enum action_kind {
    ACTION_READ,     /* The key has `cell.value`. */
    ACTION_DEADLINE, /* It has `cell.deadline_ms`. */
    ACTION_LENGTH,   /* It has `cell.bytes`. */
    ACTION_COUNT,    /* From `fewest` to `most` of `keys` exist. */
    ACTION_QUERY,    /* `deed` reads `keys`. */
    ACTION_SAVE,     /* Sets `savepoint`. */
    ACTION_RESTORE,  /* Goes back to it. */
    ACTION_SET,      /* To one token. This and those below are writes. */
    ACTION_APPEND,
    ACTION_ADD,
    ACTION_DELETE,
    ACTION_EXPIRE, /* Gives a key that exists `cell.deadline_ms`; 0 makes it last. */
    ACTION_DEED,   /* `deed` may change `keys`. */
};

struct action {
    enum action_kind kind;
    uint32_t key;
    struct cell cell;
    key_set keys;
    uint32_t fewest, most, savepoint;
    struct deed deed;
};

enum outcome {
    OUTCOME_DONE,
    OUTCOME_REFUSED,   /* It must have no effect. */
    OUTCOME_UNKNOWN,   /* It takes effect whole or not at all, at any time after its call. */
    OUTCOME_CONFIRMED, /* Its reply was lost, but a receipt shows that it took effect. */
};

/* A command or a transaction. Its actions happen at one instant. */
struct operation {
    enum outcome outcome;
    bool rolled_back;                /* Its writes are seen by itself only. */
    uint64_t called_us, returned_us; /* An unknown one never returns: UINT64_MAX. */
    /* No node's wall clock was outside these while it ran. */
    int64_t earliest_wall_ms, latest_wall_ms;
    size_t follows; /* The last operation that was done on its connection. */
    VEC(struct action) actions;
    struct buf text;
};

/* All zeroes is an empty history of an empty store. */
struct history {
    struct model start;
    VEC(struct operation) operations;
    struct idmap sightings; /* For each token, when a reply first showed it. */
    struct shelf *shelf;    /* Owned. Only a history with collections needs one. */
};

/* Takes the operation's actions and text. Returns its index. */
size_t history_add(struct history *history, struct operation *operation);
/* The model's value for a string in a reply, whose tokens then count as seen. */
uint64_t history_see(struct history *history, struct slice string, uint64_t now_us);
/* The same for a reply inside an operation, whose own tokens may never be committed and do not count. */
uint64_t history_see_within(struct history *history, const struct operation *operation, struct slice string);
/* When the token was first seen; 0 for never. */
uint64_t history_seen_us(const struct history *history, uint64_t token);
/* Makes one operation of all from this index on, which were done while nothing else happened. */
void history_merge_from(struct history *history, size_t first);
/* Leaves only `start` and the shelf. */
void history_clear(struct history *history);
void history_free(struct history *history);

/* What ACTION_SET and ACTION_APPEND carry. */
struct cell cell_of_token(struct slice token);
/* The value of a string after a token is added; an absent one has 0. */
uint64_t value_with_token(uint64_t value, uint64_t token);

static inline bool action_writes(const struct action *action) {
    return action->kind >= ACTION_SET;
}

static inline key_set action_keys(const struct action *action) {
    if (action->kind == ACTION_SAVE || action->kind == ACTION_RESTORE) return 0;
    return action->keys != 0 ? action->keys : 1U << action->key;
}

static inline bool action_has_token(const struct action *action) {
    return action->kind == ACTION_SET || action->kind == ACTION_APPEND;
}

/* Whether it has a write that could be noticed without any token of it being seen. */
bool operation_can_hide(const struct operation *operation);

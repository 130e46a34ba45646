/* common.h: what the files of sorted set commands share. */
#pragma once

#include "base/mem.h"
#include "node/commands/values.h"
#include "node/commands/zset/scores.h"

/* The sorted set of a step's key. An absent key gives an empty one. */
struct held_zset {
    struct value value;
    size_t count;
};

/* False, with the error as the step's result, for a key of another type. */
bool step_get_zset(struct step *step, struct held_zset *zset);
/* Makes `error` the step's result and returns true, unless it is NULL. */
bool step_refuses(struct step *step, const char *error);
/* Deletes the key if no member is left. `zset` is stale afterwards. */
void step_remove_span(struct step *step, const struct held_zset *zset, struct zset_span span);

/* A zset_visit_fn that appends the encoded member to the buffer `ctx`. */
void pack_member(void *ctx, struct zset_member member);

/* For a command that stores in argv[1], as its last step: replaces that key with these members, which are
 * encoded and in order. reply_stored_count() is such a command's `reply`. */
void call_store_members(struct call *call, struct slice encoded);
void reply_stored_count(const struct call *call, struct buf *out);

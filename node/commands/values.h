/* values.h: what the commands of all collections share: type checks, the size limit, and whole values. */
#pragma once

#include "node/commands/keys_common.h"

#define ERROR_COLLECTION_FULL                                                                                \
    "ERR too large: a list, hash, set, sorted set or stream may weigh 512 MiB at most"

/* In a step. Each of these returns false after writing an error as the step's result. */

/* Gives the key's value, or one with no bytes and no deadline if the key is absent, which `*present` tells.
 * Fails for a key of another type. */
bool step_get_typed(struct step *step, enum value_type type, struct value *value, bool *present);
/* Fails if the value, with the arguments from argv[first] on as new items, might pass the limit. */
bool step_has_room(struct step *step, const struct value *value, size_t first);

/* In a program. Each of these adds one step. */

/* Its result is what TYPE replies. Take STEP_WRITE for a key that a later round may change. */
void call_type_step(struct call *call, enum step_kind kind, struct slice key);

/* Its result is the key's whole value, for value_of_result(). */
void call_fetch_value(struct call *call, enum step_kind kind, struct slice key);
/* What that step runs. It writes nothing for an absent key. */
void step_fetch_value(struct step *step);
/* False if the key was absent. `encoded->bytes` is the type's encoded form, and points into `result`. */
bool value_of_result(struct slice result, struct value *encoded);

/* Replaces whatever the key holds; a collection of no bytes deletes it. The result is OK, or else an error
 * and nothing has changed. */
void call_store_value(struct call *call, struct slice key, const struct value *encoded);

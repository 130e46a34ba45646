/* step.h: what a command may do, at the owner, to the one key or segment that it has locked.
 *
 * Every change notes its undo and its redo in `changes`, both in O(change). */
#pragma once

#include "partition/changes.h"
#include "partition/value.h"

/* Filled by the owner for one call. A key that had expired is deleted before the step sees it. */
struct step {
    struct segment *segment;
    struct changes *changes;
    uint8_t db;
    struct slice key; /* Empty in a step on a whole segment. */
    uint64_t hash;    /* key_hash() of db and key. */
    int64_t now_ms;   /* Wall clock. */

    size_t argc;
    const struct slice *argv; /* argv[0] names the operation. */
    bool resp3;
    /* If not NULL: called before an edit so large, in bytes, that it may hold up the loop. */
    void (*before_bulk)(void *ctx, size_t bytes);
    void *ctx;
    struct buf *result; /* The step appends to it; the front's program gets those bytes. */
};

/* Runs the operation that argv[0] names. */
typedef void step_run_fn(struct step *step);

/* Deletes the key, if it is there, and says whether it was. */
bool step_delete(struct step *step);

/* False if the key is absent. `value->bytes` is borrowed until the key changes. */
bool step_get(const struct step *step, struct value *value);
/* Adds the key or replaces it. `value->bytes` is the type's encoded form (types.h), and is copied. */
void step_put(struct step *step, const struct value *value);
/* The same for a value that may be malformed or weigh too much: then it changes nothing, and returns false.
 */
bool step_try_put(struct step *step, const struct value *value);
/* Appends the encoded form of the key's value. The key must be there. */
void step_get_encoded(const struct step *step, struct buf *out);
/* The key must be there. NO_DEADLINE makes it last. */
void step_set_deadline(struct step *step, int64_t deadline_ms);
/* The key must be there, and the edit fit its value without borrowing from it. */
void step_edit(struct step *step, const struct value_edit *edit);

/* In a step on a whole segment: empties one of its databases, in O(1). An empty one logs nothing. */
void step_flush(struct step *step, uint8_t db);

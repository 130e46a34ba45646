/* common.h: what the files of list commands share. */
#pragma once

#include "base/mem.h"
#include "node/commands/values.h"
#include "partition/list_value.h"

/* The list of a step's key. An absent key gives an empty one. */
struct held_list {
    struct value value;
    size_t length;
};

/* False, with the error as the step's result, for a key of another type. */
static inline bool step_get_list(struct step *step, struct held_list *list) {
    bool present = false;
    if (!step_get_typed(step, VALUE_LIST, &list->value, &present)) return false;
    list->length = list_length(&list->value);
    return true;
}

/* Replaces the `removed` items from `index` on with `added`, last first if `reversed`. Makes the key or
 * deletes it as need be. Afterwards only the `length` of `list` is good, which is the new one. */
void step_splice_list(struct step *step, struct held_list *list, size_t index, size_t removed,
                      size_t added_count, const struct slice *added, bool reversed);

/* Appends `count` bulk strings, starting with the item at `index`. */
void reply_list_items(struct buf *out, const struct value *list, size_t index, size_t count, bool backwards);

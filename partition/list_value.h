/* list_value.h: reads and changes lists. Indexes count from 0 at the head.
 *
 * A list is encoded as its items, packed (packed.h). Work at either end is O(1). Reaching an index costs one
 * step for each block of up to 128 items between it and the nearer end. */
#pragma once

#include "partition/packed.h"
#include "partition/value.h"

#define LIST_BLOCK_ITEMS 128

enum list_verb {
    LIST_SPLICE,
    LIST_REMOVE_COPIES,
    LIST_INSERT_COPIES, /* The inverse of LIST_REMOVE_COPIES, with the same fields. */
};

/* Replaces the `removed` items from `index` on with the packed items `added`. */
static inline struct value_edit list_splice(size_t index, size_t removed, struct slice added) {
    return (struct value_edit){LIST_SPLICE, {(int64_t)index, (int64_t)removed}, {added, {0}}};
}

/* Removes the copy of `item` at `index`, and one more for each number in `gaps`, which says (as pack_uint()
 * writes it) how many items stay between that copy and the one before. Costs the whole stretch. */
static inline struct value_edit list_remove_copies(size_t index, struct slice item, struct slice gaps) {
    return (struct value_edit){LIST_REMOVE_COPIES, {(int64_t)index, 0}, {item, gaps}};
}

/* Of a list that step_get() gave. A value without bytes is an empty list. */
size_t list_length(const struct value *list);

/* Good until the list changes, and so are the items that it gives. The fields are its own. */
struct list_reader {
    const struct deque *deque; /* NULL for a small list. */
    bool backwards;
    size_t block;
    struct slice packed;               /* Forwards: what is left of the block. Backwards: all of it. */
    size_t start_count;                /* Backwards: how many of its items are left, ... */
    uint16_t starts[LIST_BLOCK_ITEMS]; /* ... and where each starts. */
};

/* The first item read is the one at `index`, which must exist. */
void list_reader_open(struct list_reader *reader, const struct value *list, size_t index, bool backwards);
/* False past the end. */
bool list_read(struct list_reader *reader, struct slice *item);

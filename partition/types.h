/* types.h: all that partition/ knows of each type of value. Private to partition/.
 *
 * A value has two forms. In memory it is its entry's bytes, which may hold pointers. In logs and images it is
 * *encoded*, and depends on nothing in this process. For a string the two are the same.
 *
 * A collection is empty for a moment between the edit that takes its last item and the delete that follows. A
 * spill can show that moment, so every function here accepts an empty collection. */
#pragma once

#include "partition/entry.h"
#include "partition/segment.h"

struct type_row {
    const char *name;
    /* The result is borrowed from the entry, or from `scratch`, which comes empty. */
    struct slice (*encode)(const struct entry *entry, struct buf *scratch);
    /* NULL if the encoded bytes are malformed. A structure that hashes keeps a copy of `secret`. */
    struct entry *(*decode)(struct slice name, const struct value *encoded, const struct hash_secret *secret);
    /* value_weight() of a value with these bytes in memory. */
    size_t (*weight)(struct slice bytes);
    /* Frees up to `budget` of the allocations that the entry's bytes point to, and returns how many. Fewer
     * than `budget` says that all are gone; until then the entry is good for nothing but this call. NULL for
     * a type without pointers. */
    size_t (*dismantle)(struct entry *entry, size_t budget);

    /* Only an edit that fits may be given to the next two, which cost O(edit). */
    bool (*fits)(const struct entry *entry, const struct value_edit *edit);
    /* The edit that will take `edit` back. It may borrow from all three arguments; `scratch` comes empty. */
    struct value_edit (*invert)(const struct entry *entry, const struct value_edit *edit,
                                struct buf *scratch);
    /* Takes the entry and returns it, perhaps moved. */
    struct entry *(*apply)(struct entry *entry, const struct value_edit *edit,
                           const struct hash_secret *secret);
};

extern const struct type_row *const type_rows[VALUE_TYPE_COUNT];
extern const struct type_row string_type;
extern const struct type_row list_type;
extern const struct type_row hash_type;
extern const struct type_row set_type;
extern const struct type_row zset_type;
extern const struct type_row stream_type;

static inline const struct type_row *type_of(const struct entry *entry) {
    return type_rows[entry->type];
}

/* Frees an entry and all that its value holds, however long that takes. Harmless for NULL. */
void entry_free(struct entry *entry);

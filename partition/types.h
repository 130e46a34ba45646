/* types.h: all that partition/ knows of each type of value. Private to partition/.
 *
 * A value has two forms. In memory it is its entry's bytes, which may hold pointers. In logs and images it is
 * *encoded*, and depends on nothing in this process. For a string the two are the same. */
#pragma once

#include "base/buf.h"
#include "partition/entry.h"

struct type_row {
    const char *name;
    /* The result is borrowed from the entry, or from `scratch`, which comes empty. */
    struct slice (*encode)(const struct entry *entry, struct buf *scratch);
    /* NULL if the encoded bytes are malformed. */
    struct entry *(*decode)(struct slice name, const struct value *encoded);
    /* Frees what the entry's bytes point to. NULL for a type without pointers. */
    void (*release)(struct entry *entry);

    /* Only an edit that fits may be given to the next two, which cost O(edit). */
    bool (*fits)(const struct entry *entry, const struct value_edit *edit);
    /* The edit that will take `edit` back. It may borrow from both arguments. */
    struct value_edit (*invert)(const struct entry *entry, const struct value_edit *edit);
    /* Takes the entry and returns it, perhaps moved. */
    struct entry *(*apply)(struct entry *entry, const struct value_edit *edit);
};

extern const struct type_row *const type_rows[VALUE_TYPE_COUNT];
extern const struct type_row string_type;

static inline const struct type_row *type_of(const struct entry *entry) {
    return type_rows[entry->type];
}

/* Frees an entry and all that its value holds. Harmless for NULL. */
void entry_free(struct entry *entry);

/* collection.h: the two shapes in which an entry holds a collection. Private to partition/.
 *
 *   small   The entry's bytes are a packed sequence (packed.h).
 *   large   They are a zero byte and a pointer to the type's own structure. */
#pragma once

#include "partition/entry.h"
#include "partition/packed.h"

#define COLLECTION_POINTER_BYTES (1 + sizeof(void *))

/* The structure that a value's bytes point to, or NULL if the collection is small. */
static inline void *collection_large(struct slice bytes) {
    void *large = NULL;
    if (bytes.len > 0 && bytes.data[0] == 0) memcpy(&large, bytes.data + 1, sizeof large);
    return large;
}

/* An entry that owns `large`. Of `like`, only the type and the deadline count. */
struct entry *collection_new_large(struct slice name, const struct value *like, void *large);

/* These take the entry and return it, perhaps moved. The new bytes must not borrow from it. */

/* Makes it point to `large`, in place of whatever bytes it had. */
struct entry *collection_set_large(struct entry *entry, void *large);
/* Replaces `removed_bytes` bytes at offset `at` with `added`. */
struct entry *collection_splice(struct entry *entry, size_t at, size_t removed_bytes, struct slice added);

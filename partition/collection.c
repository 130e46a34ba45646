#include "partition/collection.h"

struct entry *collection_new_large(struct slice name, const struct value *like, void *large) {
    char bytes[COLLECTION_POINTER_BYTES] = {0};
    memcpy(bytes + 1, &large, sizeof large);
    return entry_new(name, &(struct value){like->type, {bytes, sizeof bytes}, like->deadline_ms});
}

struct entry *collection_set_large(struct entry *entry, void *large) {
    entry = entry_resize(entry, COLLECTION_POINTER_BYTES);
    char *bytes = entry_writable_bytes(entry);
    bytes[0] = 0;
    memcpy(bytes + 1, &large, sizeof large);
    return entry;
}

struct entry *collection_splice(struct entry *entry, size_t at, size_t removed_bytes, struct slice added) {
    size_t kept_bytes = entry_bytes(entry).len - at - removed_bytes;
    size_t len = at + added.len + kept_bytes;
    if (added.len > removed_bytes) entry = entry_resize(entry, len);
    char *place = entry_writable_bytes(entry) + at;
    memmove(place + added.len, place + removed_bytes, kept_bytes);
    if (added.len > 0) memcpy(place, added.data, added.len);
    return entry_resize(entry, len);
}

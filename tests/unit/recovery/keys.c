/* keys.c: see keys.h. */
#include "tests/unit/recovery/keys.h"

static struct step step_on(struct segment *segment, const struct hash_secret *secret, struct changes *changes,
                           const char *name) {
    return (struct step){.segment = segment,
                         .changes = changes,
                         .key = slice_of(name),
                         .hash = key_hash(secret, 0, slice_of(name))};
}

void key_set(struct segment *segment, const struct hash_secret *secret, struct changes *changes,
             const char *name, struct slice bytes) {
    struct step step = step_on(segment, secret, changes, name);
    step_put(&step, &(struct value){VALUE_STRING, bytes, NO_DEADLINE});
}

void key_append(struct segment *segment, const struct hash_secret *secret, struct changes *changes,
                const char *name, struct slice bytes) {
    size_t length = key_get(segment, secret, name).len;
    if (length == 0) {
        key_set(segment, secret, changes, name, bytes);
        return;
    }
    struct step step = step_on(segment, secret, changes, name);
    struct value_edit edit = string_patch(length + bytes.len, length, bytes);
    step_edit(&step, &edit);
}

struct slice key_get(struct segment *segment, const struct hash_secret *secret, const char *name) {
    struct step step = step_on(segment, secret, NULL, name);
    struct value value;
    return step_get(&step, &value) ? value.bytes : (struct slice){0};
}

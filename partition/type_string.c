/* The string type, whose one edit is string_patch(). */
#include "partition/types.h"

#include "base/limits.h"

struct patch {
    uint64_t length, offset;
    struct slice bytes;
};

static struct patch patch_of(const struct value_edit *edit) {
    return (struct patch){(uint64_t)edit->numbers[0], (uint64_t)edit->numbers[1], edit->bytes[0]};
}

static struct slice string_encode(const struct entry *entry, struct buf *scratch) {
    (void)scratch;
    return entry_bytes(entry);
}

static struct entry *string_decode(struct slice name, const struct value *encoded,
                                   const struct hash_secret *secret) {
    (void)secret;
    return encoded->bytes.len <= LIMIT_VALUE_BYTES ? entry_new(name, encoded) : NULL;
}

static size_t string_weight(struct slice bytes) {
    return bytes.len;
}

static bool string_fits(const struct entry *entry, const struct value_edit *edit) {
    (void)entry;
    struct patch patch = patch_of(edit);
    return edit->verb == STRING_PATCH && patch.length <= LIMIT_VALUE_BYTES && patch.offset <= patch.length &&
           patch.bytes.len <= patch.length - patch.offset;
}

static struct value_edit string_invert(const struct entry *entry, const struct value_edit *edit,
                                       struct buf *scratch) {
    (void)scratch;
    struct patch patch = patch_of(edit);
    struct slice old = entry_bytes(entry);
    size_t start = min_u64(patch.offset, old.len);
    size_t end = patch.length < old.len ? old.len : min_u64(patch.offset + patch.bytes.len, old.len);
    return string_patch(old.len, start, (struct slice){old.data + start, end - start});
}

static struct entry *string_apply(struct entry *entry, const struct value_edit *edit,
                                  const struct hash_secret *secret) {
    (void)secret;
    struct patch patch = patch_of(edit);
    size_t old_length = entry_bytes(entry).len;
    entry = entry_resize(entry, patch.length);
    char *bytes = entry_writable_bytes(entry);
    if (patch.length > old_length) memset(bytes + old_length, 0, patch.length - old_length);
    if (patch.bytes.len > 0) memcpy(bytes + patch.offset, patch.bytes.data, patch.bytes.len);
    return entry;
}

const struct type_row string_type = {
    .name = "string",
    .encode = string_encode,
    .decode = string_decode,
    .weight = string_weight,
    .fits = string_fits,
    .invert = string_invert,
    .apply = string_apply,
};

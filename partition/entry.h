/* entry.h: a key's name, value and deadline in one allocation. Private to partition/.
 *
 *   narrow   flags, name length (1), value length (1),  name, value, deadline (8) if it has one
 *   wide     flags, 2 unused, both lengths (4 each),    name, value, room for a deadline (8)
 *
 * The deadline comes last, and a wide entry always has room for it, so setting one never copies a long value.
 * Nothing is aligned. */
#pragma once

#include "partition/value.h"

struct entry {
    uint8_t type : 4;
    bool wide : 1;
    bool roomy : 1; /* It has grown in place, so its allocation is rounded up in case it grows again. */
    bool has_deadline : 1;
    bool colour : 1; /* See store.h. */
    uint8_t narrow_name_len, narrow_value_len;
    char rest[];
};

struct entry_lengths {
    uint32_t name, value;
};

static inline struct entry_lengths entry_lengths(const struct entry *entry) {
    struct entry_lengths lengths = {entry->narrow_name_len, entry->narrow_value_len};
    if (entry->wide) memcpy(&lengths, entry->rest, sizeof lengths);
    return lengths;
}

static inline struct slice entry_name(const struct entry *entry) {
    return (struct slice){entry->rest + (entry->wide ? sizeof(struct entry_lengths) : 0),
                          entry_lengths(entry).name};
}

static inline struct slice entry_bytes(const struct entry *entry) {
    struct slice name = entry_name(entry);
    return (struct slice){name.data + name.len, entry_lengths(entry).value};
}

static inline char *entry_writable_bytes(struct entry *entry) {
    return entry->rest + (entry_bytes(entry).data - entry->rest);
}

static inline int64_t entry_deadline(const struct entry *entry) {
    int64_t deadline_ms = NO_DEADLINE;
    if (entry->has_deadline) {
        struct slice bytes = entry_bytes(entry);
        memcpy(&deadline_ms, bytes.data + bytes.len, sizeof deadline_ms);
    }
    return deadline_ms;
}

/* Borrowed until the entry changes. */
static inline struct value entry_value(const struct entry *entry) {
    return (struct value){entry->type, entry_bytes(entry), entry_deadline(entry)};
}

/* Copies both. Neither is longer than LIMIT_VALUE_BYTES. */
struct entry *entry_new(struct slice name, const struct value *value);
/* These two take the entry and return it, perhaps moved. New bytes are uninitialised; growing is amortised.
 */
struct entry *entry_resize(struct entry *entry, size_t value_bytes);
struct entry *entry_set_deadline(struct entry *entry, int64_t deadline_ms);

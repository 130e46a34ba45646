/* value.h: what a key holds, and how a part of it changes, as commands see them. */
#pragma once

#include "base/slice.h"

/* Deadlines are milliseconds since 1970, and above 0. */
#define NO_DEADLINE 0

/* These numbers are in logs and images. A new type takes the next one, and a row in types.c. */
enum value_type {
    VALUE_STRING,
    VALUE_LIST,
    VALUE_HASH,
    VALUE_SET,
    VALUE_ZSET,
    VALUE_STREAM,
    VALUE_TYPE_COUNT,
};

struct value {
    enum value_type type;
    struct slice bytes; /* A string itself. Another type's are its own business (types.h). */
    int64_t deadline_ms;
};

/* A change to a part of a value. The type gives the fields their meaning; since all types share the shape,
 * logging, undoing and spilling an edit need to know none of them. */
struct value_edit {
    uint8_t verb;
    int64_t numbers[2];
    struct slice bytes[2];
};

enum string_verb {
    STRING_PATCH,
};

/* Cuts a string to `length`, or pads it with zero bytes, and then writes `bytes` at `offset`. */
static inline struct value_edit string_patch(size_t length, size_t offset, struct slice bytes) {
    return (struct value_edit){STRING_PATCH, {(int64_t)length, (int64_t)offset}, {bytes, {0}}};
}

/* What `count` items of `bytes` bytes in all count against LIMIT_COLLECTION_BYTES. Items weigh something of
 * their own, so that the limit bounds the time that writing a collection into an image takes. */
#define ITEM_WEIGHT_BYTES 32
static inline size_t items_weight(size_t count, size_t bytes) {
    return count * ITEM_WEIGHT_BYTES + bytes;
}

/* Of a value that step_get() gave, in O(1). It is at least the size of the encoded form. */
size_t value_weight(const struct value *value);

/* As TYPE gives it. */
const char *value_type_name(enum value_type type);

static inline bool deadline_passed(int64_t deadline_ms, int64_t now_ms) {
    return deadline_ms != NO_DEADLINE && deadline_ms < now_ms;
}

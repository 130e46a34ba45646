/* fields.h: hashes and sets, as commands see them. A set is a hash whose fields have names and no content.
 *
 * Encoded, a hash is a packed sequence (packed.h) of names and contents in turn, and a set one of names. If
 * a name comes twice, its last content counts.
 *
 * Up to 512 fields, with no name or content above 64 bytes, stay in that form in memory: a hash in the order
 * of insertion, a set sorted so that integers ascend. Anything more becomes a hash table. The costs below
 * are the table's; a small value is searched from its start.
 *
 * The functions take a VALUE_HASH or VALUE_SET from step_get(), or one with no bytes. What they give is
 * borrowed until the key changes. */
#pragma once

#include "partition/packed.h"
#include "partition/value.h"

#define FIELD_ABSENT SIZE_MAX
#define SMALL_FIELDS 512
#define SMALL_FIELD_BYTES 64

struct step;

struct field {
    struct slice name, content;
};

/* O(1). */
size_t fields_count(const struct value *value);
/* O(1). `content` may be NULL. */
bool fields_find(const struct value *value, struct slice name, struct slice *content);
/* O(1). Its index, or FIELD_ABSENT. */
size_t fields_index(const struct value *value, struct slice name);
/* O(1). `index` is below the count. A walk goes in the same order. */
struct field fields_at(const struct value *value, size_t index);

struct fields_walk {
    const struct hashtable *table;
    size_t index;
    struct slice rest;
    bool paired;
};
struct fields_walk fields_walk(const struct value *value);
/* False after the last field. */
bool fields_next(struct fields_walk *walk, struct field *field);

typedef void fields_visit_fn(void *ctx, struct field field);
/* As hashtable_scan(). A small value is visited whole, whatever the cursor. */
uint64_t fields_scan(const struct value *value, uint64_t cursor, uint64_t wanted, fields_visit_fn *visit,
                     void *ctx);

/* The order of a small set: any bytes have a place in it, and integers ascend. Returns what memcmp() does. */
int fields_compare_names(struct slice a, struct slice b);

/* Appends the packed names, each one once. */
void fields_distinct_names(const struct step *step, struct slice packed_names, struct buf *out);

/* Both verbs remove the packed names in bytes[0], and then add or replace the fields in bytes[1]. */
enum fields_verb {
    FIELDS_CHANGE,  /* The fields are in the encoded form. */
    FIELDS_RESTORE, /* Before each is its index, as an item of 4 bytes, so that undo keeps a hash's order. */
};

static inline struct value_edit fields_put(struct slice encoded) {
    return (struct value_edit){FIELDS_CHANGE, {0}, {{0}, encoded}};
}

static inline struct value_edit fields_remove(struct slice packed_names) {
    return (struct value_edit){FIELDS_CHANGE, {0}, {packed_names, {0}}};
}

/* Reads hashes and sets in either shape. */
#include "partition/fields.h"

#include "partition/collection.h"
#include "partition/hashtable.h"

_Static_assert(FIELD_ABSENT == HASHTABLE_ABSENT, "a table's answer is passed on");

static struct field field_of(const struct hashtable_item *item) {
    return (struct field){hashtable_name(item), hashtable_value(item)};
}

struct fields_walk fields_walk(const struct value *value) {
    return (struct fields_walk){
        .table = collection_large(value->bytes), .rest = value->bytes, .paired = value->type == VALUE_HASH};
}

static inline bool next_packed(struct fields_walk *walk, struct field *field) {
    field->content = SLICE("");
    return packed_next(&walk->rest, &field->name) &&
           (!walk->paired || packed_next(&walk->rest, &field->content));
}

bool fields_next(struct fields_walk *walk, struct field *field) {
    if (walk->table == NULL) return next_packed(walk, field);
    if (walk->index == walk->table->count) return false;
    *field = field_of(hashtable_at(walk->table, walk->index++));
    return true;
}

size_t fields_count(const struct value *value) {
    const struct hashtable *table = collection_large(value->bytes);
    if (table != NULL) return table->count;
    return packed_count(value->bytes) / (value->type == VALUE_HASH ? 2 : 1);
}

static size_t search(const struct value *value, struct slice name, struct field *field) {
    struct fields_walk walk = fields_walk(value);
    if (walk.table != NULL) {
        size_t index = hashtable_index(walk.table, name);
        if (index != HASHTABLE_ABSENT) *field = field_of(hashtable_at(walk.table, index));
        return index;
    }
    for (size_t index = 0; next_packed(&walk, field); index++) {
        if (slice_equal(field->name, name)) return index;
    }
    return FIELD_ABSENT;
}

size_t fields_index(const struct value *value, struct slice name) {
    struct field field;
    return search(value, name, &field);
}

bool fields_find(const struct value *value, struct slice name, struct slice *content) {
    struct field field = {0};
    if (search(value, name, &field) == FIELD_ABSENT) return false;
    if (content != NULL) *content = field.content;
    return true;
}

struct field fields_at(const struct value *value, size_t index) {
    struct fields_walk walk = fields_walk(value);
    if (walk.table != NULL) return field_of(hashtable_at(walk.table, index));
    struct field field = {0};
    for (size_t i = 0; i <= index; i++) next_packed(&walk, &field);
    return field;
}

struct visitor {
    fields_visit_fn *visit;
    void *ctx;
};

static void visit_item(void *ctx, const struct hashtable_item *item) {
    const struct visitor *visitor = ctx;
    visitor->visit(visitor->ctx, field_of(item));
}

uint64_t fields_scan(const struct value *value, uint64_t cursor, uint64_t wanted, fields_visit_fn *visit,
                     void *ctx) {
    struct fields_walk walk = fields_walk(value);
    if (walk.table != NULL) {
        return hashtable_scan(walk.table, cursor, wanted, visit_item, &(struct visitor){visit, ctx});
    }
    for (struct field field; next_packed(&walk, &field);) visit(ctx, field);
    return 0;
}

/* Integers have no leading zeroes, so of two with the same sign the longer is further from 0. */
int fields_compare_names(struct slice a, struct slice b) {
    bool a_negative = a.len > 0 && a.data[0] == '-';
    bool b_negative = b.len > 0 && b.data[0] == '-';
    if (a_negative != b_negative) return a_negative ? -1 : 1;
    if (a.len != b.len) return (a.len < b.len) != a_negative ? -1 : 1;
    if (a.len == 0) return 0;
    return a_negative ? memcmp(b.data, a.data, a.len) : memcmp(a.data, b.data, a.len);
}

/* The rows of the hash type and the set type, which differ only in whether a field has content. */
#include "partition/collection.h"
#include "partition/fields.h"
#include "partition/hashtable.h"
#include "partition/step.h"
#include "partition/store.h"
#include "partition/types.h"

#include <endian.h>
#include <xxhash.h>

#define INDEX_BYTES sizeof(uint32_t)
#define FILTER_BITS 8192

static bool is_paired(const struct entry *entry) {
    return entry->type == VALUE_HASH;
}

static char *write_field(char *to, struct field field, bool paired) {
    to = packed_write(to, field.name);
    return paired ? packed_write(to, field.content) : to;
}

static void add_field(struct buf *out, struct field field, bool paired) {
    packed_add(out, field.name);
    if (paired) packed_add(out, field.content);
}

static bool is_short(struct field field) {
    return field.name.len <= SMALL_FIELD_BYTES && field.content.len <= SMALL_FIELD_BYTES;
}

/* The fields that an edit puts. */
struct puts {
    struct slice rest;
    bool paired, indexed;
};

static struct puts puts_of(const struct entry *entry, const struct value_edit *edit) {
    return (struct puts){edit->bytes[1], is_paired(entry), edit->verb == FIELDS_RESTORE};
}

static bool next_put(struct puts *puts, struct field *field, size_t *index) {
    struct slice item = {0};
    *index = FIELD_ABSENT;
    if (puts->indexed && packed_next(&puts->rest, &item)) {
        uint32_t stored = 0;
        memcpy(&stored, item.data, INDEX_BYTES);
        *index = le32toh(stored);
    }
    field->content = SLICE("");
    return packed_next(&puts->rest, &field->name) &&
           (!puts->paired || packed_next(&puts->rest, &field->content));
}

/* Where in a small value a field is, or belongs. */
struct place {
    size_t at, bytes; /* `bytes` is 0 if it is absent. */
    size_t count;     /* Of all fields, if it is absent. */
};

/* An absent field of a hash belongs at `index`, or else at the end. */
static struct place find_place(const struct entry *entry, struct slice name, size_t index) {
    struct value value = entry_value(entry);
    struct fields_walk walk = fields_walk(&value);
    struct place place = {.at = value.bytes.len};
    size_t at = 0;
    for (struct field field; fields_next(&walk, &field); place.count++) {
        size_t end = value.bytes.len - walk.rest.len;
        if (slice_equal(field.name, name)) return (struct place){.at = at, .bytes = end - at};
        if (at < place.at &&
            (walk.paired ? place.count == index : fields_compare_names(name, field.name) < 0)) {
            place.at = at;
        }
        at = end;
    }
    return place;
}

static struct hashtable *table_of_packed(const struct value *packed, const struct hash_secret *secret) {
    struct hashtable *table = NEW(struct hashtable);
    hashtable_init(table, secret);
    struct fields_walk walk = fields_walk(packed);
    for (struct field field; fields_next(&walk, &field);) hashtable_put(table, field.name, field.content);
    return table;
}

static struct entry *put_field(struct entry *entry, struct field field, size_t index,
                               const struct hash_secret *secret) {
    struct hashtable *table = collection_large(entry_bytes(entry));
    if (table == NULL) {
        struct place place = find_place(entry, field.name, index);
        if (is_short(field) && place.count < SMALL_FIELDS) {
            char bytes[2 * (1 + SMALL_FIELD_BYTES)];
            size_t len = (size_t)(write_field(bytes, field, is_paired(entry)) - bytes);
            return collection_splice(entry, place.at, place.bytes, (struct slice){bytes, len});
        }
        struct value small = entry_value(entry);
        table = table_of_packed(&small, secret);
        entry = collection_set_large(entry, table);
    }
    hashtable_put(table, field.name, field.content);
    return entry;
}

static struct entry *remove_field(struct entry *entry, struct slice name) {
    struct hashtable *table = collection_large(entry_bytes(entry));
    if (table != NULL) {
        hashtable_remove(table, name);
        return entry;
    }
    struct place place = find_place(entry, name, FIELD_ABSENT);
    return collection_splice(entry, place.at, place.bytes, SLICE(""));
}

static struct entry *fields_apply(struct entry *entry, const struct value_edit *edit,
                                  const struct hash_secret *secret) {
    struct slice names = edit->bytes[0];
    for (struct slice name; packed_next(&names, &name);) entry = remove_field(entry, name);
    struct puts puts = puts_of(entry, edit);
    size_t index = 0;
    for (struct field field; next_put(&puts, &field, &index);) entry = put_field(entry, field, index, secret);
    return entry;
}

static bool fields_fits(const struct entry *entry, const struct value_edit *edit) {
    struct puts puts = puts_of(entry, edit);
    size_t stride = 1 + (size_t)puts.paired + (size_t)puts.indexed;
    size_t items = 0;
    if (edit->verb > FIELDS_RESTORE || !packed_check(edit->bytes[0], &items)) return false;
    if (!packed_check(puts.rest, &items) || items % stride != 0) return false;
    for (struct slice index; puts.indexed && packed_next(&puts.rest, &index);) {
        if (index.len != INDEX_BYTES) return false;
        puts.rest = packed_skip(puts.rest, stride - 1);
    }
    return true;
}

static int compare_indexes(const void *a, const void *b) {
    size_t left = *(const size_t *)a;
    size_t right = *(const size_t *)b;
    return (left > right) - (left < right);
}

/* In ascending order, each index is right when its turn comes. An edit may name a field many times, but its
 * old content is saved once. */
static void add_restores(struct buf *out, const struct value *value, size_t *indexes, size_t count) {
    if (count > 1) qsort(indexes, count, sizeof *indexes, compare_indexes);
    for (size_t i = 0; i < count; i++) {
        if (i > 0 && indexes[i] == indexes[i - 1]) continue;
        uint32_t stored = htole32((uint32_t)indexes[i]);
        packed_add(out, (struct slice){(const char *)&stored, INDEX_BYTES});
        add_field(out, fields_at(value, indexes[i]), value->type == VALUE_HASH);
    }
}

static struct value_edit fields_invert(const struct entry *entry, const struct value_edit *edit,
                                       struct buf *scratch) {
    struct value value = entry_value(entry);
    VEC(size_t) touched = {0};
    size_t index = 0;
    struct slice names = edit->bytes[0];
    for (struct slice name; packed_next(&names, &name);) {
        index = fields_index(&value, name);
        if (index != FIELD_ABSENT) *VEC_PUSH(&touched) = index;
    }
    struct puts puts = puts_of(entry, edit);
    for (struct field field; next_put(&puts, &field, &index);) {
        index = fields_index(&value, field.name);
        if (index != FIELD_ABSENT) {
            *VEC_PUSH(&touched) = index;
        } else {
            packed_add(scratch, field.name);
        }
    }
    size_t added_bytes = scratch->len;
    add_restores(scratch, &value, touched.items, touched.count);
    VEC_FREE(&touched);
    struct slice both = buf_slice(scratch);
    return (struct value_edit){
        FIELDS_RESTORE, {0}, {{both.data, added_bytes}, slice_skip(both, added_bytes)}};
}

static struct slice fields_encode(const struct entry *entry, struct buf *scratch) {
    struct value value = entry_value(entry);
    struct fields_walk walk = fields_walk(&value);
    if (walk.table == NULL) return value.bytes;
    for (struct field field; fields_next(&walk, &field);) add_field(scratch, field, walk.paired);
    return buf_slice(scratch);
}

/* Whether encoded bytes, of few enough fields, can be the small shape as they are. */
static bool is_small_shape(const struct value *encoded) {
    uint8_t seen[FILTER_BITS / 8] = {0}; /* Spares most of a hash's names the search for a repeat. */
    struct fields_walk walk = fields_walk(encoded);
    struct slice previous = {0};
    size_t index = 0;
    for (struct field field; fields_next(&walk, &field); index++) {
        if (!is_short(field)) return false;
        if (walk.paired) {
            size_t bit = XXH3_64bits(field.name.data, field.name.len) % FILTER_BITS;
            if ((seen[bit / 8] >> bit % 8 & 1) != 0 && fields_index(encoded, field.name) != index)
                return false;
            seen[bit / 8] |= (uint8_t)(1U << bit % 8);
        } else if (index > 0 && fields_compare_names(previous, field.name) >= 0) {
            return false;
        }
        previous = field.name;
    }
    return true;
}

static struct entry *fields_decode(struct slice name, const struct value *encoded,
                                   const struct hash_secret *secret) {
    size_t stride = encoded->type == VALUE_HASH ? 2 : 1;
    size_t items = 0;
    if (!packed_check(encoded->bytes, &items) || items % stride != 0) return NULL;
    if (items / stride > SMALL_FIELDS) {
        return collection_new_large(name, encoded, table_of_packed(encoded, secret));
    }
    if (is_small_shape(encoded)) return entry_new(name, encoded);
    struct value_edit fill = fields_put(encoded->bytes);
    return fields_apply(entry_new(name, &(struct value){encoded->type, {0}, encoded->deadline_ms}), &fill,
                        secret);
}

static size_t fields_weight(struct slice bytes) {
    const struct hashtable *table = collection_large(bytes);
    return table != NULL ? items_weight(table->count, table->content_bytes) : bytes.len;
}

static size_t fields_dismantle(struct entry *entry, size_t budget) {
    struct hashtable *table = collection_large(entry_bytes(entry));
    if (table == NULL) return 0;
    size_t freed = hashtable_dismantle(table, budget);
    if (freed < budget) free(table);
    return freed;
}

void fields_distinct_names(const struct step *step, struct slice packed_names, struct buf *out) {
    struct entry *entry = fields_decode(SLICE(""), &(struct value){VALUE_SET, packed_names, NO_DEADLINE},
                                        &step->segment->secret);
    if (entry == NULL) return;
    struct buf scratch = {0};
    buf_add_slice(out, fields_encode(entry, &scratch));
    buf_free(&scratch);
    store_drop(step->segment, entry);
}

#define FIELDS_TYPE(type_name)                                                                               \
    {                                                                                                        \
        .name = (type_name), .encode = fields_encode, .decode = fields_decode, .weight = fields_weight,      \
        .dismantle = fields_dismantle, .fits = fields_fits, .invert = fields_invert, .apply = fields_apply   \
    }

const struct type_row hash_type = FIELDS_TYPE("hash");
const struct type_row set_type = FIELDS_TYPE("set");

#include "partition/types.h"

#include <stdlib.h>

const struct type_row *const type_rows[VALUE_TYPE_COUNT] = {
    [VALUE_STRING] = &string_type, [VALUE_LIST] = &list_type, [VALUE_HASH] = &hash_type,
    [VALUE_SET] = &set_type,       [VALUE_ZSET] = &zset_type, [VALUE_STREAM] = &stream_type,
};

const char *value_type_name(enum value_type type) {
    return type_rows[type]->name;
}

size_t value_weight(const struct value *value) {
    return type_rows[value->type]->weight(value->bytes);
}

void entry_free(struct entry *entry) {
    if (entry != NULL && type_of(entry)->dismantle != NULL) type_of(entry)->dismantle(entry, SIZE_MAX);
    free(entry);
}

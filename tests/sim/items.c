#include "tests/sim/items.h"

#include <xxhash.h>

struct items items_copy(const struct items *items) {
    struct items twin = {0};
    for (size_t i = 0; i < items->all.count; i++) *VEC_PUSH(&twin.all) = items->all.items[i];
    return twin;
}

struct items items_load(const struct shelf *shelf, const struct cell *cell) {
    return cell->value == 0 ? (struct items){0} : items_copy(idmap_get(&shelf->arrays, 0, cell->value));
}

void items_store(const struct items *items, struct shelf *shelf, struct cell *cell) {
    if (items->all.count == 0) {
        *cell = (struct cell){0};
        return;
    }
    cell->value = XXH3_64bits(items->all.items, items->all.count * sizeof(struct item)) | 1;
    if (idmap_get(&shelf->arrays, 0, cell->value) != NULL) return;
    struct items *kept = NEW(struct items);
    *kept = items_copy(items);
    idmap_put(&shelf->arrays, 0, cell->value, kept);
}

void shelf_free(struct shelf *shelf) {
    for (size_t i = 0; i < shelf->arrays.capacity; i++) {
        struct items *kept = shelf->arrays.slots[i].value;
        if (kept != NULL) VEC_FREE(&kept->all);
        free(kept);
    }
    idmap_free(&shelf->arrays);
}

void items_insert(struct items *items, size_t at, struct item item) {
    *VEC_PUSH(&items->all) = item;
    memmove(items->all.items + at + 1, items->all.items + at, (items->all.count - 1 - at) * sizeof item);
    items->all.items[at] = item;
}

struct item items_remove(struct items *items, size_t at) {
    struct item item = items->all.items[at];
    memmove(items->all.items + at, items->all.items + at + 1, (--items->all.count - at) * sizeof item);
    return item;
}

void items_filter_range(struct items *items, int64_t from, int64_t to, bool keep) {
    int64_t count = (int64_t)items->all.count;
    if (from < 0) from += count;
    if (to < 0) to += count;
    items->all.count = 0;
    for (int64_t i = 0; i < count; i++) {
        if ((from <= i && i <= to) == keep) items->all.items[items->all.count++] = items->all.items[i];
    }
}

static int by_name(const void *left, const void *right) {
    const struct item *a = left, *b = right;
    return (a->name > b->name) - (a->name < b->name);
}

static int by_value(const void *left, const void *right) {
    const struct item *a = left, *b = right;
    return a->value == b->value ? by_name(a, b) : a->value > b->value ? 1 : -1;
}

void items_sort_by_name(struct items *items) {
    if (items->all.count > 1) qsort(items->all.items, items->all.count, sizeof(struct item), by_name);
}

void items_sort_by_value(struct items *items) {
    if (items->all.count > 1) qsort(items->all.items, items->all.count, sizeof(struct item), by_value);
}

struct item *items_find(const struct items *items, int64_t name) {
    if (items->all.count == 0) return NULL;
    struct item wanted = {.name = name};
    return bsearch(&wanted, items->all.items, items->all.count, sizeof wanted, by_name);
}

struct item *items_put(struct items *items, int64_t name) {
    struct item *found = items_find(items, name);
    if (found != NULL) return found;
    size_t at = items->all.count;
    while (at > 0 && items->all.items[at - 1].name > name) at--;
    items_insert(items, at, (struct item){.name = name});
    return &items->all.items[at];
}

bool items_delete(struct items *items, int64_t name) {
    const struct item *found = items_find(items, name);
    if (found != NULL) items_remove(items, (size_t)(found - items->all.items));
    return found != NULL;
}

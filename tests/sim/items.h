/* items.h: a collection of the model while a deed works on it: a plain array, changed in the plainest way. */
#pragma once

#include "tests/sim/history.h"

struct item {
    int64_t name, value;
};

/* All zeroes is empty. */
struct items {
    VEC(struct item) all;
};

struct items items_copy(const struct items *items);
/* A copy of what the cell holds. */
struct items items_load(const struct shelf *shelf, const struct cell *cell);
/* Makes the cell hold them; with none it becomes absent. */
void items_store(const struct items *items, struct shelf *shelf, struct cell *cell);

void items_insert(struct items *items, size_t at, struct item item);
struct item items_remove(struct items *items, size_t at);
/* Keeps, or else removes, those from `from` to `to`, where -1 is the last. */
void items_filter_range(struct items *items, int64_t from, int64_t to, bool keep);
void items_sort_by_name(struct items *items);
void items_sort_by_value(struct items *items);

/* These three are for items that are sorted by name. */

struct item *items_find(const struct items *items, int64_t name);
/* Adds it with the value 0 if it is missing. */
struct item *items_put(struct items *items, int64_t name);
bool items_delete(struct items *items, int64_t name);

/* rubbish.h: frees flushed keys and large values little by little, so that they do not hold up the loop.
 * Private to partition/. All zeroes is an empty heap. Budgets count allocations. */
#pragma once

#include "partition/keytable.h"

struct rubbish {
    VEC(struct keytable) tables;
    VEC(struct entry *) entries; /* Perhaps partly dismantled. */
};

static inline bool rubbish_waits(const struct rubbish *rubbish) {
    return rubbish->tables.count > 0 || rubbish->entries.count > 0;
}

/* These take what they are given, and free it at once if it is small. */
void rubbish_add_table(struct rubbish *rubbish, struct keytable table);
void rubbish_add_entry(struct rubbish *rubbish, struct entry *entry);

/* Returns how many allocations it freed: fewer than `budget` only if none is left. */
size_t rubbish_free_some(struct rubbish *rubbish, size_t budget);
void rubbish_free(struct rubbish *rubbish);

#include "partition/rubbish.h"

#include "partition/types.h"

#define FREED_AT_ONCE 256

/* Frees the entry, or as much of it as the budget, which is not 0, allows. Returns what that cost. */
static size_t free_entry(struct rubbish *rubbish, struct entry *entry, size_t budget) {
    size_t freed = type_of(entry)->dismantle != NULL ? type_of(entry)->dismantle(entry, budget) : 0;
    if (freed >= budget) {
        *VEC_PUSH(&rubbish->entries) = entry;
        return freed;
    }
    free(entry);
    return freed + 1;
}

void rubbish_add_table(struct rubbish *rubbish, struct keytable table) {
    *VEC_PUSH(&rubbish->tables) = table;
    rubbish_free_some(rubbish, FREED_AT_ONCE);
}

void rubbish_add_entry(struct rubbish *rubbish, struct entry *entry) {
    free_entry(rubbish, entry, FREED_AT_ONCE);
}

static struct entry *take_entry(struct rubbish *rubbish) {
    if (rubbish->entries.count > 0) return rubbish->entries.items[--rubbish->entries.count];
    for (; rubbish->tables.count > 0; rubbish->tables.count--) {
        struct entry *entry = keytable_take_any(&rubbish->tables.items[rubbish->tables.count - 1]);
        if (entry != NULL) return entry;
    }
    return NULL;
}

size_t rubbish_free_some(struct rubbish *rubbish, size_t budget) {
    size_t freed = 0;
    while (freed < budget) {
        struct entry *entry = take_entry(rubbish);
        if (entry == NULL) break;
        freed += free_entry(rubbish, entry, budget - freed);
    }
    return freed;
}

void rubbish_free(struct rubbish *rubbish) {
    rubbish_free_some(rubbish, SIZE_MAX);
    VEC_FREE(&rubbish->tables);
    VEC_FREE(&rubbish->entries);
}

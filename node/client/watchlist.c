#include "node/client/watchlist.h"

struct watched_key {
    uint8_t db;
    size_t name_at, name_len;
};

bool watchlist_add(struct watchlist *list, uint8_t db, size_t count, const struct slice *keys) {
    size_t bytes = list->names.len + (list->keys.count + count) * sizeof(struct watched_key);
    for (size_t i = 0; i < count; i++) bytes += keys[i].len;
    if (bytes > WATCHLIST_BYTES) return false;
    buf_reserve(&list->names, 0); /* An empty name needs an address too. */
    for (size_t i = 0; i < count; i++) {
        *VEC_PUSH(&list->keys) = (struct watched_key){db, list->names.len, keys[i].len};
        buf_add_slice(&list->names, keys[i]);
    }
    return true;
}

static void plan_steps(const struct watchlist *list, struct txn *txn, enum step_kind kind, size_t first) {
    for (size_t i = first; i < list->keys.count; i++) {
        const struct watched_key *key = &list->keys.items[i];
        struct slice argv[] = {SLICE("watch"), {list->names.data + key->name_at, key->name_len}};
        struct step_spec spec = {.kind = kind, .db = key->db, .target = 1, .argc = 2, .argv = argv};
        txn_add_step(txn, &spec);
    }
}

void watchlist_plan_registration(const struct watchlist *list, struct txn *txn) {
    plan_steps(list, txn, STEP_WATCH, list->registered);
}

void watchlist_note_registered(struct watchlist *list) {
    list->registered = list->keys.count;
}

void watchlist_plan_check(const struct watchlist *list, struct txn *txn) {
    plan_steps(list, txn, STEP_CHECK_WATCH, 0);
}

void watchlist_clear(struct watchlist *list, struct txn *txn) {
    if (!watchlist_empty(list)) txn_unwatch(txn);
    list->keys.count = list->registered = 0;
    buf_clear(&list->names);
    list->doomed = false;
}

void watchlist_free(struct watchlist *list) {
    VEC_FREE(&list->keys);
    buf_free(&list->names);
}

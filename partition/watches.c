#include "partition/watches.h"

#include "base/idmap.h"
#include "base/list.h"
#include "base/mem.h"
#include "partition/unload.h"

struct watcher {
    struct watcher_id id;
    bool changed;
    struct list watches, link;
};

struct watched_key {
    uint64_t hash;
    uint32_t segment;
    uint8_t db;
    bool existed; /* At the latest watches_note_existing(). */
    bool found;   /* When it was last watched. That holds for as long as any of its watchers is intact. */
    struct list watches, link;
    size_t name_len;
    char name[];
};

struct watch {
    struct watcher *watcher;
    struct watched_key *key;
    struct list watcher_link, key_link;
};

struct watches {
    struct idmap watchers_by_id, keys_by_hash;
    struct list watchers, keys;
};

struct watches *watches_new(void) {
    struct watches *watches = NEW(struct watches);
    list_init(&watches->watchers);
    list_init(&watches->keys);
    return watches;
}

static void drop_watcher(struct watches *watches, struct watcher *watcher) {
    LIST_EACH(link, &watcher->watches) {
        struct watch *watch = CONTAINER_OF(link, struct watch, watcher_link);
        struct watched_key *key = watch->key;
        list_remove(&watch->key_link);
        free(watch);
        if (!list_empty(&key->watches)) continue;
        idmap_remove(&watches->keys_by_hash, 0, key->hash);
        list_remove(&key->link);
        free(key);
    }
    idmap_remove(&watches->watchers_by_id, watcher->id.front, watcher->id.number);
    list_remove(&watcher->link);
    free(watcher);
}

void watches_free(struct watches *watches) {
    LIST_EACH(link, &watches->watchers) drop_watcher(watches, CONTAINER_OF(link, struct watcher, link));
    idmap_free(&watches->watchers_by_id);
    idmap_free(&watches->keys_by_hash);
    free(watches);
}

size_t watches_count(const struct watches *watches) {
    return watches->keys_by_hash.count;
}

static bool watched_by(const struct watched_key *key, const struct watcher *watcher) {
    LIST_EACH(link, &key->watches) {
        if (CONTAINER_OF(link, struct watch, key_link)->watcher == watcher) return true;
    }
    return false;
}

static struct watcher *watcher_for(struct watches *watches, struct watcher_id id) {
    struct watcher *watcher = idmap_get(&watches->watchers_by_id, id.front, id.number);
    if (watcher != NULL) return watcher;
    watcher = NEW(struct watcher);
    watcher->id = id;
    list_init(&watcher->watches);
    list_push(&watches->watchers, &watcher->link);
    idmap_put(&watches->watchers_by_id, id.front, id.number, watcher);
    return watcher;
}

void watches_add(struct watches *watches, struct watcher_id watcher, uint32_t segment, uint8_t db,
                 struct slice name, uint64_t hash) {
    struct watched_key *key = idmap_get(&watches->keys_by_hash, 0, hash);
    if (key == NULL) {
        key = mem_alloc(sizeof *key + name.len);
        *key = (struct watched_key){.hash = hash, .segment = segment, .db = db, .name_len = name.len};
        if (name.len > 0) memcpy(key->name, name.data, name.len);
        list_init(&key->watches);
        list_push(&watches->keys, &key->link);
        idmap_put(&watches->keys_by_hash, 0, hash, key);
    }
    struct watcher *found = watcher_for(watches, watcher);
    if (watched_by(key, found)) return;
    struct watch *watch = NEW(struct watch);
    watch->watcher = found;
    watch->key = key;
    list_push(&found->watches, &watch->watcher_link);
    list_push(&key->watches, &watch->key_link);
}

bool watches_intact(const struct watches *watches, struct watcher_id watcher, uint64_t hash) {
    const struct watcher *found = idmap_get(&watches->watchers_by_id, watcher.front, watcher.number);
    const struct watched_key *key = idmap_get(&watches->keys_by_hash, 0, hash);
    return found != NULL && key != NULL && !found->changed && watched_by(key, found);
}

static void tell_watchers(const struct watched_key *key) {
    LIST_EACH(link, &key->watches) CONTAINER_OF(link, struct watch, key_link)->watcher->changed = true;
}

void watches_key_changed(struct watches *watches, uint64_t hash) {
    const struct watched_key *key = idmap_get(&watches->keys_by_hash, 0, hash);
    if (key != NULL) tell_watchers(key);
}

void watches_note_found(struct watches *watches, uint64_t hash, bool found) {
    struct watched_key *key = idmap_get(&watches->keys_by_hash, 0, hash);
    if (key != NULL) key->found = found;
}

void watches_note_existing(struct watches *watches, const struct segment *segment, uint16_t emptied_dbs) {
    LIST_EACH(link, &watches->keys) {
        struct watched_key *key = CONTAINER_OF(link, struct watched_key, link);
        if (key->segment != segment_index(segment) || (emptied_dbs >> key->db & 1) != 0) continue;
        struct key_ref ref = {key->db, {key->name, key->name_len}, key->hash};
        key->existed =
            segment_knows(segment, &ref) ? segment_has_key(segment, ref.db, ref.name, ref.hash) : key->found;
    }
}

void watches_flushed(struct watches *watches, uint32_t segment, uint16_t dbs) {
    LIST_EACH(link, &watches->keys) {
        const struct watched_key *key = CONTAINER_OF(link, struct watched_key, link);
        if (key->segment == segment && key->existed && (dbs >> key->db & 1) != 0) tell_watchers(key);
    }
}

void watches_segment_lost(struct watches *watches, uint32_t segment) {
    LIST_EACH(link, &watches->keys) {
        const struct watched_key *key = CONTAINER_OF(link, struct watched_key, link);
        if (key->segment == segment) tell_watchers(key);
    }
}

void watches_forget(struct watches *watches, struct watcher_id watcher) {
    struct watcher *found = idmap_get(&watches->watchers_by_id, watcher.front, watcher.number);
    if (found != NULL) drop_watcher(watches, found);
}

void watches_forget_front(struct watches *watches, incarnation_id front) {
    LIST_EACH(link, &watches->watchers) {
        struct watcher *watcher = CONTAINER_OF(link, struct watcher, link);
        if (watcher->id.front == front) drop_watcher(watches, watcher);
    }
}

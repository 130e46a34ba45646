/* watches.h: the keys of one owner that connections WATCH, and whether they have changed (rule T7). */
#pragma once

#include "base/ids.h"
#include "base/slice.h"

struct segment;
struct watches;

/* One connection's keys from a first WATCH until its EXEC or UNWATCH. */
struct watcher_id {
    incarnation_id front;
    uint64_t number;
};

struct watches *watches_new(void);
void watches_free(struct watches *watches);
/* Of keys. */
size_t watches_count(const struct watches *watches);

/* Copies the name. Harmless when repeated. */
void watches_add(struct watches *watches, struct watcher_id watcher, uint32_t segment, uint8_t db,
                 struct slice name, uint64_t hash);
/* After that, if the segment may be unloaded later: whether the key is there. */
void watches_note_found(struct watches *watches, uint64_t hash, bool found);
/* Whether the watcher registered this key here, and nothing that it watches here has changed since. */
bool watches_intact(const struct watches *watches, struct watcher_id watcher, uint64_t hash);

void watches_key_changed(struct watches *watches, uint64_t hash);
/* Call it before a flush, which changes only the watched keys that exist: notes those in `segment`,
 * but for the databases that the same transaction has emptied already. */
void watches_note_existing(struct watches *watches, const struct segment *segment, uint16_t emptied_dbs);
/* Bit n of `dbs`: database n was emptied. */
void watches_flushed(struct watches *watches, uint32_t segment, uint16_t dbs);
/* The owner gave up the segment, so nothing can be said of its keys any more. */
void watches_segment_lost(struct watches *watches, uint32_t segment);

void watches_forget(struct watches *watches, struct watcher_id watcher);
void watches_forget_front(struct watches *watches, incarnation_id front);

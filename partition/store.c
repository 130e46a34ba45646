#include "partition/store.h"

#include "base/check.h"
#include "partition/collection.h"
#include "partition/types.h"

/* More than one, so that rubbish goes faster than new keys can make more of it. */
#define FREED_PER_NEW_KEY 2
#define KEY_OVERHEAD_BYTES 40 /* A header, a deadline, and a slot in a table that is partly empty. */

static void preserve(struct segment *segment, uint8_t db, struct entry *entry) {
    if (entry->colour != segment->colour) capture_preserve(segment, db, entry);
}

static void count_deadline(struct database *database, const struct entry *entry) {
    if (!entry->has_deadline) return;
    int64_t deadline_ms = entry_deadline(entry);
    bool first = database->expiring++ == 0;
    if (first || deadline_ms < database->earliest_ms) database->earliest_ms = deadline_ms;
    if (first || deadline_ms < database->pass_earliest_ms) database->pass_earliest_ms = deadline_ms;
}

size_t store_footprint(const struct entry *entry) {
    struct slice value = entry_bytes(entry);
    size_t bytes = entry_name(entry).len + value.len;
    if (entry->type != VALUE_STRING && collection_large(value) != NULL)
        bytes += type_of(entry)->weight(value);
    return KEY_OVERHEAD_BYTES + bytes + bytes / 8; /* The allocator rounds up. */
}

static void weigh_in(struct database *database, const struct entry *entry) {
    size_t bytes = store_footprint(entry);
    database->bytes += bytes;
    database->largest_bytes = max_u64(database->largest_bytes, bytes);
}

void store_count_in(struct database *database, const struct entry *entry) {
    count_deadline(database, entry);
    weigh_in(database, entry);
}

void store_count_out(struct database *database, const struct entry *entry) {
    database->expiring -= entry->has_deadline;
    database->bytes -= store_footprint(entry);
}

struct entry *store_swap(struct segment *segment, const struct key_ref *key, struct entry *entry) {
    struct database *database = &segment->dbs[key->db];
    struct keyslot *slot = store_find(segment, key);
    struct entry *old = slot != NULL ? slot->entry : NULL;
    if (old != NULL) {
        preserve(segment, key->db, old);
        database->expiring -= old->has_deadline;
        if (segment->weighed) database->bytes -= store_footprint(old);
    }
    if (entry == NULL) {
        if (slot != NULL) keytable_remove(&database->keys, slot);
        return old;
    }
    entry->colour = segment->colour;
    count_deadline(database, entry);
    if (segment->weighed) weigh_in(database, entry);
    if (slot != NULL) {
        slot->entry = entry;
    } else {
        keytable_add(&database->keys, entry, key->hash);
        rubbish_free_some(&segment->rubbish, FREED_PER_NEW_KEY);
    }
    return old;
}

void store_set_deadline(struct segment *segment, uint8_t db, struct keyslot *slot, int64_t deadline_ms) {
    preserve(segment, db, slot->entry);
    segment->dbs[db].expiring -= slot->entry->has_deadline;
    slot->entry = entry_set_deadline(slot->entry, deadline_ms);
    count_deadline(&segment->dbs[db], slot->entry);
}

void store_edit(struct segment *segment, uint8_t db, struct keyslot *slot, const struct value_edit *edit) {
    preserve(segment, db, slot->entry);
    if (segment->weighed) segment->dbs[db].bytes -= store_footprint(slot->entry);
    slot->entry = type_of(slot->entry)->apply(slot->entry, edit, &segment->secret);
    if (segment->weighed) weigh_in(&segment->dbs[db], slot->entry);
}

struct database store_detach(struct segment *segment, uint8_t db) {
    ASSERT(segment->capture == NULL, "a flush waits for the capture to end");
    struct database detached = segment->dbs[db];
    segment->dbs[db] = (struct database){0};
    return detached;
}

void store_reattach(struct segment *segment, uint8_t db, const struct database *detached) {
    /* A capture may have begun since the flush. Its spill has turned these keys black (S1). */
    ASSERT(segment->dbs[db].keys.count == 0, "what followed a flush is undone before it");
    store_discard(segment, &segment->dbs[db]);
    segment->dbs[db] = *detached;
}

void store_drop_remainder(struct segment *segment, struct database *database) {
    if (database->remainder == NULL) return;
    rubbish_add_table(&segment->rubbish, database->remainder->known);
    free(database->remainder->filter);
    free(database->remainder);
    database->remainder = NULL;
}

void store_drop_names(struct segment *segment) {
    for (size_t db = 0; segment->names != NULL && db < LIMIT_DATABASES; db++)
        rubbish_add_table(&segment->rubbish, segment->names[db]);
    free(segment->names);
    segment->names = NULL;
}

void store_discard(struct segment *segment, struct database *detached) {
    store_drop_remainder(segment, detached);
    rubbish_add_table(&segment->rubbish, detached->keys);
    *detached = (struct database){0};
}

void store_drop(struct segment *segment, struct entry *entry) {
    if (entry != NULL) rubbish_add_entry(&segment->rubbish, entry);
}

bool store_apply(struct segment *segment, const struct op *op) {
    if (op->kind == OP_FLUSH) {
        struct database detached = store_detach(segment, op->db);
        store_discard(segment, &detached);
        rubbish_free_some(&segment->rubbish, SIZE_MAX);
        return true;
    }
    struct key_ref key = {op->db, op->name, key_hash(&segment->secret, op->db, op->name)};
    if (store_sifts_out(segment, &key)) return true;
    if (op->kind == OP_PUT) {
        struct entry *entry = type_rows[op->encoded.type]->decode(op->name, &op->encoded, &segment->secret);
        if (entry == NULL) return false;
        entry_free(store_swap(segment, &key, entry));
        return true;
    }
    struct keyslot *slot = store_find(segment, &key);
    if (slot == NULL) return false;
    if (op->kind == OP_DELETE) {
        entry_free(store_swap(segment, &key, NULL));
    } else if (op->kind == OP_DEADLINE) {
        store_set_deadline(segment, op->db, slot, op->deadline_ms);
    } else {
        if (!type_of(slot->entry)->fits(slot->entry, &op->edit)) return false;
        store_edit(segment, op->db, slot, &op->edit);
    }
    return true;
}

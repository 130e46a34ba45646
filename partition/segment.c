#include "partition/segment.h"

#include "base/check.h"
#include "partition/store.h"
#include "partition/types.h"

struct segment *segment_new(uint32_t index, const struct hash_secret *secret) {
    struct segment *segment = NEW(struct segment);
    segment->index = index;
    segment->secret = *secret;
    list_init(&segment->open_parts);
    return segment;
}

void segment_free(struct segment *segment) {
    if (segment == NULL) return;
    ASSERT(list_empty(&segment->open_parts), "no changes are open on a segment that is freed");
    capture_abandon(segment);
    for (size_t db = 0; db < LIMIT_DATABASES; db++) {
        store_discard(segment, &segment->dbs[db]);
    }
    store_drop_names(segment);
    rubbish_free(&segment->rubbish);
    free(segment);
}

uint32_t segment_index(const struct segment *segment) {
    return segment->index;
}

void segment_add_counts(const struct segment *segment, uint64_t *keys, uint64_t *expiring) {
    for (size_t db = 0; db < LIMIT_DATABASES; db++) {
        const struct database *database = &segment->dbs[db];
        keys[db] += store_key_count(database);
        expiring[db] +=
            database->expiring + (database->remainder != NULL ? database->remainder->expiring : 0);
    }
}

void segment_prefetch(const struct segment *segment, uint8_t db, uint64_t hash) {
    keytable_prefetch(&segment->dbs[db].keys, hash);
}

void segment_prefetch_entry(const struct segment *segment, uint8_t db, uint64_t hash) {
    keytable_prefetch_entry(&segment->dbs[db].keys, hash);
}

bool segment_has_key(const struct segment *segment, uint8_t db, struct slice name, uint64_t hash) {
    return keytable_find(&segment->dbs[db].keys, name, hash) != NULL;
}

static bool may_hold_expired(const struct database *database, int64_t now_ms) {
    return database->expiring > 0 && database->earliest_ms < now_ms;
}

bool segment_key_expired(const struct segment *segment, uint8_t db, struct slice name, uint64_t hash,
                         int64_t now_ms) {
    if (!may_hold_expired(&segment->dbs[db], now_ms)) return false;
    const struct keyslot *slot = keytable_find(&segment->dbs[db].keys, name, hash);
    return slot != NULL && deadline_passed(entry_deadline(slot->entry), now_ms);
}

/* Keys are looked at in batches, so that their entries are fetched from memory side by side. */
#define SWEEP_BATCH_KEYS 32

struct sweep {
    struct segment *segment;
    int64_t now_ms;
    segment_expired_fn *found;
    void *ctx;
    keyslots batch;
};

static void sweep_key(const struct sweep *sweep, uint8_t db, const struct entry *entry) {
    struct database *database = &sweep->segment->dbs[db];
    int64_t deadline_ms = entry_deadline(entry);
    if (deadline_ms == NO_DEADLINE) return;
    if (deadline_passed(deadline_ms, sweep->now_ms)) {
        size_t count = database->keys.count;
        struct slice name = entry_name(entry);
        sweep->found(sweep->ctx, db, name, key_hash(&sweep->segment->secret, db, name));
        if (database->keys.count < count) return;
    }
    if (deadline_ms < database->pass_earliest_ms) database->pass_earliest_ms = deadline_ms;
}

/* Stops at the end of the pass, which has seen every deadline and so knows the earliest (S2, S3). */
static size_t sweep_database(struct sweep *sweep, uint8_t db, size_t budget) {
    struct database *database = &sweep->segment->dbs[db];
    if (database->sweep_position == 0) database->pass_earliest_ms = INT64_MAX;
    size_t looked = 0;
    while (looked < budget && database->sweep_position < WALK_END) {
        size_t wanted = min_u64(budget - looked, SWEEP_BATCH_KEYS);
        database->sweep_position =
            keytable_walk(&database->keys, database->sweep_position, wanted, 1, &sweep->batch);
        for (size_t i = 0; i < sweep->batch.count; i++) sweep_key(sweep, db, sweep->batch.items[i].entry);
        looked += sweep->batch.count;
    }
    if (database->sweep_position == WALK_END) {
        database->sweep_position = 0;
        database->earliest_ms = database->pass_earliest_ms;
    }
    return looked;
}

size_t segment_sweep(struct segment *segment, int64_t now_ms, size_t budget, segment_expired_fn *found,
                     void *ctx) {
    struct sweep sweep = {.segment = segment, .now_ms = now_ms, .found = found, .ctx = ctx};
    size_t looked = rubbish_free_some(&segment->rubbish, budget);
    /* The databases take turns, so that a busy one cannot starve the rest. */
    for (size_t turn = 0; turn < LIMIT_DATABASES && looked < budget; turn++) {
        uint8_t db = segment->sweep_db;
        segment->sweep_db = (db + 1U) % LIMIT_DATABASES;
        if (may_hold_expired(&segment->dbs[db], now_ms))
            looked += sweep_database(&sweep, db, budget - looked);
    }
    free(sweep.batch.items);
    return looked;
}

int segment_replay(struct segment *segment, struct slice redo, struct err *err) {
    struct unpacker in = unpacker_of(redo);
    while (unpack_more(&in)) {
        size_t offset = redo.len - in.rest.len;
        struct op op;
        if (!op_read(&in, &op)) return err_set(err, ERR_CORRUPT, "malformed operation at byte %zu", offset);
        if (!store_apply(segment, &op)) {
            return err_set(err, ERR_CORRUPT, "the operation at byte %zu does not fit its key", offset);
        }
    }
    return 0;
}

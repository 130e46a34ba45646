/* Keys are gathered first and enter their tables at the end. So each table is sized once, by what has arrived
 * and not by a declared count, and its slots are fetched from memory ahead of need. */
#include "partition/capture.h"

#include "partition/chunk.h"
#include "partition/store.h"
#include "partition/types.h"

#define PREFETCHED_KEYS 8

struct restore {
    struct segment *segment;
    keyslots gathered[LIMIT_DATABASES]; /* They own their entries. */
    struct buf spill;                   /* Its items, as they came. */
};

struct spill_item {
    bool prepared;
    struct txn_id id;
    struct op op;
};

struct restore *restore_begin(struct segment *segment) {
    struct restore *restore = NEW(struct restore);
    restore->segment = segment;
    return restore;
}

static bool read_spill_item(struct unpacker *in, struct spill_item *item) {
    unpack_uint(in); /* CHUNK_SPILL */
    item->prepared = unpack_bool(in);
    item->id = unpack_txn_id(in);
    return op_read(in, &item->op);
}

static bool gather_spill_item(struct restore *restore, struct unpacker *in) {
    struct slice from = in->rest;
    struct spill_item item;
    if (!read_spill_item(in, &item)) return false;
    buf_add(&restore->spill, from.data, from.len - in->rest.len);
    return true;
}

static bool gather_key(struct restore *restore, struct unpacker *in) {
    struct op op;
    if (!op_read(in, &op) || op.kind != OP_PUT) return false;
    uint64_t hash = key_hash(&restore->segment->secret, op.db, op.name);
    if (store_sifts_out(restore->segment, &(struct key_ref){op.db, op.name, hash})) return true;
    struct entry *entry = type_rows[op.encoded.type]->decode(op.name, &op.encoded, &restore->segment->secret);
    if (entry == NULL) return false;
    *VEC_PUSH(&restore->gathered[op.db]) = (struct keyslot){entry, (uint32_t)hash};
    return true;
}

int restore_chunk(struct restore *restore, struct slice chunk, struct err *err) {
    struct unpacker in = unpacker_of(chunk);
    while (unpack_more(&in)) {
        size_t offset = chunk.len - in.rest.len;
        bool intact =
            in.rest.data[0] == CHUNK_SPILL ? gather_spill_item(restore, &in) : gather_key(restore, &in);
        if (!intact) return err_set(err, ERR_CORRUPT, "malformed item at byte %zu of a chunk", offset);
    }
    return 0;
}

static int enter_keys(struct restore *restore, uint8_t db, struct err *err) {
    keyslots *gathered = &restore->gathered[db];
    struct keytable *table = &restore->segment->dbs[db].keys;
    keytable_reserve(table, gathered->count);
    while (gathered->count > 0) {
        size_t at = --gathered->count;
        if (at >= PREFETCHED_KEYS) keytable_prefetch(table, gathered->items[at - PREFETCHED_KEYS].hash);
        struct keyslot slot = gathered->items[at];
        struct key_ref key = {db, entry_name(slot.entry), slot.hash};
        struct entry *twin = store_swap(restore->segment, &key, slot.entry);
        if (twin != NULL) {
            entry_free(twin);
            return err_set(err, ERR_CORRUPT, "a key of database %d is in the image twice", db);
        }
    }
    return 0;
}

int restore_finish(struct restore *restore, restore_aborted_fn *aborted, void *ctx, struct err *err) {
    for (uint8_t db = 0; db < LIMIT_DATABASES; db++) {
        if (enter_keys(restore, db, err) != 0) return -1;
    }
    struct unpacker in = unpacker_of(buf_slice(&restore->spill));
    struct spill_item item;
    while (unpack_more(&in) && read_spill_item(&in, &item)) {
        if (item.prepared && !aborted(ctx, item.id)) continue;
        if (!store_apply(restore->segment, &item.op)) {
            return err_set(err, ERR_CORRUPT, "spilled undo does not fit a key of database %d", item.op.db);
        }
    }
    return 0;
}

void restore_free(struct restore *restore) {
    if (restore == NULL) return;
    for (size_t db = 0; db < LIMIT_DATABASES; db++) {
        keyslots *gathered = &restore->gathered[db];
        for (size_t i = 0; i < gathered->count; i++) entry_free(gathered->items[i].entry);
        free(gathered->items);
    }
    buf_free(&restore->spill);
    free(restore);
}

#include "partition/changes.h"

#include "base/check.h"
#include "partition/types.h"
#include "partition/undo.h"

/* What stays allocated for the next transaction. There may be a part for every segment. */
#define KEPT_PART_BYTES (4 * KIB)
#define KEPT_UNDOS 8192

struct changes *changes_new(void) {
    return NEW(struct changes);
}

static void free_undos(struct changes *changes) {
    VEC_FREE(&changes->undos);
    VEC_FREE(&changes->key_hashes);
}

void changes_free(struct changes *changes) {
    if (changes == NULL) return;
    ASSERT(changes->open_count == 0, "changes are kept or undone before they are freed");
    for (size_t i = 0; i < changes->parts.count; i++) {
        buf_free(&changes->parts.items[i]->redo);
        free(changes->parts.items[i]);
    }
    free(changes->parts.items);
    free_undos(changes);
    buf_free(&changes->inverses);
    buf_free(&changes->scratch);
    free(changes);
}

size_t changes_segment_count(const struct changes *changes) {
    return changes->open_count;
}

struct segment_changes changes_segment(const struct changes *changes, size_t i) {
    ASSERT(i < changes->open_count, "the index is below changes_segment_count()");
    const struct changes_part *part = changes->parts.items[i];
    return (struct segment_changes){part->segment, buf_slice(&part->redo), part->flushed_dbs};
}

size_t changes_key_count(const struct changes *changes) {
    return changes->key_hashes.count;
}

uint64_t changes_key_hash(const struct changes *changes, size_t i) {
    return changes->key_hashes.items[i];
}

size_t changes_redo_bytes(const struct changes *changes) {
    return changes->redo_bytes;
}

void changes_mark_prepared(struct changes *changes, struct txn_id id) {
    changes->prepared = true;
    changes->id = id;
}

static struct changes_part *part_for(struct changes *changes, struct segment *segment) {
    /* From the newest, since that is nearly always the transaction that is running. */
    for (struct list *link = segment->open_parts.prev; link != &segment->open_parts; link = link->prev) {
        struct changes_part *part = CONTAINER_OF(link, struct changes_part, link);
        if (part->changes == changes) return part;
    }
    if (changes->open_count == changes->parts.count) *VEC_PUSH(&changes->parts) = NEW(struct changes_part);
    struct changes_part *part = changes->parts.items[changes->open_count++];
    *part = (struct changes_part){.changes = changes, .segment = segment, .redo = part->redo};
    list_push(&segment->open_parts, &part->link);
    return part;
}

struct undo *changes_log(struct changes *changes, struct segment *segment, const struct op *op,
                         uint64_t hash) {
    static const uint8_t undo_kinds[OP_KIND_COUNT] = {
        [OP_PUT] = UNDO_ENTRY, [OP_DELETE] = UNDO_ENTRY, [OP_DEADLINE] = UNDO_DEADLINE,
        [OP_EDIT] = UNDO_EDIT, [OP_FLUSH] = UNDO_FLUSH,
    };
    ASSERT(!changes->prepared, "a prepared transaction changes nothing more");
    struct changes_part *part = part_for(changes, segment);
    size_t start = part->redo.len;
    size_t name_at = op_write(&part->redo, op);
    changes->redo_bytes += part->redo.len - start;
    if (op->kind == OP_FLUSH) {
        part->flushed_dbs |= (uint16_t)(1U << op->db);
    } else {
        *VEC_PUSH(&changes->key_hashes) = hash;
    }
    struct undo *undo = VEC_PUSH(&changes->undos);
    *undo = (struct undo){.kind = undo_kinds[op->kind],
                          .db = op->db,
                          .name_len = (uint32_t)op->name.len,
                          .redo_at = start,
                          .name_at = name_at,
                          .hash = hash,
                          .older = part->newest};
    part->newest = changes->undos.count;
    return undo;
}

static struct op read_inverse(const struct changes *changes, const struct undo *undo) {
    struct unpacker in = unpacker_of(slice_skip(buf_slice(&changes->inverses), undo->inverse_at));
    struct op op;
    bool intact = op_read(&in, &op);
    ASSERT(intact, "step_edit() wrote it");
    return op;
}

struct op undo_as_op(const struct changes_part *part, const struct undo *undo, struct buf *scratch) {
    ASSERT(undo->kind != UNDO_FLUSH, "a flush is undone by many operations");
    if (undo->kind == UNDO_EDIT) return read_inverse(part->changes, undo);
    struct slice name = undo_key(part, undo).name;
    if (undo->kind == UNDO_DEADLINE) {
        return (struct op){
            .kind = OP_DEADLINE, .db = undo->db, .name = name, .deadline_ms = undo->deadline_ms};
    }
    if (undo->entry != NULL) return op_of_entry(undo->db, undo->entry, scratch);
    return (struct op){.kind = OP_DELETE, .db = undo->db, .name = name};
}

static void drop_undo(const struct changes_part *part, const struct undo *undo) {
    if (undo->kind == UNDO_ENTRY) {
        store_drop(part->segment, undo->entry);
    } else if (undo->kind == UNDO_FLUSH) {
        store_discard(part->segment, undo->database);
        free(undo->database);
    }
}

static void apply_undo(const struct changes_part *part, const struct undo *undo) {
    struct key_ref key = undo_key(part, undo);
    if (undo->kind == UNDO_ENTRY) {
        store_drop(part->segment, store_swap(part->segment, &key, undo->entry));
    } else if (undo->kind == UNDO_FLUSH) {
        store_reattach(part->segment, undo->db, undo->database);
        free(undo->database);
    } else {
        struct op op = undo_as_op(part, undo, NULL);
        bool fitted = store_apply(part->segment, &op);
        ASSERT(fitted, "U1");
    }
}

struct changes_point changes_now(const struct changes *changes) {
    return (struct changes_point){changes->undos.count, changes->key_hashes.count, changes->inverses.len};
}

static void rewind_part(struct changes_part *part, size_t undos) {
    while (part->newest > undos) {
        const struct undo *undo = undo_next(part, NULL);
        apply_undo(part, undo);
        part->changes->redo_bytes -= part->redo.len - undo->redo_at;
        part->redo.len = undo->redo_at;
        part->newest = undo->older;
    }
    if (part->flushed_dbs == 0) return;
    part->flushed_dbs = 0;
    for (const struct undo *undo = undo_next(part, NULL); undo != NULL; undo = undo_next(part, undo)) {
        if (undo->kind == UNDO_FLUSH) part->flushed_dbs |= (uint16_t)(1U << undo->db);
    }
}

void changes_rewind(struct changes *changes, struct changes_point point) {
    ASSERT(!changes->prepared && point.undos <= changes->undos.count, "the point lies behind");
    for (size_t i = 0; i < changes->open_count; i++) rewind_part(changes->parts.items[i], point.undos);
    /* Parts are in the order of their first change, so those that are empty now come last. */
    while (changes->open_count > 0 && changes->parts.items[changes->open_count - 1]->newest == 0) {
        list_remove(&changes->parts.items[--changes->open_count]->link);
    }
    changes->undos.count = point.undos;
    changes->key_hashes.count = point.keys;
    changes->inverses.len = point.inverse_bytes;
}

static inline void settle(struct changes *changes,
                          void (*each)(const struct changes_part *part, const struct undo *undo)) {
    for (size_t i = 0; i < changes->open_count; i++) {
        struct changes_part *part = changes->parts.items[i];
        for (const struct undo *undo = undo_next(part, NULL); undo != NULL; undo = undo_next(part, undo)) {
            each(part, undo);
        }
        list_remove(&part->link);
        if (part->redo.capacity > KEPT_PART_BYTES) buf_free(&part->redo);
        part->redo.len = 0;
    }
    if (changes->undos.capacity > KEPT_UNDOS) free_undos(changes);
    changes->open_count = changes->undos.count = changes->key_hashes.count = changes->redo_bytes = 0;
    buf_clear(&changes->inverses);
    changes->prepared = false;
    changes->id = (struct txn_id){0};
}

void changes_keep(struct changes *changes) {
    settle(changes, drop_undo);
}

void changes_undo(struct changes *changes) {
    settle(changes, apply_undo);
}

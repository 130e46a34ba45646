#include "partition/step.h"

#include "base/check.h"
#include "partition/types.h"
#include "partition/undo.h"

static struct key_ref key_of(const struct step *step) {
    return (struct key_ref){step->db, step->key, step->hash};
}

static struct keyslot *find(const struct step *step) {
    struct key_ref key = key_of(step);
    return store_find(step->segment, &key);
}

static struct undo *log_op(struct step *step, const struct op *op) {
    return changes_log(step->changes, step->segment, op, step->hash);
}

bool step_get(const struct step *step, struct value *value) {
    const struct keyslot *slot = find(step);
    if (slot == NULL) return false;
    *value = entry_value(slot->entry);
    return true;
}

void step_get_encoded(const struct step *step, struct buf *out) {
    const struct keyslot *slot = find(step);
    ASSERT(slot != NULL, "a command encodes only a key that is there");
    struct buf scratch = {0};
    buf_add_slice(out, type_of(slot->entry)->encode(slot->entry, &scratch));
    buf_free(&scratch);
}

static struct entry *decode(const struct step *step, const struct value *value) {
    if (value->deadline_ms < 0) return NULL;
    return type_rows[value->type]->decode(step->key, value, &step->segment->secret);
}

static void put(struct step *step, const struct value *value, struct entry *entry) {
    struct key_ref key = key_of(step);
    struct op op = {.kind = OP_PUT, .db = step->db, .name = step->key, .encoded = *value};
    struct undo *undo = log_op(step, &op);
    undo->entry = store_swap(step->segment, &key, entry);
}

void step_put(struct step *step, const struct value *value) {
    struct entry *entry = decode(step, value);
    ASSERT(entry != NULL, "a command puts only what replay will accept");
    put(step, value, entry);
}

bool step_try_put(struct step *step, const struct value *value) {
    struct entry *entry = decode(step, value);
    if (entry == NULL || type_of(entry)->weight(entry_bytes(entry)) > LIMIT_COLLECTION_BYTES) {
        store_drop(step->segment, entry);
        return false;
    }
    put(step, value, entry);
    return true;
}

bool step_delete(struct step *step) {
    struct key_ref key = key_of(step);
    struct entry *old = store_swap(step->segment, &key, NULL);
    if (old == NULL) return false;
    log_op(step, &(struct op){.kind = OP_DELETE, .db = step->db, .name = step->key})->entry = old;
    return true;
}

void step_set_deadline(struct step *step, int64_t deadline_ms) {
    struct keyslot *slot = find(step);
    ASSERT(slot != NULL && deadline_ms >= 0, "a command sets only a deadline that replay will accept");
    struct op op = {.kind = OP_DEADLINE, .db = step->db, .name = step->key, .deadline_ms = deadline_ms};
    log_op(step, &op)->deadline_ms = entry_deadline(slot->entry);
    store_set_deadline(step->segment, step->db, slot, deadline_ms);
}

void step_edit(struct step *step, const struct value_edit *edit) {
    struct keyslot *slot = find(step);
    ASSERT(slot != NULL && type_of(slot->entry)->fits(slot->entry, edit),
           "a command makes only edits that fit");
    struct op op = {.kind = OP_EDIT, .db = step->db, .name = step->key, .edit = *edit};
    log_op(step, &op)->inverse_at = step->changes->inverses.len;
    op.edit = type_of(slot->entry)->invert(slot->entry, edit, &step->changes->scratch);
    op_write(&step->changes->inverses, &op);
    buf_clear(&step->changes->scratch);
    store_edit(step->segment, step->db, slot, edit);
}

void step_flush(struct step *step, uint8_t db) {
    if (step->segment->dbs[db].keys.count == 0) return;
    struct database *detached = NEW(struct database);
    *detached = store_detach(step->segment, db);
    log_op(step, &(struct op){.kind = OP_FLUSH, .db = db})->database = detached;
}

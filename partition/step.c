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

static size_t weight_of(const struct entry *entry) {
    return type_of(entry)->weight(entry_bytes(entry));
}

/* Whoever adds items frees about twice as many that were dropped, so that rubbish cannot pile up. What a
 * value has gained in weight, beyond the `bytes` that came with the items, tells their number. */
static void make_way(struct segment *segment, size_t old_weight, size_t new_weight, size_t bytes) {
    if (new_weight <= old_weight + bytes) return;
    rubbish_free_some(&segment->rubbish, 1 + 2 * (new_weight - old_weight - bytes) / ITEM_WEIGHT_BYTES);
}

static void put(struct step *step, const struct value *value, struct entry *entry) {
    struct key_ref key = key_of(step);
    struct op op = {.kind = OP_PUT, .db = step->db, .name = step->key, .encoded = *value};
    struct undo *undo = log_op(step, &op);
    undo->entry = store_swap(step->segment, &key, entry);
    if (rubbish_waits(&step->segment->rubbish))
        make_way(step->segment, 0, weight_of(entry), value->bytes.len);
}

void step_put(struct step *step, const struct value *value) {
    struct entry *entry = decode(step, value);
    ASSERT(entry != NULL, "a command puts only what replay will accept");
    put(step, value, entry);
}

bool step_try_put(struct step *step, const struct value *value) {
    struct entry *entry = decode(step, value);
    if (entry == NULL || weight_of(entry) > LIMIT_COLLECTION_BYTES) {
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

static void warn_if_bulky(const struct step *step, const struct value_edit *edit) {
    size_t bytes = edit->bytes[0].len + edit->bytes[1].len;
    if (bytes >= MIB && step->before_bulk != NULL) step->before_bulk(step->ctx, bytes);
}

void step_edit(struct step *step, const struct value_edit *edit) {
    struct keyslot *slot = find(step);
    ASSERT(slot != NULL && type_of(slot->entry)->fits(slot->entry, edit),
           "a command makes only edits that fit");
    struct op op = {.kind = OP_EDIT, .db = step->db, .name = step->key, .edit = *edit};
    log_op(step, &op)->inverse_at = step->changes->inverses.len;
    warn_if_bulky(step, edit);
    op.edit = type_of(slot->entry)->invert(slot->entry, edit, &step->changes->scratch);
    warn_if_bulky(step, &op.edit);
    op_write(&step->changes->inverses, &op);
    buf_clear(&step->changes->scratch);
    bool frees = slot->entry->type != VALUE_STRING && rubbish_waits(&step->segment->rubbish);
    size_t old_weight = frees ? weight_of(slot->entry) : 0;
    store_edit(step->segment, step->db, slot, edit);
    if (frees)
        make_way(step->segment, old_weight, weight_of(slot->entry), edit->bytes[0].len + edit->bytes[1].len);
}

void step_flush(struct step *step, uint8_t db) {
    if (store_key_count(&step->segment->dbs[db]) == 0) return;
    struct database *detached = NEW(struct database);
    *detached = store_detach(step->segment, db);
    log_op(step, &(struct op){.kind = OP_FLUSH, .db = db})->database = detached;
}

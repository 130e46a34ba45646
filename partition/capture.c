#include "partition/capture.h"

#include "base/check.h"
#include "partition/chunk.h"
#include "partition/undo.h"

/* Keys are written in batches, so that their entries are fetched from memory side by side. */
#define BATCH_KEYS 32
/* What passing a key that is already written counts against a chunk's budget. */
#define PASSED_KEY_BYTES 8

struct capture {
    /* Items that were written ahead of the walk: the spill, and keys that were about to change. */
    struct buf early;
    VEC(size_t) early_ends;
    size_t early_taken; /* Of `early_ends`. */

    uint8_t db;
    uint64_t position;
    keyslots batch;
    struct buf scratch;
};

static void write_key(struct segment *segment, uint8_t db, struct entry *white, struct buf *out) {
    struct op op = op_of_entry(db, white, &segment->capture->scratch);
    op_write(out, &op);
    if (segment->weighed) buf_clear(&segment->capture->scratch);
    white->colour = segment->colour;
}

void capture_preserve(struct segment *segment, uint8_t db, struct entry *white) {
    struct capture *capture = segment->capture;
    ASSERT(capture != NULL, "S1");
    write_key(segment, db, white, &capture->early);
    *VEC_PUSH(&capture->early_ends) = capture->early.len;
}

static void spill_op(struct capture *capture, const struct changes_part *part, struct op op) {
    pack_uint(&capture->early, CHUNK_SPILL);
    pack_uint(&capture->early, part->changes->prepared);
    pack_txn_id(&capture->early, part->changes->id);
    op_write(&capture->early, &op);
    *VEC_PUSH(&capture->early_ends) = capture->early.len;
}

/* A flush is undone by putting every key back. They turn black, because a rollback may do just that (S1). */
static void spill_flush(struct capture *capture, const struct changes_part *part, const struct undo *undo) {
    for (uint64_t position = 0; position != WALK_END;) {
        position = keytable_walk(&undo->database->keys, position, BATCH_KEYS, 1, &capture->batch);
        for (size_t i = 0; i < capture->batch.count; i++) {
            struct entry *entry = capture->batch.items[i].entry;
            entry->colour = part->segment->colour;
            spill_op(capture, part, op_of_entry(undo->db, entry, &capture->scratch));
        }
    }
}

static void spill(struct capture *capture, const struct changes_part *part) {
    for (const struct undo *undo = undo_next(part, NULL); undo != NULL; undo = undo_next(part, undo)) {
        if (undo->kind == UNDO_FLUSH) {
            spill_flush(capture, part, undo);
        } else {
            spill_op(capture, part, undo_as_op(part, undo, &capture->scratch));
        }
    }
}

struct capture_totals capture_begin(struct segment *segment) {
    ASSERT(segment->capture == NULL, "one capture at a time");
    segment->capture = NEW(struct capture);
    segment->colour = !segment->colour;
    struct capture_totals totals = {0};
    for (size_t db = 0; db < LIMIT_DATABASES; db++) totals.keys += segment->dbs[db].keys.count;
    LIST_EACH(link, &segment->open_parts) {
        spill(segment->capture, CONTAINER_OF(link, struct changes_part, link));
        totals.spilled_transactions++;
    }
    return totals;
}

/* Moves whole items, until at least `budget_bytes` have gone or none is left. Returns the bytes moved. */
static size_t take_early(struct capture *capture, size_t budget_bytes, struct buf *chunk) {
    const size_t *ends = capture->early_ends.items;
    size_t start = capture->early_taken > 0 ? ends[capture->early_taken - 1] : 0;
    size_t end = start;
    while (end < capture->early.len && end - start < budget_bytes) end = ends[capture->early_taken++];
    if (end == start) return 0;
    buf_add(chunk, capture->early.data + start, end - start);
    if (end == capture->early.len) {
        buf_clear(&capture->early);
        capture->early_ends.count = capture->early_taken = 0;
    }
    return end - start;
}

/* Writes the white keys of the next batch, and returns what that cost. A batch that the budget cuts short is
 * walked again, so that a chunk never gathers many large values. */
static size_t write_batch(struct segment *segment, size_t budget_bytes, struct buf *chunk) {
    struct capture *capture = segment->capture;
    const struct keytable *keys = &segment->dbs[capture->db].keys;
    uint64_t next = keytable_walk(keys, capture->position, BATCH_KEYS, 1, &capture->batch);
    size_t start = chunk->len;
    size_t passed = 0;
    for (size_t i = 0; i < capture->batch.count; i++) {
        struct entry *entry = capture->batch.items[i].entry;
        if (entry->colour == segment->colour) {
            passed++;
        } else if (chunk->len - start < budget_bytes) {
            write_key(segment, capture->db, entry, chunk);
        } else {
            return chunk->len - start;
        }
    }
    if (next == WALK_END) capture->db++;
    capture->position = next % WALK_END;
    return chunk->len - start + passed * PASSED_KEY_BYTES;
}

bool capture_next(struct segment *segment, size_t budget_bytes, struct buf *chunk) {
    struct capture *capture = segment->capture;
    ASSERT(capture != NULL, "a capture is under way");
    budget_bytes = max_u64(budget_bytes, 1);
    size_t spent = take_early(capture, budget_bytes, chunk);
    while (spent < budget_bytes && capture->db < LIMIT_DATABASES) {
        spent += write_batch(segment, budget_bytes - spent, chunk);
    }
    if (capture->db < LIMIT_DATABASES) return true;
    ASSERT(capture->early.len == 0, "the walk moves only when nothing written ahead of it is left");
    capture_abandon(segment);
    return false;
}

bool capture_under_way(const struct segment *segment) {
    return segment->capture != NULL;
}

void capture_abandon(struct segment *segment) {
    struct capture *capture = segment->capture;
    if (capture == NULL) return;
    buf_free(&capture->early);
    free(capture->early_ends.items);
    free(capture->batch.items);
    buf_free(&capture->scratch);
    free(capture);
    segment->capture = NULL;
}

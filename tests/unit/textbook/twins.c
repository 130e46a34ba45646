/* twins.c: the history, between two crashes. */
#include "tests/unit/textbook/twins.h"

#include "partition/step.h"

#define CHUNK_BYTES 8 /* About one key, so that writes come between the chunks of an image. */
#define PATIENCE_MS 10000

const struct hash_secret twins_secret = {{7}};

static struct step step_on(const struct twins *twins, size_t key) {
    struct slice name = {&"abcdefghijklmnop"[key], 1};
    return (struct step){.segment = twins->segments[key % TWINS_SEGMENTS].keys,
                         .key = name,
                         .hash = key_hash(&twins_secret, 0, name)};
}

struct content twins_get(const struct twins *twins, size_t key) {
    struct step step = step_on(twins, key);
    struct value value;
    struct content content = {0};
    if (!step_get(&step, &value)) return content;
    snprintf(content.text, sizeof content.text, "%.*s", (int)value.bytes.len, value.bytes.data);
    content.deadline_ms = value.deadline_ms;
    return content;
}

/* Writes `content` in the oracle, and returns the step with which to do the same in Redoubt. */
static struct step begin_write(struct twins *twins, size_t txn, size_t key, struct content content) {
    if (twins->lockers[key] != 0 && twins->lockers[key] != txn) cr_assert_fail("key %zu is locked", key);
    twins->lockers[key] = txn;
    if (twins->txns[txn].stage == STAGE_OVER)
        twins->txns[txn] = (struct twin_txn){STAGE_OPEN, changes_new(), 0};
    classic_write(&twins->classic, txn, key, content);
    struct step step = step_on(twins, key);
    step.changes = twins->txns[txn].changes;
    return step;
}

void twins_set(struct twins *twins, size_t txn, size_t key, const char *text) {
    struct content content = {0};
    snprintf(content.text, sizeof content.text, "%s", text);
    struct step step = begin_write(twins, txn, key, content);
    step_put(&step, &(struct value){VALUE_STRING, slice_of(text), NO_DEADLINE});
}

void twins_delete(struct twins *twins, size_t txn, size_t key) {
    struct step step = begin_write(twins, txn, key, (struct content){0});
    step_delete(&step);
}

void twins_patch(struct twins *twins, size_t txn, size_t key, size_t offset, const char *text) {
    struct content content = twins->classic.cache[key].content;
    snprintf(content.text + offset, sizeof content.text - offset, "%s", text);
    struct step step = begin_write(twins, txn, key, content);
    struct value_edit edit = string_patch(offset + strlen(text), offset, slice_of(text));
    step_edit(&step, &edit);
}

void twins_expire(struct twins *twins, size_t txn, size_t key, int64_t deadline_ms) {
    struct content content = twins->classic.cache[key].content;
    content.deadline_ms = deadline_ms;
    struct step step = begin_write(twins, txn, key, content);
    step_set_deadline(&step, deadline_ms);
}

void twins_log(struct twins *twins, uint32_t segment, enum record_kind kind, size_t txn, struct slice redo) {
    struct log_id id = {twins->epoch, copy_summary(twins->storage, segment)->last.position + 1};
    copy_append_own(twins->storage, segment, &(struct record){kind, id, {txn != 0, txn}, redo});
}

void twins_log_abort(struct twins *twins, size_t txn, uint8_t segments) {
    for (uint32_t i = 0; i < TWINS_SEGMENTS; i++) {
        if ((segments >> i & 1) != 0) twins_log(twins, i, RECORD_ABORT, txn, SLICE(""));
    }
}

static uint8_t log_redo(struct twins *twins, const struct changes *changes, size_t logged_as) {
    uint8_t segments = 0;
    for (size_t i = 0; i < changes_segment_count(changes); i++) {
        struct segment_changes part = changes_segment(changes, i);
        twins_log(twins, segment_index(part.segment), RECORD_PREPARED, logged_as, part.redo);
        segments |= (uint8_t)(1U << segment_index(part.segment));
    }
    return segments;
}

static void unlock(struct twins *twins, size_t txn, enum stage stage) {
    changes_free(twins->txns[txn].changes);
    twins->txns[txn] = (struct twin_txn){.stage = stage};
    for (size_t key = 0; key < CLASSIC_PAGES; key++) {
        if (twins->lockers[key] == txn) twins->lockers[key] = 0;
    }
}

void twins_precommit(struct twins *twins, size_t txn) {
    log_redo(twins, twins->txns[txn].changes, 0);
    changes_keep(twins->txns[txn].changes);
    unlock(twins, txn, STAGE_PRECOMMITTED);
}

void twins_prepare(struct twins *twins, size_t txn) {
    twins->txns[txn].segments = log_redo(twins, twins->txns[txn].changes, txn);
    twins->txns[txn].stage = STAGE_PREPARED;
    changes_mark_prepared(twins->txns[txn].changes, (struct txn_id){1, txn});
}

void twins_abort(struct twins *twins, size_t txn) {
    classic_roll_back(&twins->classic, txn);
    changes_undo(twins->txns[txn].changes);
    twins_log_abort(twins, txn, twins->txns[txn].segments);
    unlock(twins, txn, STAGE_OVER);
}

void twins_report(struct twins *twins, size_t last_vote) {
    *VEC_PUSH(&twins->pasts) = twins->classic;
    twins->ledger.version++;
    if (last_vote != 0) {
        changes_keep(twins->txns[last_vote].changes);
        unlock(twins, last_vote, STAGE_PRECOMMITTED);
    }
    for (size_t txn = 1; txn < CLASSIC_TXNS; txn++) {
        twins->ledger.undecided[txn] = twins->txns[txn].segments;
        if (twins->txns[txn].stage != STAGE_PRECOMMITTED) continue;
        classic_commit(&twins->classic, txn);
        twins->txns[txn].stage = STAGE_OVER;
    }
    for (uint32_t i = 0; i < TWINS_SEGMENTS; i++)
        twins->ledger.committed[i] = copy_summary(twins->storage, i)->last;
    storage_append_global(twins->storage, (struct slice){(const char *)&twins->ledger, sizeof twins->ledger});
    twins->ledger_ticket = storage_ticket(twins->storage);
}

static void begin_checkpoint(struct twins *twins, uint32_t index) {
    struct twin_segment *segment = &twins->segments[index];
    struct log_id last = copy_summary(twins->storage, index)->last;
    *segment = (struct twin_segment){.keys = segment->keys, .draft_position = last.position};
    segment->draft = draft_begin(twins->storage, index, last, capture_begin(segment->keys));
    for (size_t key = index; key < CLASSIC_PAGES; key += TWINS_SEGMENTS) {
        size_t txn = twins->lockers[key];
        if (txn != 0) segment->draft_spills[twins->txns[txn].stage == STAGE_PREPARED] = true;
        classic_flush(&twins->classic, key);
    }
}

static void add_chunk(struct twin_segment *segment) {
    struct buf chunk = {0};
    bool more = capture_next(segment->keys, CHUNK_BYTES, &chunk);
    draft_add_chunk(segment->draft, buf_slice(&chunk));
    if (!more) draft_finish(segment->draft);
    buf_free(&chunk);
}

bool twins_advance_checkpoint(struct twins *twins, uint32_t index) {
    struct twin_segment *segment = &twins->segments[index];
    if (segment->draft == NULL) begin_checkpoint(twins, index);
    switch (draft_state(segment->draft)) {
    case DRAFT_OPEN:
        add_chunk(segment);
        break;
    case DRAFT_DURABLE: /* Rule C1. */
        if (twins->acknowledged.committed[index].position >= segment->draft_position)
            draft_publish(segment->draft);
        break;
    case DRAFT_PUBLISHED:
        for (size_t i = 0; i < 2; i++) twins->published_spills[i] += segment->draft_spills[i];
        draft_free(segment->draft);
        segment->draft = NULL;
        break;
    case DRAFT_FAILED:
        cr_assert_fail("%s: a checkpoint failed\n%s", twins->label, world_trace(twins->world));
    default:
        break;
    }
    return segment->draft != NULL;
}

bool twins_run(struct twins *twins, uint64_t ms) {
    if (machine_running(twins->machine)) twins->io->wake(twins->io);
    world_run(twins->world, ms);
    return machine_running(twins->machine);
}

bool twins_sync(struct twins *twins) {
    for (size_t ms = 0; twins->acknowledged.version < twins->ledger.version; ms++) {
        if (!twins_run(twins, 1)) return false;
        if (ms == PATIENCE_MS) cr_assert_fail("%s: a commit never becomes durable", twins->label);
    }
    return true;
}

void twins_commit(struct twins *twins, size_t txn) {
    twins_precommit(twins, txn);
    twins_report(twins, 0);
    cr_assert(twins_sync(twins));
}

void twins_checkpoint(struct twins *twins, uint32_t segment) {
    for (size_t ms = 0; twins_advance_checkpoint(twins, segment); ms++) {
        if (!twins_run(twins, 1) || ms == PATIENCE_MS) cr_assert_fail("a checkpoint does not end");
    }
}

/* Several transactions at a time make random changes to a segment, and to a plain model of it. They go back
 * to savepoints, prepare, commit and abort while captures, sweeps and surveys run. The live keys, a replay of
 * the whole log, and each image with the log after it must all agree with the model. */
#include "tests/unit/partition/bench.h"

#include <inttypes.h>

#define SEEDS 40
#define MOVES 2500
#define DBS 2
#define NAMES 60
#define KEYS ((size_t)DBS * NAMES)
#define TXNS 3
#define VALUE_BYTES 700 /* Well past the length at which an entry changes its layout. */
#define NOBODY TXNS

struct model_key {
    bool present;
    int64_t deadline_ms;
    size_t len;
    char bytes[VALUE_BYTES];
};

struct model_txn {
    struct changes *changes;
    bool flushed, prepared;
    bool has_savepoint, flushed_at_savepoint;
    struct changes_point savepoint;
    size_t redo_at_savepoint;
    bool will_abort; /* Decided when it prepares, so that its id can tell image_restore(). */
};

struct model {
    uint64_t seed, random;
    struct bench bench;
    struct buf names[NAMES];
    struct model_key live[KEYS], committed[KEYS];
    struct model_key saved[KEYS]; /* As each was at its holder's savepoint. */
    size_t holder[KEYS];
    struct model_txn txns[TXNS];
    struct buf log; /* The redo of every transaction that has prepared and will not abort. */
    image chunks;
    size_t image_at; /* In the log. */
    size_t images, rewinds, spilled_flushes;
};

#define EXPECT(model, condition)                                                                             \
    do {                                                                                                     \
        if (!(condition)) cr_assert_fail("seed %" PRIu64 ": %s", (model)->seed, #condition);                 \
    } while (0)

static size_t pick(struct model *model, size_t bound) {
    return draw(&model->random, bound);
}

static struct step step_on(const struct model *model, struct bench bench, size_t key) {
    bench.db = (uint8_t)(key / NAMES);
    return bench_step(&bench, buf_slice(&model->names[key % NAMES]));
}

static void expect_keys(const struct model *model, const struct bench *bench, const struct model_key *keys) {
    uint64_t counts[2][LIMIT_DATABASES] = {0};
    segment_add_counts(bench->segment, counts[0], counts[1]);
    for (size_t key = 0; key < KEYS; key++) {
        struct step step = step_on(model, *bench, key);
        struct value value = {0};
        EXPECT(model, step_get(&step, &value) == keys[key].present);
        if (!keys[key].present) continue;
        EXPECT(model, slice_equal(value.bytes, (struct slice){keys[key].bytes, keys[key].len}));
        EXPECT(model, value.deadline_ms == keys[key].deadline_ms);
        EXPECT(model, segment_key_expired(step.segment, step.db, step.key, step.hash, NOW_MS) ==
                          deadline_passed(value.deadline_ms, NOW_MS));
        counts[0][step.db]--;
        counts[1][step.db] -= value.deadline_ms != NO_DEADLINE;
    }
    for (size_t db = 0; db < DBS; db++) EXPECT(model, counts[0][db] == 0 && counts[1][db] == 0);
}

static struct slice fill_randomly(struct model *model, char *bytes, size_t len) {
    for (size_t i = 0; i < len; i++) bytes[i] = (char)pick(model, 256);
    return (struct slice){bytes, len};
}

static size_t pick_length(struct model *model) {
    return pick(model, pick(model, 2) == 0 ? 20 : VALUE_BYTES);
}

static int64_t pick_deadline(struct model *model) {
    return pick(model, 2) == 0 ? NO_DEADLINE : NOW_MS - 2 + (int64_t)pick(model, 8);
}

static void patch_key(struct model *model, struct step *step, struct model_key *key) {
    size_t length = pick(model, 3) == 0 ? key->len : pick_length(model);
    size_t offset = pick(model, length + 1);
    if (length > key->len) memset(key->bytes + key->len, 0, length - key->len);
    key->len = length;
    struct slice bytes = fill_randomly(model, key->bytes + offset, pick(model, length - offset + 1));
    struct value_edit edit = string_patch(length, offset, bytes);
    step_edit(step, &edit);
}

static bool may_lock(const struct model *model, size_t txn, size_t key) {
    return !model->txns[txn].prepared && (model->holder[key] == NOBODY || model->holder[key] == txn);
}

static void lock(struct model *model, size_t txn, size_t key) {
    if (model->holder[key] == NOBODY) model->saved[key] = model->live[key];
    model->holder[key] = txn;
}

static void change_key(struct model *model, size_t txn, size_t index) {
    if (!may_lock(model, txn, index)) return;
    lock(model, txn, index);
    struct model_key *key = &model->live[index];
    struct step step = step_on(model, model->bench, index);
    step.changes = model->txns[txn].changes;
    size_t choice = pick(model, key->present ? 5 : 2);
    if (choice == 0) {
        EXPECT(model, step_delete(&step) == key->present);
        key->present = false;
    } else if (choice == 1) {
        key->present = true;
        key->deadline_ms = pick_deadline(model);
        key->len = pick_length(model);
        struct slice bytes = fill_randomly(model, key->bytes, key->len);
        step_put(&step, &(struct value){VALUE_STRING, bytes, key->deadline_ms});
    } else if (choice == 2) {
        key->deadline_ms = pick_deadline(model);
        step_set_deadline(&step, key->deadline_ms);
    } else {
        patch_key(model, &step, key);
    }
}

static void flush(struct model *model, size_t txn) {
    if (capture_under_way(model->bench.segment)) return;
    for (size_t key = 0; key < KEYS; key++) {
        if (!may_lock(model, txn, key)) return;
    }
    size_t db = pick(model, DBS);
    for (size_t key = 0; key < KEYS; key++) {
        lock(model, txn, key);
        if (key / NAMES == db) model->live[key].present = false;
    }
    struct step step = {.segment = model->bench.segment, .changes = model->txns[txn].changes};
    size_t redo_bytes = changes_redo_bytes(step.changes);
    step_flush(&step, (uint8_t)db);
    if (changes_redo_bytes(step.changes) > redo_bytes) model->txns[txn].flushed = true;
}

static void set_savepoint(struct model *model, size_t index) {
    struct model_txn *txn = &model->txns[index];
    txn->has_savepoint = true;
    txn->savepoint = changes_now(txn->changes);
    txn->redo_at_savepoint = changes_redo_bytes(txn->changes);
    txn->flushed_at_savepoint = txn->flushed;
    for (size_t key = 0; key < KEYS; key++) {
        if (model->holder[key] == index) model->saved[key] = model->live[key];
    }
}

static void go_back(struct model *model, size_t index) {
    struct model_txn *txn = &model->txns[index];
    if (!txn->has_savepoint || txn->prepared) return;
    changes_rewind(txn->changes, txn->savepoint);
    txn->flushed = txn->flushed_at_savepoint;
    for (size_t key = 0; key < KEYS; key++) {
        if (model->holder[key] == index) model->live[key] = model->saved[key];
    }
    EXPECT(model, changes_redo_bytes(txn->changes) == txn->redo_at_savepoint);
    EXPECT(model, changes_segment_count(txn->changes) == (txn->redo_at_savepoint > 0));
    EXPECT(model, txn->redo_at_savepoint == 0 ||
                      (changes_segment(txn->changes, 0).flushed_dbs != 0) == txn->flushed);
    model->rewinds++;
}

static void prepare(struct model *model, struct model_txn *txn, bool will_abort) {
    if (txn->prepared) return;
    txn->prepared = true;
    txn->will_abort = will_abort;
    changes_mark_prepared(txn->changes, (struct txn_id){1, will_abort});
    if (will_abort || changes_segment_count(txn->changes) == 0) return;
    buf_add_slice(&model->log, changes_segment(txn->changes, 0).redo);
}

static void end(struct model *model, size_t index) {
    struct model_txn *txn = &model->txns[index];
    if (pick(model, 4) > 0) prepare(model, txn, false);
    bool commits = txn->prepared && !txn->will_abort;
    (commits ? changes_keep : changes_undo)(txn->changes);
    *txn = (struct model_txn){.changes = txn->changes};
    for (size_t key = 0; key < KEYS; key++) {
        if (model->holder[key] != index) continue;
        model->holder[key] = NOBODY;
        if (commits) model->committed[key] = model->live[key];
        model->live[key] = model->committed[key];
    }
}

static void end_all(struct model *model) {
    for (size_t txn = 0; txn < TXNS; txn++) end(model, txn);
}

static void expect_recovery(struct model *model, struct bench recovered, size_t log_from) {
    struct err err;
    EXPECT(model, segment_replay(recovered.segment, slice_skip(buf_slice(&model->log), log_from), &err) == 0);
    expect_keys(model, &recovered, model->committed);
    bench_free(&recovered);
}

static void advance_capture(struct model *model) {
    struct segment *segment = model->bench.segment;
    if (!capture_under_way(segment)) {
        bool flush_is_open = false;
        for (size_t txn = 0; txn < TXNS; txn++) flush_is_open |= model->txns[txn].flushed;
        if (pick(model, flush_is_open ? 2 : 8) > 0) return;
        model->spilled_flushes += flush_is_open;
        capture_begin(segment);
        model->image_at = model->log.len;
    } else if (!image_take_chunk(&model->chunks, segment, pick(model, 3000))) {
        end_all(model);
        expect_recovery(model, image_restore(&model->chunks, 3), model->image_at);
        image_free(&model->chunks);
        model->images++;
    }
}

static void expect_survey(struct model *model) {
    struct bench reader = model->bench;
    reader.db = (uint8_t)pick(model, DBS);
    unsigned seen[NAMES] = {0};
    uint64_t cursor = 0;
    do {
        cursor = bench_survey(&reader, cursor, pick(model, 20), seen);
    } while (cursor != 0);
    uint64_t count = 0;
    for (size_t name = 0; name < NAMES; name++) {
        const struct model_key *key = &model->committed[(size_t)reader.db * NAMES + name];
        EXPECT(model, seen[name] == (key->present && !deadline_passed(key->deadline_ms, NOW_MS)));
        count += key->present;
    }
    EXPECT(model, bench_survey_count(&reader) == count);
}

static void on_expired(void *ctx, uint8_t db, struct slice name, uint64_t hash) {
    (void)hash;
    const struct model *model = ctx;
    const struct model_key *key = &model->live[(size_t)db * NAMES + key_number(name)];
    EXPECT(model, key->present && deadline_passed(key->deadline_ms, NOW_MS));
}

static void move(struct model *model) {
    size_t txn = pick(model, TXNS);
    size_t choice = pick(model, 100);
    if (choice < 4) {
        set_savepoint(model, txn);
    } else if (choice < 9) {
        go_back(model, txn);
    } else if (choice < 60) {
        size_t key = pick(model, KEYS);
        do {
            change_key(model, txn, key);
        } while (pick(model, 3) == 0);
    } else if (choice < 70) {
        end(model, txn);
    } else if (choice < 73) {
        prepare(model, &model->txns[txn], pick(model, 2) == 0);
    } else if (choice < 88) {
        advance_capture(model);
    } else if (choice < 92) {
        expect_survey(model);
    } else if (choice < 96) {
        segment_sweep(model->bench.segment, NOW_MS, 10, on_expired, model);
    } else if (choice < 99) {
        expect_keys(model, &model->bench, model->live);
    } else {
        for (size_t other = 1; other < TXNS; other++) end(model, (txn + other) % TXNS);
        flush(model, txn);
    }
}

/* Returns how many images had the spill of a flush. */
static size_t run_seed(uint64_t seed) {
    struct model *model = NEW(struct model);
    model->seed = model->random = seed;
    model->bench = bench_new((uint8_t)(10 + seed));
    for (size_t name = 0; name < NAMES; name++) {
        buf_printf(&model->names[name], "key:%zu/%*s", name, name % 8 == 0 ? 300 : 0, "");
    }
    for (size_t key = 0; key < KEYS; key++) model->holder[key] = NOBODY;
    for (size_t txn = 0; txn < TXNS; txn++) model->txns[txn].changes = changes_new();

    for (size_t i = 0; i < MOVES; i++) move(model);
    end_all(model);
    expect_keys(model, &model->bench, model->committed);
    expect_recovery(model, bench_new(2), 0);
    EXPECT(model, model->images > 0 && model->rewinds > 0);
    size_t spilled_flushes = model->spilled_flushes;

    for (size_t txn = 0; txn < TXNS; txn++) changes_free(model->txns[txn].changes);
    for (size_t name = 0; name < NAMES; name++) buf_free(&model->names[name]);
    bench_free(&model->bench);
    image_free(&model->chunks);
    buf_free(&model->log);
    free(model);
    return spilled_flushes;
}

TestSuite(model, .timeout = 300);

Test(model, undo_savepoints_replay_capture_and_surveys_agree_with_a_model) {
    size_t spilled_flushes = 0;
    for (uint64_t seed = 1; seed <= SEEDS; seed++) spilled_flushes += run_seed(seed);
    cr_assert_gt(spilled_flushes, 0);
}

#include "tests/unit/partition/bench.h"

#include <stdio.h>

struct bench bench_new(uint8_t node) {
    struct bench bench = {.secret = {{node}}, .changes = changes_new()};
    bench.segment = segment_new(7, &bench.secret);
    return bench;
}

void bench_free(struct bench *bench) {
    changes_keep(bench->changes);
    changes_free(bench->changes);
    segment_free(bench->segment);
}

struct bench bench_join(const struct bench *bench) {
    struct bench other = *bench;
    other.changes = changes_new();
    return other;
}

void bench_leave(struct bench *bench) {
    changes_undo(bench->changes);
    changes_free(bench->changes);
}

void bench_commit(const struct bench *bench, struct buf *log) {
    if (changes_segment_count(bench->changes) > 0)
        buf_add_slice(log, changes_segment(bench->changes, 0).redo);
    changes_keep(bench->changes);
}

const char *numbered_key(char *text, size_t number) {
    (void)snprintf(text, 32, "key:%zu", number);
    return text;
}

size_t key_number(struct slice name) {
    size_t number = 0;
    for (size_t i = strlen("key:"); i < name.len && name.data[i] != '/'; i++) {
        number = number * 10 + (size_t)(name.data[i] - '0');
    }
    return number;
}

struct step bench_step(const struct bench *bench, struct slice key) {
    return (struct step){.segment = bench->segment,
                         .changes = bench->changes,
                         .db = bench->db,
                         .key = key,
                         .hash = key_hash(&bench->secret, bench->db, key),
                         .now_ms = NOW_MS};
}

void bench_put(const struct bench *bench, const char *key, const char *text, int64_t deadline_ms) {
    struct step step = bench_step(bench, slice_of(key));
    step_put(&step, &(struct value){VALUE_STRING, slice_of(text), deadline_ms});
}

void bench_fill(const struct bench *bench, size_t count, int64_t deadline_ms) {
    for (size_t i = 0; i < count; i++) bench_put(bench, KEY(i), "old", deadline_ms);
    changes_keep(bench->changes);
}

bool bench_delete(const struct bench *bench, const char *key) {
    struct step step = bench_step(bench, slice_of(key));
    return step_delete(&step);
}

void bench_set_deadline(const struct bench *bench, const char *key, int64_t deadline_ms) {
    struct step step = bench_step(bench, slice_of(key));
    step_set_deadline(&step, deadline_ms);
}

void bench_append(const struct bench *bench, const char *key, const char *text) {
    struct step step = bench_step(bench, slice_of(key));
    struct value value = {0};
    cr_assert(step_get(&step, &value));
    struct value_edit edit = string_patch(value.bytes.len + strlen(text), value.bytes.len, slice_of(text));
    step_edit(&step, &edit);
}

void bench_flush(const struct bench *bench) {
    struct step step = bench_step(bench, SLICE(""));
    step_flush(&step, bench->db);
}

bool bench_holds(const struct bench *bench, const char *key, const char *text, int64_t deadline_ms) {
    struct step step = bench_step(bench, slice_of(key));
    struct value value;
    if (!step_get(&step, &value)) return text == NULL;
    return text != NULL && slice_equal(value.bytes, slice_of(text)) && value.deadline_ms == deadline_ms;
}

uint64_t bench_count(const struct bench *bench) {
    uint64_t keys[LIMIT_DATABASES] = {0};
    uint64_t expiring[LIMIT_DATABASES] = {0};
    segment_add_counts(bench->segment, keys, expiring);
    return keys[bench->db];
}

bool image_take_chunk(image *chunks, struct segment *segment, size_t budget_bytes) {
    struct buf chunk = {0};
    bool more = capture_next(segment, budget_bytes, &chunk);
    *VEC_PUSH(chunks) = chunk;
    return more;
}

void image_take_rest(image *chunks, struct segment *segment) {
    while (image_take_chunk(chunks, segment, 1000)) continue;
}

static bool odd_is_aborted(void *ctx, struct txn_id id) {
    (void)ctx;
    return id.number % 2 == 1;
}

struct bench image_restore(const image *chunks, uint8_t node) {
    struct bench bench = bench_new(node);
    struct restore *restore = restore_begin(bench.segment);
    struct err err = {0};
    int status = 0;
    for (size_t i = 0; i < chunks->count && status == 0; i++) {
        status = restore_chunk(restore, buf_slice(&chunks->items[i]), &err);
    }
    cr_assert(status == 0 && restore_finish(restore, odd_is_aborted, NULL, &err) == 0, "%s", err.text);
    restore_free(restore);
    return bench;
}

void image_free(image *chunks) {
    for (size_t i = 0; i < chunks->count; i++) buf_free(&chunks->items[i]);
    VEC_FREE(chunks);
}

static void count_key(void *seen, struct slice name, enum value_type type) {
    ((unsigned *)seen)[key_number(name)] += type == VALUE_STRING;
}

uint64_t bench_survey(const struct bench *bench, uint64_t cursor, size_t wanted, unsigned *seen) {
    struct step step = bench_step(bench, SLICE(""));
    struct survey *survey = survey_open(&step);
    survey_walk(survey, &cursor, wanted, count_key, seen);
    survey_close(survey);
    return cursor;
}

uint64_t bench_survey_count(const struct bench *bench) {
    struct step step = bench_step(bench, SLICE(""));
    struct survey *survey = survey_open(&step);
    uint64_t count = survey_count(survey);
    survey_close(survey);
    return count;
}

size_t draw(uint64_t *state, size_t bound) {
    *state = *state * 6364136223846793005U + 1442695040888963407U;
    return (*state >> 33) % bound;
}

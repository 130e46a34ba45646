/* bench.h: a workbench for segments: steps by name, whole images, and surveys into arrays. */
#pragma once

#include "base/check.h"
#include "base/limits.h"
#include "partition/capture.h"
#include "partition/survey.h"

#include <criterion/criterion.h>

#define NOW_MS 1000000

/* A segment as one node holds it, and one transaction on it. */
struct bench {
    struct hash_secret secret;
    struct segment *segment;
    struct changes *changes;
    uint8_t db;
};

/* Nodes with different numbers have different secrets. */
struct bench bench_new(uint8_t node);
/* Keeps what is open. */
void bench_free(struct bench *bench);
/* Another transaction on the same segment. End it with bench_leave(), which undoes what is open. */
struct bench bench_join(const struct bench *bench);
void bench_leave(struct bench *bench);
/* Keeps what is open, and adds its redo to `log`. */
void bench_commit(const struct bench *bench, struct buf *log);

/* "key:N", valid to the end of the enclosing block. */
#define KEY(number) numbered_key((char[32]){0}, number)
const char *numbered_key(char *text, size_t number);
size_t key_number(struct slice name);

struct step bench_step(const struct bench *bench, struct slice key);
void bench_put(const struct bench *bench, const char *key, const char *text, int64_t deadline_ms);
/* Puts KEY(0) to KEY(count - 1), and keeps them. */
void bench_fill(const struct bench *bench, size_t count, int64_t deadline_ms);
bool bench_delete(const struct bench *bench, const char *key);
void bench_set_deadline(const struct bench *bench, const char *key, int64_t deadline_ms);
void bench_append(const struct bench *bench, const char *key, const char *text);
void bench_flush(const struct bench *bench);

/* `text` is NULL for an absent key. */
bool bench_holds(const struct bench *bench, const char *key, const char *text, int64_t deadline_ms);
/* In the bench's database, open changes included. */
uint64_t bench_count(const struct bench *bench);

typedef VEC(struct buf) image;
/* Adds one chunk of the capture under way, and returns whether more follow. */
bool image_take_chunk(image *chunks, struct segment *segment, size_t budget_bytes);
void image_take_rest(image *chunks, struct segment *segment);
/* Into a new bench. Of the spilled transactions that were prepared, those with an odd number are aborted. */
struct bench image_restore(const image *chunks, uint8_t node);
void image_free(image *chunks);

/* One call of a survey, which raises `seen[N]` for each KEY(N). Returns the next cursor. */
uint64_t bench_survey(const struct bench *bench, uint64_t cursor, size_t wanted, unsigned *seen);
uint64_t bench_survey_count(const struct bench *bench);

/* A number below `bound`, from a seeded sequence. */
size_t draw(uint64_t *state, size_t bound);

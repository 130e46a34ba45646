/* keys.c: see keys.h. Its target restores chunks and replays redo with no file around them. */
#include "tests/fuzz/keys.h"

#include "partition/step.h"
#include "partition/stream_value.h"
#include "tests/fuzz/fuzz.h"

#define CHUNK_BYTES 20

const struct hash_secret keys_secret = {{1}};

static struct step step_on(struct segment *segment, struct changes *changes, const char *name) {
    return (struct step){.segment = segment,
                         .changes = changes,
                         .key = slice_of(name),
                         .hash = key_hash(&keys_secret, 0, slice_of(name))};
}

/* Entries 1-1 and 1-2 with one field, and then 1-3 in place of the first. */
static void change_stream(struct step *step) {
    struct value_edit edits[] = {stream_insert(SLICE("\1\3\0\0\3"), SLICE("\1\3\2\2\2g\2z")),
                                 stream_remove(SLICE("\1\3\1\1\3"), SLICE("\1\1"), 1)};
    step_put(step, &(struct value){VALUE_STREAM, SLICE("\1\2\0\0\2\1\1\2\2\2f\2x\0\2\0\2\2y"), NO_DEADLINE});
    for (size_t i = 0; i < sizeof edits / sizeof *edits; i++) step_edit(step, &edits[i]);
}

static struct changes *change(struct segment *segment, const char *name) {
    struct changes *changes = changes_new();
    struct step step = step_on(segment, changes, name);
    struct value value = {VALUE_STRING, SLICE("value"), NO_DEADLINE};
    struct value_edit edit = string_patch(9, 6, SLICE("end"));
    change_stream(&step);
    step_put(&step, &value);
    step_delete(&step);
    step_put(&step, &value);
    step_set_deadline(&step, 1700000000000);
    step_edit(&step, &edit);
    return changes;
}

static void keep(struct changes *changes) {
    changes_keep(changes);
    changes_free(changes);
}

struct buf keys_redo(void) {
    struct segment *segment = segment_new(0, &keys_secret);
    struct changes *changes = change(segment, "a");
    struct step step = step_on(segment, changes, "");
    step_flush(&step, 0);
    struct buf redo = {0};
    buf_add_slice(&redo, changes_segment(changes, 0).redo);
    keep(changes);
    segment_free(segment);
    return redo;
}

struct capture_totals keys_capture(struct buf *chunks) {
    struct segment *segment = segment_new(0, &keys_secret);
    keep(change(segment, "a"));
    keep(change(segment, "b"));
    struct changes *unprepared = change(segment, "b");
    struct changes *prepared = change(segment, "c");
    changes_mark_prepared(prepared, (struct txn_id){1, 2});
    struct capture_totals totals = capture_begin(segment);
    struct buf chunk = {0};
    for (bool more = true; more; chunk.len = 0) {
        more = capture_next(segment, CHUNK_BYTES, &chunk);
        piece_add(chunks, buf_slice(&chunk));
    }
    buf_free(&chunk);
    keep(unprepared);
    keep(prepared);
    segment_free(segment);
    return totals;
}

/* The first piece is redo, and the others are chunks. */
static void sow(struct corpus *corpus) {
    struct buf input = keys_redo();
    piece_end(&input);
    keys_capture(&input);
    corpus_take(corpus, &input);
}

struct loading {
    struct restore *restore;
    struct buf redo;
    size_t pieces;
    bool refused;
};

static void load_piece(void *ctx, struct slice piece) {
    struct loading *loading = ctx;
    struct err err;
    if (loading->pieces++ == 0) {
        buf_add_slice(&loading->redo, piece);
    } else if (!loading->refused) {
        loading->refused = restore_chunk(loading->restore, piece, &err) != 0;
    }
}

static bool is_aborted(void *ctx, struct txn_id id) {
    (void)ctx;
    return id.number % 2 == 0;
}

static void run(struct slice input) {
    struct segment *segment = segment_new(0, &keys_secret);
    struct loading loading = {.restore = restore_begin(segment)};
    struct err err;
    pieces_each(input, load_piece, &loading);
    bool loaded = !loading.refused && restore_finish(loading.restore, is_aborted, NULL, &err) == 0;
    restore_free(loading.restore);
    if (loaded) (void)segment_replay(segment, buf_slice(&loading.redo), &err);
    buf_free(&loading.redo);
    segment_free(segment);
}

const struct target image_chunks_target = {"image-chunks", 5000, sow, run};

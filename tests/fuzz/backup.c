/* backup.c: a backup file as a restore loads it, and an extract as a backup rebuilds it. Whatever either
 * accepts must make a backup that loads. */
#include "recovery/backup/archive.h"
#include "recovery/backup/layout.h"
#include "recovery/backup/rebuild.h"
#include "tests/fuzz/fuzz.h"
#include "tests/fuzz/keys.h"

#define FRAME_BYTES 16 /* So that every item is a piece. */
#define TAKEN_BYTES 50

static void write_file(void *file, struct slice bytes) {
    buf_add_slice(file, bytes);
}

static struct buf save(struct segment *segment) {
    struct buf file = {0};
    struct archive_writer writer = {.write = write_file, .ctx = &file, .frame_bytes = FRAME_BYTES};
    archive_begin(&writer, &(struct archive_header){.id = 1, .index = 9, .segment_count = 1});
    archive_add_segment(&writer, segment);
    archive_end(&writer, SLICE("A warning.\n"));
    archive_writer_free(&writer);
    return file;
}

/* A frame that is refused is undone, as its transaction would be. */
static bool load(struct slice file, struct segment *segment) {
    struct step step = {.segment = segment, .changes = changes_new()};
    struct archive_progress progress = {0};
    bool good = true;
    while (good && !progress.ended) {
        struct frame frame;
        struct archive_contents contents = {0};
        struct piece piece;
        struct err err;
        good = frame_read(&file, &frame, &err) == 0 &&
               archive_take_frame(&progress, &frame, &contents, &err) == 0;
        touch(contents.warnings);
        for (struct unpacker in = unpacker_of(contents.pieces); good && unpack_more(&in);)
            good = piece_read(&in, &piece) && step_put_piece(&step, &piece);
        (good ? changes_keep : changes_undo)(step.changes);
    }
    changes_free(step.changes);
    return good;
}

static bool survives_backup(struct segment *segment) {
    struct buf file = save(segment);
    struct segment *restored = segment_new(0, &keys_secret);
    bool loaded = load(buf_slice(&file), restored);
    segment_free(restored);
    buf_free(&file);
    return loaded;
}

static void sow_file(struct corpus *corpus) {
    const struct slice values[VALUE_TYPE_COUNT] = {
        [VALUE_STRING] = SLICE("a string"),
        [VALUE_LIST] = SLICE("\4one\4two\4one"),
        [VALUE_HASH] = SLICE("\2a\4one\2b\4two"),
        [VALUE_SET] = SLICE("\4one\4two"),
        [VALUE_ZSET] = SLICE("\4one\3\x3f\xf0\4two\2\x40"),
        [VALUE_STREAM] = SLICE("\1\2\0\0\2\1\1\2\2\2f\2x\0\2\0\2\2y"),
    };
    for (enum value_type type = 0; type < VALUE_TYPE_COUNT; type++) {
        struct step step = {.segment = segment_new(0, &keys_secret), .changes = changes_new()};
        struct piece whole = {.db = 3, .name = SLICE("k"), .part = {type, values[type], 1700000000000}};
        ASSERT(step_put_piece(&step, &whole), "the sample is well formed");
        changes_keep(step.changes);
        changes_free(step.changes);
        struct buf file = save(step.segment);
        corpus_take(corpus, &file);
        segment_free(step.segment);
    }
}

static void run_file(struct slice input) {
    struct segment *segment = segment_new(0, &keys_secret);
    (void)archive_recognises(input);
    load(input, segment);
    ASSERT(survives_backup(segment), "what was restored can be saved and restored again");
    segment_free(segment);
}

struct image {
    struct image_progress progress;
    struct buf bytes;
};

static void add_chunk(void *ctx, struct slice chunk) {
    struct image *image = ctx;
    image_add_chunk(&image->progress, &image->bytes, chunk);
}

static void sow_extract(struct corpus *corpus) {
    struct buf chunks = {0}, log = {0}, left_out = {0}, extract = {0}, redo = keys_redo();
    struct image image = {0};
    struct image_header header = {.upto = {1, 4}, .stamp = 1, .totals = keys_capture(&chunks)};
    image_add_header(&image.progress, &image.bytes, &header);
    pieces_each(buf_slice(&chunks), add_chunk, &image);
    image_add_end(&image.progress, &image.bytes);
    record_encode(&log, &(struct record){RECORD_PREPARED, {1, 4}, {0, 0}, buf_slice(&redo)});
    record_encode(&log, &(struct record){.kind = RECORD_ABORT, .id = {1, 5}, .txn = {1, 2}});
    size_t file_bytes = log.len;
    record_encode(&log, &(struct record){RECORD_PREPARED, {1, 6}, {1, 3}, buf_slice(&redo)});
    record_encode(&log, &(struct record){RECORD_PREPARED, {1, 7}, {1, 4}, buf_slice(&redo)});
    pack_txn_id(&left_out, (struct txn_id){1, 4});
    preface_encode(&extract, &(struct preface){0, image.bytes.len, file_bytes, log.len - file_bytes, 4, 5, 7,
                                               buf_slice(&left_out)});
    buf_add_slice(&extract, buf_slice(&image.bytes));
    buf_add_slice(&extract, buf_slice(&log));
    corpus_take(corpus, &extract);
    struct buf *const used[] = {&chunks, &log, &left_out, &redo, &image.bytes};
    for (size_t i = 0; i < COUNT_OF(used); i++) buf_free(used[i]);
}

/* Like a salvage, it goes on with what came before any damage. */
static void run_extract(struct slice input) {
    struct rebuild *rebuild = rebuild_new(0, &keys_secret);
    struct err err;
    for (int status = 0; status == 0 && input.len > 0;) {
        struct slice taken = {input.data, min_u64(input.len, TAKEN_BYTES)};
        status = rebuild_take(rebuild, taken, &err);
        input = slice_skip(input, taken.len);
    }
    struct segment *segment;
    if (rebuild_finish(rebuild, &segment, &err) == 0)
        ASSERT(survives_backup(segment), "what was saved can be restored");
    rebuild_free(rebuild);
}

const struct target backup_target = {"backup", 5000, sow_file, run_file};
const struct target extract_target = {"extract", 5000, sow_extract, run_extract};

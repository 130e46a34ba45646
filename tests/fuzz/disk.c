/* disk.c: a data directory is made by the real code, and the input takes the place of one of its files. Then
 * the directory is verified, opened, recovered and written to. checksums.c lets the input through. */
#include "recovery/copies.h"
#include "recovery/disk/batch.h"
#include "recovery/identity.h"
#include "recovery/offline.h"
#include "tests/fuzz/fuzz.h"
#include "tests/fuzz/keys.h"
#include "tests/world/world.h"

#define SEGMENTS 2
#define STEP_MS 30

static const struct storage_options options = {16 * KIB, 64 * KIB, 10, MIB};

struct site {
    struct world *world;
    struct machine *machine;
    struct storage *storage;
};

static void take_global(void *ctx, struct slice record) {
    (void)ctx;
    touch(record);
}

static int restore_global(void *ctx, struct slice record, struct err *err) {
    (void)err;
    take_global(ctx, record);
    return 0;
}

static void dump_global(void *ctx, storage_emit_fn *emit, void *sink) {
    (void)ctx;
    emit(sink, SLICE("dump"));
}

static void on_torn(void *ctx, struct storage *storage) {
    (void)ctx;
    storage_append_global(storage, SLICE("torn"));
}

static void on_tick(void *ctx) {
    storage_tick(((struct site *)ctx)->storage);
}

static void on_turn(void *ctx) {
    storage_flush(((struct site *)ctx)->storage);
}

static void on_halt(void *ctx) {
    struct site *site = ctx;
    storage_free(site->storage);
    site->storage = NULL;
}

static bool open_storage(struct site *site, struct io *io) {
    static const struct storage_events events = {restore_global, dump_global, on_torn};
    static const struct io_loop_events loop = {on_tick, on_turn};
    struct err err;
    if (storage_open(io, &options, SEGMENTS, &events, site, &site->storage, &err) != 0) return false;
    io->watch_loop(io, &loop, site);
    return true;
}

static void append(struct site *site, uint32_t segment, enum record_kind kind) {
    struct log_id last = copy_summary(site->storage, segment)->last;
    struct buf redo = kind == RECORD_PREPARED ? keys_redo() : (struct buf){0};
    struct record record = {
        kind, {last.epoch + last.position % 2, last.position + 1}, {1, last.position}, buf_slice(&redo)};
    copy_append_own(site->storage, segment, &record);
    buf_free(&redo);
}

static void add_chunk(void *draft, struct slice chunk) {
    draft_add_chunk(draft, chunk);
}

static void checkpoint(struct site *site) {
    struct buf chunks = {0};
    struct capture_totals totals = keys_capture(&chunks);
    struct image_draft *draft = draft_begin(site->storage, 0, copy_summary(site->storage, 0)->last, totals);
    pieces_each(buf_slice(&chunks), add_chunk, draft);
    draft_finish(draft);
    while (draft_state(draft) == DRAFT_SYNCING) world_run(site->world, 1);
    draft_publish(draft);
    while (draft_state(draft) == DRAFT_PUBLISHING) world_run(site->world, 1);
    draft_free(draft);
    buf_free(&chunks);
}

/* Fills the journal, so that its records are sorted into the logs. */
static void rotate(struct site *site) {
    static const char padding[9 * KIB];
    storage_append_global(site->storage, (struct slice){padding, sizeof padding});
    world_run(site->world, 10 * STEP_MS);
}

/* Segment 0 gets an image and a log file, and the journal entries of most kinds. */
static void fill_directory(struct site *site) {
    struct io *io = machine_boot(site->machine, on_halt, site);
    struct identity identity = {.name = "n1", .member = 7, .segment_count = SEGMENTS, .has_storage = true};
    struct err err;
    ASSERT(identity_write(io, &identity, &err) == 0 &&
               storage_create(io, &options, SEGMENTS, SLICE("first"), &err) == 0 && open_storage(site, io),
           "a blank disk takes a store");
    append(site, 0, RECORD_PREPARED);
    checkpoint(site);
    for (size_t i = 0; i < 3; i++) append(site, 0, i == 1 ? RECORD_ABORT : RECORD_PREPARED);
    rotate(site);
    copy_reset(site->storage, 1);
    for (size_t i = 0; i < 2; i++) append(site, 1, RECORD_PREPARED);
    copy_discard_after(site->storage, 1, 1);
    append(site, 0, RECORD_PREPARED);
    storage_append_global(site->storage, SLICE("next"));
    world_run(site->world, STEP_MS);
    machine_crash(site->machine, CRASH_KILL);
}

static struct site blank_site(void) {
    struct world *world = world_new(1);
    return (struct site){.world = world, .machine = world_add_machine(world, "n1")};
}

/* Copies a directory that is filled only once, since that takes longer than the rest of a run. */
static void make_directory(struct site *site) {
    static struct site original;
    if (original.world == NULL) {
        original = blank_site();
        fill_directory(&original);
    }
    *site = blank_site();
    for (size_t i = 0; i < disk_file_count(original.machine); i++) {
        const char *name = disk_file_name(original.machine, i);
        disk_put_file(site->machine, name, disk_file(original.machine, name));
    }
}

static void on_damage(void *ctx, const char *file, uint64_t offset, const char *why) {
    (void)offset;
    take_global(ctx, slice_of(file));
    take_global(ctx, slice_of(why));
}

static void on_note(void *ctx, const char *text) {
    take_global(ctx, slice_of(text));
}

static void on_read(void *ctx, struct slice bytes, const struct err *err) {
    if (err == NULL) take_global(ctx, bytes);
}

static void on_recovered(void *ctx, struct segment *segment, const struct err *err) {
    (void)ctx;
    if (err == NULL) segment_free(segment);
}

static void use_copy(struct site *site, uint32_t segment) {
    struct copy_summary copy = *copy_summary(site->storage, segment);
    struct recovery_request request = {.segment = segment, .committed = copy.last, .secret = &keys_secret};
    copy_recover(site->storage, &request, on_recovered, NULL);
    copy_read_log(site->storage, segment, copy.image.position, copy.last.position, KIB, on_read, NULL);
    if (copy.image_bytes > 0)
        copy_read_image(site->storage, segment, copy.image_stamp, 0, KIB, on_read, NULL);
}

/* Also frees the site. */
static void use_directory(struct site *site) {
    static const struct offline_verify_events events = {on_damage, on_note};
    struct io *io = machine_boot(site->machine, on_halt, site);
    struct offline_verify_totals totals = {0};
    struct identity identity = {0};
    struct err err;
    (void)offline_verify(io, &events, NULL, &totals, &err);
    (void)offline_read_global(io, take_global, NULL, &err);
    if (identity_read(io, &identity, &err) == 0) identity_free(&identity);
    if (open_storage(site, io)) {
        for (uint32_t segment = 0; segment < SEGMENTS; segment++) use_copy(site, segment);
        world_run(site->world, STEP_MS);
        rotate(site);
    }
    world_free(site->world);
}

struct file {
    char name[64];
    struct slice bytes;
};

static struct file find_file(const struct site *site, const char *part) {
    for (size_t i = 0;; i++) {
        ASSERT(i < disk_file_count(site->machine), "the directory has a file of each kind");
        const char *name = disk_file_name(site->machine, i);
        if (strstr(name, part) == NULL) continue;
        struct file file = {.bytes = disk_file(site->machine, name)};
        snprintf(file.name, sizeof file.name, "%s", name);
        return file;
    }
}

static void sow_file(struct corpus *corpus, const char *part) {
    struct site site = {0};
    make_directory(&site);
    corpus_add(corpus, find_file(&site, part).bytes);
    world_free(site.world);
}

static void run_file(struct slice input, const char *part) {
    struct site site = {0};
    make_directory(&site);
    disk_put_file(site.machine, find_file(&site, part).name, input);
    use_directory(&site);
}

#define FILE_TARGET(id, name, part)                                                                          \
    static void sow_##id(struct corpus *corpus) {                                                            \
        sow_file(corpus, part);                                                                              \
    }                                                                                                        \
    static void run_##id(struct slice input) {                                                               \
        run_file(input, part);                                                                               \
    }                                                                                                        \
    const struct target id##_target = {name, 300, sow_##id, run_##id}

FILE_TARGET(segment_log, "segment-log", ".log");
FILE_TARGET(image, "image", ".im");
FILE_TARGET(identity, "identity", "identity");

/* The journal file in use is mostly zeroes, so its two targets leave those out. */
#define JOURNAL "journal-1"

static void put_journal(struct site *site, struct slice start) {
    struct buf file = {0};
    buf_add_slice(&file, start);
    size_t padding = options.journal_file_bytes - min_u64(start.len, options.journal_file_bytes);
    memset(buf_reserve(&file, padding), 0, padding);
    file.len += padding;
    disk_put_file(site->machine, JOURNAL, buf_slice(&file));
    buf_free(&file);
}

static struct chain read_journal(const struct site *site, uint64_t *salt) {
    struct slice file = disk_file(site->machine, JOURNAL);
    struct err err;
    ASSERT(batch_find_salt(file, salt, &err) == 0, "the journal is intact");
    struct chain chain = chain_read(file, *salt, 1);
    ASSERT(chain.ending == CHAIN_OPEN && chain.batches.count > 1, "this is the file in use");
    return chain;
}

static void sow_journal_as(struct corpus *corpus, bool bodies) {
    struct site site = {0};
    make_directory(&site);
    uint64_t salt;
    struct chain chain = read_journal(&site, &salt);
    struct buf input = {0};
    if (!bodies) buf_add(&input, disk_file(site.machine, JOURNAL).data, chain.end + BATCH_HEADER_BYTES);
    for (size_t i = 0; bodies && i < chain.batches.count; i++) {
        buf_add(&input, &(uint8_t){(uint8_t)chain.batches.items[i].kind}, 1);
        piece_add(&input, chain.batches.items[i].body);
    }
    corpus_take(corpus, &input);
    VEC_FREE(&chain.batches);
    world_free(site.world);
}

static void sow_journal(struct corpus *corpus) {
    sow_journal_as(corpus, false);
}

static void run_journal(struct slice input) {
    struct site site = {0};
    make_directory(&site);
    put_journal(&site, input);
    use_directory(&site);
}

struct rewrite {
    struct buf file;
    struct batch_place place;
};

/* A piece is a batch's kind and its body. Each batch overwrites the end mark of the one before. */
static void add_batch(void *ctx, struct slice piece) {
    struct rewrite *rewrite = ctx;
    if (piece.len == 0) return;
    struct buf batch = {0};
    batch_begin(&batch);
    buf_add_slice(&batch, slice_skip(piece, 1));
    batch_finish(&batch, piece.len - 1, (uint8_t)piece.data[0], rewrite->place);
    if (rewrite->place.sequence++ > 0) rewrite->file.len -= SECTOR_BYTES;
    buf_add_slice(&rewrite->file, buf_slice(&batch));
    buf_free(&batch);
}

static void sow_journal_entries(struct corpus *corpus) {
    sow_journal_as(corpus, true);
}

static void run_journal_entries(struct slice input) {
    struct site site = {0};
    make_directory(&site);
    struct rewrite rewrite = {0};
    struct chain chain = read_journal(&site, &rewrite.place.salt);
    rewrite.place.generation = chain.generation;
    batch_add_mark(&rewrite.file, FRAME_ANCHOR, rewrite.place);
    pieces_each(input, add_batch, &rewrite);
    put_journal(&site, buf_slice(&rewrite.file));
    VEC_FREE(&chain.batches);
    buf_free(&rewrite.file);
    use_directory(&site);
}

const struct target journal_target = {"journal", 300, sow_journal, run_journal};
const struct target journal_entries_target = {"journal-entries", 300, sow_journal_entries,
                                              run_journal_entries};

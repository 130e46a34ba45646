/* start.c: the calls of storage.h that create, open and set aside a storage. */
#include "base/log.h"
#include "recovery/engine/engine.h"
#include "recovery/state/entries.h"

#include <inttypes.h>
#include <stdio.h>

#define LEAST_JOURNAL_FILE_BYTES (8 * KIB)

static int remove_file(struct io *io, const struct listed_file *file, struct err *err) {
    return io->file_remove(io, file->name.text, err);
}

static int remove_unfinished(struct io *io, struct fault *fault) {
    file_list files;
    int status = files_list(io, &files, &fault->why);
    for (size_t i = 0; status == 0 && i < files.count; i++) {
        if (files.items[i].id.kind != FILE_SET_ASIDE) status = remove_file(io, &files.items[i], &fault->why);
    }
    free(files.items);
    return status;
}

static struct buf first_base(uint64_t file_bytes, uint32_t segment_count, struct slice first_global) {
    struct buf base = {0};
    base_begin(&base, file_bytes, segment_count);
    if (first_global.len > 0) entry_add_global(&base, first_global);
    struct copy *copies = copies_new(segment_count);
    base_add_copies(&base, copies, segment_count);
    for (uint32_t i = 0; i < segment_count; i++) base_add_file(&base, &copies[i].file, (struct slice){0});
    copies_free(copies, segment_count);
    return base;
}

int storage_create(struct io *io, const struct storage_options *options, uint32_t segment_count,
                   struct slice first_global, struct err *err) {
    uint64_t file_bytes =
        max_u64(options->journal_file_bytes, LEAST_JOURNAL_FILE_BYTES) / SECTOR_BYTES * SECTOR_BYTES;
    struct buf batch = first_base(file_bytes, segment_count, first_global);
    size_t base_bytes = batch.len - BATCH_HEADER_BYTES;
    struct journal journal = {0};
    struct fault fault = {0};
    int status = remove_unfinished(io, &fault);
    if (status == 0) status = journal_create(&journal, io, file_bytes, &fault);
    if (status == 0) status = journal_write(&journal, FRAME_BASE, &batch, base_bytes, &fault);
    if (status == 0) {
        journal_advance(&journal, FRAME_BASE, base_bytes);
        status = journal_write(&journal, FRAME_BATCH, &batch, 0, &fault);
    }
    journal_close(&journal);
    buf_free(&batch);
    if (status != 0) *err = fault_err(&fault);
    return status;
}

struct opening {
    struct storage *storage;
    struct journal_contents contents;
    struct replay replay;
    file_list files;
    bool keeps_globals; /* A rotation was cut short, and its base needs the global records again. */
};

/* Nobody is asked for a dump in the middle of being restored: the records themselves serve as one. */
static int restore_global(void *ctx, struct slice record, struct err *err) {
    struct opening *opening = ctx;
    struct storage *storage = opening->storage;
    if (opening->keeps_globals) entry_add_global(&storage->rotation.base, record);
    return storage->events.restore_global(storage->ctx, record, err);
}

static int replay_first_generation(struct opening *opening, struct fault *fault) {
    struct storage *storage = opening->storage;
    struct replay *replay = &opening->replay;
    int status = replay_base(replay, &opening->contents, fault);
    if (status == 0 && replay->segment_count != storage->segment_count)
        status = err_set(&fault->why, ERR_CORRUPT,
                         "the journal is of a store with %" PRIu32 " segments, not %" PRIu32,
                         replay->segment_count, storage->segment_count);
    storage->copies = replay->copies;
    storage->segment_count = replay->segment_count;
    storage->writer.journal.file_bytes = replay->journal_file_bytes;
    return status == 0 ? replay_entries(replay, opening->contents.first, fault) : -1;
}

static int resume_rotation(struct opening *opening, struct fault *fault) {
    struct storage *storage = opening->storage;
    REACHED(storage->io, "start-up sorts a closed generation again");
    struct buf globals = buf_take(&storage->rotation.base);
    base_begin(&storage->rotation.base, storage->writer.journal.file_bytes, storage->segment_count);
    buf_add_slice(&storage->rotation.base, buf_slice(&globals));
    buf_free(&globals);
    opening->keeps_globals = false;
    rotation_begin(storage);
    return replay_entries(&opening->replay, opening->contents.current, fault);
}

/* The other file is recycled even if it looks so already: after a failed flush, only its cache may. */
static void rest_rotation(struct opening *opening) {
    struct storage *storage = opening->storage;
    storage->rotation.phase = ROTATION_TO_RECYCLE;
    storage->writer.base_state = BASE_SEALED;
    storage->writer.base_span = batch_span(opening->contents.base->body.len);
}

static int restore(struct opening *opening, struct fault *fault) {
    struct storage *storage = opening->storage;
    const struct journal_contents *contents = &opening->contents;
    opening->replay = (struct replay){.on_global = restore_global, .ctx = opening};
    opening->keeps_globals = contents->first != contents->current;
    if (replay_first_generation(opening, fault) != 0) return -1;
    storage->rotation.carried_bytes = opening->replay.carried_bytes;

    uint64_t highest = opening->replay.highest_number;
    for (size_t i = 0; i < opening->files.count; i++)
        highest = max_u64(highest, opening->files.items[i].id.number);
    storage->next_number = highest + 1;
    if (contents->first == contents->current)
        rest_rotation(opening);
    else if (resume_rotation(opening, fault) != 0)
        return -1;
    storage->next_number = max_u64(storage->next_number, opening->replay.highest_number + 1);
    storage->fresh_bytes = contents->current->end;
    return 0;
}

/* Damage where nothing is needed is mended in passing: the seal renews one anchor, and recycling the rest. */
static void tell_of_harmless_damage(const struct opening *opening) {
    const struct journal_contents *contents = &opening->contents;
    for (size_t i = 0; i < 2; i++) {
        const struct chain *chain = &contents->chains[i];
        bool in_use = chain == contents->first || chain == contents->current;
        bool ends_well = in_use || chain->ending == CHAIN_OPEN || chain->ending == CHAIN_CLOSED;
        if (chain->anchored && ends_well) continue;
        log_warning(opening->storage->io,
                    "file \"%s\", offset %" PRIu64 ": a part of the journal that holds no data is damaged, "
                    "and is written anew. Nothing is lost. If there was no crash, check this disk.",
                    file_name_of_journal(i).text, chain->anchored ? chain->end : 0);
    }
}

/* The batch written here seals all that was restored. It also takes the place of a torn one, whose traces
 * stay until it is whole. */
static int seal_restored(struct opening *opening, struct fault *fault) {
    struct storage *storage = opening->storage;
    const struct chain *chain = opening->contents.current;
    if (journal_settle(&storage->writer.journal, &opening->contents, fault) != 0) return -1;
    tell_of_harmless_damage(opening);
    if (chain->ending == CHAIN_TORN) {
        REACHED(storage->io, "start-up drops a torn batch");
        log_warning(storage->io,
                    "file \"%s\", offset %" PRIu64 ": the journal's last batch is incomplete, and is "
                    "dropped. A crash during a write leaves this. If there was no crash, check this disk.",
                    file_name_of_journal(chain->generation).text, chain->end);
        if (storage->events.on_torn != NULL) storage->events.on_torn(storage->ctx, storage);
    }
    return writer_flush_now(&storage->writer, fault);
}

static bool is_stray(const struct storage *storage, struct file_id id) {
    if (id.kind == FILE_JOURNAL || id.kind == FILE_SET_ASIDE || id.segment >= storage->segment_count)
        return false;
    const struct copy *copy = &storage->copies[id.segment];
    return id.kind == FILE_DRAFT ||
           id.number != (id.kind == FILE_LOG ? copy->file.number : copy->image_number);
}

static int remove_strays(struct opening *opening, struct err *err) {
    for (size_t i = 0; i < opening->files.count; i++) {
        const struct listed_file *file = &opening->files.items[i];
        if (is_stray(opening->storage, file->id) && remove_file(opening->storage->io, file, err) != 0)
            return -1;
    }
    return 0;
}

int storage_open(struct io *io, const struct storage_options *options, uint32_t segment_count,
                 const struct storage_events *events, void *ctx, struct storage **storage, struct err *err) {
    struct storage *self = NEW(struct storage);
    *self = (struct storage){.io = io,
                             .events = *events,
                             .ctx = ctx,
                             .low_space_bytes = options->low_space_bytes,
                             .segment_count = segment_count,
                             .trash.io = io};
    list_init(&self->reads.under_way);
    list_init(&self->drafts);
    writer_init(&self->writer, options->seal_after_ms);

    struct opening opening = {.storage = self};
    struct fault fault = {0};
    bool opened = journal_load(&self->writer.journal, io, &opening.contents, &fault) == 0 &&
                  files_list(io, &opening.files, &fault.why) == 0 && restore(&opening, &fault) == 0 &&
                  seal_restored(&opening, &fault) == 0 && remove_strays(&opening, &fault.why) == 0 &&
                  gauge_start(&self->gauge, io, &fault.why) == 0;
    if (opened) aside_start(self, &opening.files);
    journal_contents_free(&opening.contents);
    free(opening.files.items);
    *storage = opened ? self : NULL;
    if (opened) {
        scrub_start(self, options->scrub_bytes_per_second);
        return 0;
    }
    storage_free(self);
    *err = fault_err(&fault);
    return -1;
}

static int rename_aside(struct io *io, const struct listed_file *file, struct err *err) {
    char name[sizeof SET_ASIDE_PREFIX + sizeof file->name.text];
    (void)snprintf(name, sizeof name, SET_ASIDE_PREFIX "%s", file->name.text);
    return io->file_rename(io, file->name.text, name, err);
}

/* Names sort as earlier set, journal, segments. With no journal left, whatever is set aside is the first half
 * of this set, left by a crash, and stays. */
int storage_set_aside(struct io *io, struct err *err) {
    file_list files;
    if (files_list(io, &files, err) != 0) return -1;
    size_t journals = 0;
    for (size_t i = 0; i < files.count; i++) journals += files.items[i].id.kind == FILE_JOURNAL;
    int status = 0;
    for (size_t i = 0; status == 0 && i < files.count; i++) {
        const struct listed_file *file = &files.items[i];
        if (file->id.kind != FILE_SET_ASIDE)
            status = rename_aside(io, file, err);
        else if (journals > 0)
            status = remove_file(io, file, err);
    }
    free(files.items);
    return status == 0 ? io->dir_sync(io, err) : -1;
}

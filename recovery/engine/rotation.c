/* rotation.c: see rotation.h. */
#include "base/log.h"
#include "recovery/engine/engine.h"
#include "recovery/state/entries.h"

#define TIDY_EVERY_MS 2000
#define RECYCLE_RETRY_MS 1000
#define BASE_BYTES_PER_FILE 24

void rotation_begin(struct storage *storage) {
    struct rotation *rotation = &storage->rotation;
    base_add_copies(&rotation->base, storage->copies, storage->segment_count);
    sort_plan(&rotation->sort, storage->io, storage->copies, storage->segment_count, &storage->next_number);
    rotation->owed_bytes =
        rotation->base.len + storage->segment_count * BASE_BYTES_PER_FILE + rotation->sort.bytes;
    rotation->phase = ROTATION_SORTING;
    rotation->wanted = false;
    storage->fresh_bytes = 0;
}

/* Half a file, because the next generation needs room for these records again if the disk turns out to be
 * full. A base that fills the file alone must not keep the journal turning. */
static bool is_filled(const struct writer *writer) {
    uint64_t used = writer_used_bytes(writer);
    uint64_t file_bytes = writer->journal.file_bytes;
    uint64_t least = max_u64(file_bytes / 16, 4 * SECTOR_BYTES);
    return used >= file_bytes / 2 && used - writer->base_span >= least;
}

static bool is_due(const struct storage *storage) {
    const struct writer *writer = &storage->writer;
    return writer->flight.state == FLIGHT_NONE && (storage->rotation.wanted || is_filled(writer));
}

static void emit_global(void *base, struct slice record) {
    entry_add_global(base, record);
}

static void close_generation(struct storage *storage) {
    struct buf *base = &storage->rotation.base;
    base_begin(base, storage->writer.journal.file_bytes, storage->segment_count);
    storage->events.dump_global(storage->ctx, emit_global, base);
    rotation_begin(storage);
    writer_close_generation(&storage->writer);
}

/* Returns how many bytes of records stay in the base. */
static uint64_t take_outcome(struct storage *storage, struct copy *copy, const struct sort_task *task) {
    struct rotation *rotation = &storage->rotation;
    struct slice unsorted = task->sorted ? (struct slice){0} : task->frames;
    base_add_file(&rotation->base, &task->file, unsorted);
    if (copy->file.number != 0 && copy->file.number != task->file.number)
        *VEC_PUSH(&rotation->replaced) = (struct file_id){FILE_LOG, copy->segment, copy->file.number};
    bool still_damaged = task->damage != NULL && task->version == copy->version;
    copy_set_file(copy, task->file, task->sorted);
    if (still_damaged) engine_note_damage(storage, copy, task->damage);
    return unsorted.len;
}

static void finish_sort(struct storage *storage) {
    struct rotation *rotation = &storage->rotation;
    uint64_t carried = 0;
    for (uint32_t i = 0; i < storage->segment_count; i++)
        carried += take_outcome(storage, &storage->copies[i], &rotation->sort.tasks[i]);
    if (carried > 0) REACHED(storage->io, "a base carries records that a full disk would not take");
    if (carried > 0 && rotation->carried_bytes == 0)
        log_warning(storage->io,
                    "records stay in the journal, because their log files cannot be written: %s. "
                    "Nothing is lost. Free some space on this disk, or check it.",
                    rotation->sort.trouble.text);
    rotation->carried_bytes = carried;
    rotation->owed_bytes = rotation->base.len;
    sort_free(&rotation->sort);
    writer_offer_base(&storage->writer, &rotation->base);
    rotation->phase = ROTATION_BASING;
}

static void finish_base(struct storage *storage) {
    struct rotation *rotation = &storage->rotation;
    for (size_t i = 0; i < rotation->replaced.count; i++)
        engine_discard(storage, rotation->replaced.items[i], 0);
    rotation->replaced.count = 0;
    rotation->phase = ROTATION_TO_RECYCLE;
}

static void recycle(struct io_job *job) {
    struct storage *storage = CONTAINER_OF(job, struct storage, rotation.recycle_job);
    struct rotation *rotation = &storage->rotation;
    rotation->recycle_status = journal_recycle(&storage->writer.journal, &rotation->recycle_fault);
}

static void on_recycled(struct io_job *job) {
    struct storage *storage = CONTAINER_OF(job, struct storage, rotation.recycle_job);
    struct rotation *rotation = &storage->rotation;
    struct io *io = storage->io;
    if (fault_stops_node(io, &rotation->recycle_fault)) return;
    bool failed = rotation->recycle_status != 0;
    if (failed && rotation->recycle_at_ms == 0)
        log_error(io,
                  "a journal file cannot be made ready for reuse: %s. Writes will soon have to wait. "
                  "Free some space on this disk, or check it.",
                  rotation->recycle_fault.why.text);
    rotation->recycle_at_ms = failed ? io->now_ms(io) + RECYCLE_RETRY_MS : 0;
    rotation->phase = failed ? ROTATION_TO_RECYCLE : ROTATION_READY;
}

static void start_recycling(struct storage *storage) {
    struct rotation *rotation = &storage->rotation;
    if (storage->io->now_ms(storage->io) < rotation->recycle_at_ms) return;
    rotation->phase = ROTATION_RECYCLING;
    rotation->recycle_job = (struct io_job){.run = recycle, .done = on_recycled};
    storage->io->submit(storage->io, IO_LANE_URGENT, &rotation->recycle_job);
}

void rotation_advance(struct storage *storage) {
    struct rotation *rotation = &storage->rotation;
    if (rotation->phase == ROTATION_READY && is_due(storage)) close_generation(storage);
    if (rotation->phase == ROTATION_SORTING && sort_advance(&rotation->sort)) finish_sort(storage);
    if (rotation->phase == ROTATION_BASING && storage->writer.base_state == BASE_SEALED) finish_base(storage);
    if (rotation->phase == ROTATION_TO_RECYCLE) start_recycling(storage);
}

/* Whether a sort would give disk space back, or could now write what the last one had to leave. */
static bool is_untidy(const struct storage *storage) {
    uint64_t free_bytes = storage->gauge.free_bytes;
    if (storage->rotation.carried_bytes > 0 && free_bytes > storage->rotation.carried_bytes) return true;
    for (const struct copy *copy = storage->copies; copy < storage->copies + storage->segment_count; copy++) {
        if (copy_file_is_dead(copy) || (copy_file_has_waste(copy) && free_bytes > copy->summary.log_bytes))
            return true;
    }
    return false;
}

void rotation_tick(struct storage *storage) {
    struct rotation *rotation = &storage->rotation;
    uint64_t now_ms = storage->io->now_ms(storage->io);
    if (rotation->phase == ROTATION_READY && now_ms < rotation->tidy_at_ms) return;
    rotation->tidy_at_ms = now_ms + TIDY_EVERY_MS;
    if (rotation->phase == ROTATION_READY && is_untidy(storage)) rotation->wanted = true;
}

void rotation_rewrite_journal(struct rotation *rotation) {
    rotation->phase = ROTATION_TO_RECYCLE;
    rotation->wanted = true;
}

bool rotation_lags(const struct storage *storage) {
    const struct writer *writer = &storage->writer;
    if (storage->rotation.phase == ROTATION_READY && !is_filled(writer)) return false;
    uint64_t owed = writer->base_state < BASE_WRITTEN ? storage->rotation.owed_bytes : 0;
    return writer_used_bytes(writer) + owed >= writer->journal.file_bytes / 8 * 7;
}

void rotation_free(struct rotation *rotation) {
    sort_free(&rotation->sort);
    buf_free(&rotation->base);
    free(rotation->replaced.items);
}

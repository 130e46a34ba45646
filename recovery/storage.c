/* storage.c: the calls of storage.h on an open storage. */
#include "base/log.h"
#include "recovery/copies.h"
#include "recovery/engine/engine.h"
#include "recovery/state/entries.h"

#include <inttypes.h>

int storage_seal(struct storage *storage, struct err *err) {
    struct fault fault = {0};
    int status = writer_flush_now(&storage->writer, &fault);
    if (status == 0 && storage->writer.seal_at_ms != 0) status = writer_flush_now(&storage->writer, &fault);
    if (status != 0) *err = fault_err(&fault);
    return status;
}

void storage_free(struct storage *storage) {
    if (storage == NULL) return;
    engine_free_drafts(storage);
    reads_free(&storage->reads);
    rotation_free(&storage->rotation);
    scrub_free(&storage->scrub);
    aside_free(&storage->aside);
    trash_free(&storage->trash);
    writer_free(&storage->writer);
    copies_free(storage->copies, storage->segment_count);
    free(storage);
}

void storage_append_global(struct storage *storage, struct slice record) {
    entry_add_global(writer_entry(&storage->writer), record);
}

void storage_put_off(struct storage *storage) {
    storage->writer.put_off++;
}

uint64_t storage_ticket(const struct storage *storage) {
    return storage->writer.ticket;
}

uint64_t storage_durable(const struct storage *storage) {
    return storage->writer.durable;
}

uint64_t storage_flushes(const struct storage *storage) {
    return storage->writer.flushes;
}

void storage_flush(struct storage *storage) {
    rotation_advance(storage);
    writer_flush(&storage->writer);
}

static void tell_of_room(struct storage *storage) {
    bool full = !storage_has_room(storage);
    if (full == storage->said_full) return;
    storage->said_full = full;
    if (full)
        log_warning(storage->io,
                    "this node refuses writes, because its disk is nearly full: %" PRIu64 " MiB are "
                    "free, and it keeps %" PRIu64
                    " MiB in reserve. Reads go on. Free some space; no restart is needed.",
                    storage->gauge.free_bytes / MIB, storage->low_space_bytes / MIB);
    else
        log_info(storage->io, "the disk has room again, and this node accepts writes");
}

void storage_tick(struct storage *storage) {
    writer_tick(&storage->writer);
    rotation_tick(storage);
    trash_empty(&storage->trash, storage->writer.sealed, reads_ended(&storage->reads));
    engine_sweep_drafts(storage);
    gauge_tick(&storage->gauge);
    aside_tick(storage);
    scrub_tick(storage);
    tell_of_room(storage);
}

bool storage_has_room(const struct storage *storage) {
    return !storage->writer.starved && storage->rotation.carried_bytes == 0 &&
           storage->gauge.free_bytes >= storage->low_space_bytes;
}

/* Until they are sorted, the records are in the journal too, which may have to grow for them. */
bool storage_has_room_for(const struct storage *storage, size_t bytes) {
    uint64_t unsorted = storage->fresh_bytes + storage->rotation.sort.bytes;
    return storage_has_room(storage) && storage->gauge.free_bytes >= 2 * (uint64_t)bytes + unsorted;
}

bool storage_congested(const struct storage *storage) {
    return storage->writer.open.len >= storage->writer.journal.file_bytes / 4 || rotation_lags(storage);
}

uint64_t storage_stalled_ms(const struct storage *storage) {
    return writer_stalled_ms(&storage->writer);
}

struct storage_stats storage_stats(const struct storage *storage) {
    struct storage_stats stats = {.free_bytes = storage->gauge.free_bytes,
                                  .reserve_bytes = storage->low_space_bytes,
                                  .flushes = storage->writer.flush_timings};
    for (uint32_t i = 0; i < storage->segment_count; i++) {
        const struct copy_summary *copy = copy_summary(storage, i);
        stats.image_bytes += copy->image_bytes;
        stats.log_bytes += copy->log_bytes;
        stats.damaged_copies += copy->damaged;
    }
    return stats;
}

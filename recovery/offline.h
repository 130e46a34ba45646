/* offline.h: reads a stopped node's directory without changing it. These calls block. */
#pragma once

#include "partition/capture.h"
#include "recovery/record.h"
#include "recovery/storage.h"

/* Emits the global records that storage_open() would restore. */
int offline_read_global(struct io *io, storage_emit_fn *emit, void *sink, struct err *err);

struct offline_segment_events {
    void (*on_image)(void *ctx, struct log_id upto, struct capture_totals totals, uint64_t bytes);
    void (*on_record)(void *ctx, const struct record *record, bool only_in_journal);
};
/* The image, if there is one, then the log after it. ERR_INVALID: no such segment. */
int offline_read_segment(struct io *io, uint32_t segment, const struct offline_segment_events *events,
                         void *ctx, struct err *err);

struct offline_verify_events {
    void (*on_damage)(void *ctx, const char *file, uint64_t offset, const char *why);
    /* Something that start-up mends by itself, such as a torn last batch. */
    void (*on_note)(void *ctx, const char *text);
};
struct offline_verify_totals {
    uint64_t files, bytes, damaged;
};
/* Checks every checksum, the identity's too, and goes on after damage. It fails only if it cannot look. */
int offline_verify(struct io *io, const struct offline_verify_events *events, void *ctx,
                   struct offline_verify_totals *totals, struct err *err);

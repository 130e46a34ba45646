/* scrub.c: see scrub.h. */
#include "base/log.h"
#include "recovery/disk/identity_file.h"
#include "recovery/engine/engine.h"

#define REST_US UINT64_C(5000000) /* Before each pass, so that a small store is not read without pause. */
#define STEP_BYTES (256 * KIB)
#define LEAST_STEP_BYTES (4 * KIB)
#define LATE_US (2 * IO_TICK_MS * 1000) /* How much lost time may be made up for. */

static uint64_t now_us(const struct storage *storage) {
    return storage->io->now_ms(storage->io) * 1000;
}

static void end_step(struct storage *storage, uint64_t bytes) {
    struct scrub *scrub = &storage->scrub;
    scrub->busy = false;
    scrub->next_at_us = max_u64(scrub->next_at_us + LATE_US, now_us(storage)) - LATE_US +
                        max_u64(bytes, LEAST_STEP_BYTES) * 1000000 / scrub->bytes_per_second;
    scrub_tick(storage);
}

static void go_to_segment(struct storage *storage, uint32_t segment) {
    struct scrub *scrub = &storage->scrub;
    scrub->stage = segment < storage->segment_count ? SCRUB_IMAGE : SCRUB_JOURNAL;
    scrub->segment = segment;
    scrub->image = (struct image_progress){0};
    scrub->position = 0;
}

static void on_image_piece(void *ctx, struct slice piece, const struct err *err) {
    struct storage *storage = ctx;
    struct scrub *scrub = &storage->scrub;
    struct copy *copy = engine_copy(storage, scrub->segment);
    if (err != NULL || copy->image_number != scrub->image_number) scrub->stage = SCRUB_LOG;
    for (struct slice rest = piece; rest.len > 0 && scrub->stage == SCRUB_IMAGE;) {
        struct frame frame = frame_read_trusted(&rest);
        struct fault fault = {0};
        if (image_take_frame(&scrub->image, &frame, &fault.why) == 0) continue;
        fault_locate(&fault, file_name_of((struct file_id){FILE_IMAGE, copy->segment, copy->image_number}),
                     scrub->image.bytes);
        engine_note_damage(storage, copy, &fault);
        scrub->stage = SCRUB_LOG;
    }
    end_step(storage, piece.len);
}

static void step_image(struct storage *storage) {
    struct scrub *scrub = &storage->scrub;
    const struct copy *copy = engine_copy(storage, scrub->segment);
    if (scrub->image.bytes == 0) scrub->image_number = copy->image_number;
    if (copy->summary.damaged || copy->image_number != scrub->image_number ||
        scrub->image.bytes >= copy->summary.image_bytes) {
        scrub->stage = SCRUB_LOG;
        return;
    }
    scrub->busy = true;
    read_image(storage, IO_LANE_BACKGROUND, scrub->segment, copy->summary.image_stamp, scrub->image.bytes,
               STEP_BYTES, on_image_piece, storage);
}

static void on_records(void *ctx, struct slice frames, const struct err *err) {
    struct storage *storage = ctx;
    struct scrub *scrub = &storage->scrub;
    for (struct slice rest = frames; rest.len > 0; scrub->position++) frame_read_trusted(&rest);
    /* Stopping at the first short read keeps a growing log from holding the scrub for good. */
    if (err != NULL || frames.len <= STEP_BYTES) go_to_segment(storage, scrub->segment + 1);
    end_step(storage, frames.len);
}

static void step_log(struct storage *storage) {
    struct scrub *scrub = &storage->scrub;
    const struct copy *copy = engine_copy(storage, scrub->segment);
    scrub->position = max_u64(scrub->position, copy->summary.image.position);
    if (copy->summary.damaged || scrub->position >= copy_on_disk(copy)) {
        go_to_segment(storage, scrub->segment + 1);
        return;
    }
    scrub->busy = true;
    read_log(storage, IO_LANE_BACKGROUND, scrub->segment, scrub->position, copy_on_disk(copy), STEP_BYTES,
             on_records, storage);
}

static void start_job(struct storage *storage, void (*run)(struct io_job *), void (*done)(struct io_job *)) {
    struct scrub *scrub = &storage->scrub;
    scrub->busy = true;
    scrub->fault = (struct fault){0};
    scrub->job = (struct io_job){.run = run, .done = done};
    storage->io->submit(storage->io, IO_LANE_BACKGROUND, &scrub->job);
}

/* A read that meets a write of the anchor may see half of it, so a finding has to come twice. */
static void check_journal(struct io_job *job) {
    struct scrub *scrub = CONTAINER_OF(job, struct scrub, job);
    scrub->status = journal_check(&scrub->journal, &scrub->fault);
    if (scrub->status != 0) scrub->status = journal_check(&scrub->journal, &scrub->fault);
}

static void on_journal_checked(struct io_job *job) {
    struct storage *storage = CONTAINER_OF(job, struct storage, scrub.job);
    struct scrub *scrub = &storage->scrub;
    bool same_files = storage->rotation.phase == ROTATION_READY &&
                      storage->writer.journal.next.generation == scrub->journal.next.generation;
    if (scrub->status != 0 && scrub->fault.why.code == ERR_CORRUPT && same_files) {
        REACHED(storage->io, "the scrub finds damage in the journal");
        log_warning(storage->io,
                    "the journal is damaged: %s. It is being written anew from memory, and nothing "
                    "is lost. Check this disk.",
                    fault_err(&scrub->fault).text);
        rotation_rewrite_journal(&storage->rotation);
    }
    scrub->stage = SCRUB_IDENTITY;
    end_step(storage, scrub->journal.offset);
}

/* In a rotation, both files are about to be replaced anyway. */
static void step_journal(struct storage *storage) {
    if (storage->rotation.phase != ROTATION_READY) {
        storage->scrub.stage = SCRUB_IDENTITY;
        return;
    }
    storage->scrub.journal = storage->writer.journal;
    start_job(storage, check_journal, on_journal_checked);
}

static int read_identity(struct io *io, struct scrub *scrub) {
    struct identity_file file;
    if (identity_file_read(io, true, &file, &scrub->fault) != 0) return -1;
    scrub->fault = (struct fault){0}; /* A bad first copy leaves its error there. */
    if (file.flawed) fault_damage(&scrub->fault, IDENTITY_FILE, file.flaw_offset, "the two copies differ");
    buf_free(&scrub->identity);
    scrub->identity = file.frame;
    return 0;
}

/* With status 0, a fault is one that has been mended. */
static void check_identity(struct io_job *job) {
    struct storage *storage = CONTAINER_OF(job, struct storage, scrub.job);
    struct scrub *scrub = &storage->scrub;
    scrub->status = read_identity(storage->io, scrub);
    if (scrub->status == 0 || scrub->fault.flush_failed || scrub->identity.len == 0) return;
    struct fault fault = {0};
    scrub->status = identity_file_write(storage->io, buf_slice(&scrub->identity), &fault);
    if (scrub->status != 0) scrub->fault = fault;
}

static void on_identity_checked(struct io_job *job) {
    struct storage *storage = CONTAINER_OF(job, struct storage, scrub.job);
    struct scrub *scrub = &storage->scrub;
    struct io *io = storage->io;
    if (fault_stops_node(io, &scrub->fault)) return;
    struct err err = fault_err(&scrub->fault);
    if (scrub->status == 0 && err.code != ERR_NONE)
        log_warning(io, "the identity was damaged: %s. It has been written anew. Check this disk.", err.text);
    if (scrub->status != 0 && scrub->identity_safe)
        log_error(io,
                  "the identity is damaged, and cannot be written anew: %s. This node goes on and keeps "
                  "trying. Free some space on this disk, or check it, before you stop the node.",
                  err.text);
    scrub->identity_safe = scrub->status == 0;
    scrub->busy = false;
    scrub->next_at_us = max_u64(scrub->next_at_us, now_us(storage) + REST_US);
    go_to_segment(storage, 0);
}

void scrub_start(struct storage *storage, uint32_t bytes_per_second) {
    storage->scrub = (struct scrub){
        .bytes_per_second = bytes_per_second, .next_at_us = now_us(storage) + REST_US, .identity_safe = true};
    struct identity_file file;
    struct fault ignored = {0}; /* The first pass meets it again. */
    if (identity_file_read(storage->io, false, &file, &ignored) == 0) storage->scrub.identity = file.frame;
    go_to_segment(storage, 0);
}

void scrub_tick(struct storage *storage) {
    struct scrub *scrub = &storage->scrub;
    if (scrub->bytes_per_second == 0 || now_us(storage) < scrub->next_at_us) return;
    while (!scrub->busy) {
        switch (scrub->stage) {
        case SCRUB_IMAGE:
            step_image(storage);
            break;
        case SCRUB_LOG:
            step_log(storage);
            break;
        case SCRUB_JOURNAL:
            step_journal(storage);
            break;
        case SCRUB_IDENTITY:
            start_job(storage, check_identity, on_identity_checked);
            break;
        }
    }
}

void scrub_free(struct scrub *scrub) {
    buf_free(&scrub->identity);
}

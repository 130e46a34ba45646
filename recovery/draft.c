/* draft.c: the calls of copies.h on an image that is on its way to disk (rules C1 and C2). */
#include "base/log.h"
#include "recovery/engine/engine.h"
#include "recovery/state/entries.h"

#include <inttypes.h>

/* What a draft's one job is doing. */
enum draft_work {
    WORK_NONE,
    WORK_WRITE,
    WORK_WRITE_AND_SYNC,
    WORK_RENAME,
    WORK_REMOVE,
};

struct image_draft {
    struct storage *storage;
    struct list link;
    struct file_id id;
    enum draft_state state;
    bool received;
    bool abandoned; /* By draft_free(). */
    bool on_disk;   /* The temporary file may exist. */
    struct image_progress progress;
    struct buf pending;
    uint64_t ticket; /* Of the entry that publishes it; 0 before that. */

    /* The job has these while it is out. */
    enum draft_work work;
    struct io_job job;
    struct io_file *file;
    struct buf writing;
    uint64_t offset;
    int status;
    struct fault fault;
};

static void close_file(struct image_draft *draft) {
    if (draft->file != NULL) draft->storage->io->file_close(draft->storage->io, draft->file);
    draft->file = NULL;
}

static void destroy(struct image_draft *draft) {
    close_file(draft);
    list_remove(&draft->link);
    buf_free(&draft->pending);
    buf_free(&draft->writing);
    free(draft);
}

static int write_out(struct image_draft *draft, struct io *io, struct fault *fault) {
    if (draft->file == NULL &&
        io->file_open(io, file_name_of(draft->id).text, true, &draft->file, &fault->why) != 0)
        return -1;
    if (draft->writing.len > 0 &&
        io->file_write(io, draft->file, draft->offset, buf_slice(&draft->writing), &fault->why) != 0)
        return -1;
    draft->offset += draft->writing.len;
    if (draft->work == WORK_WRITE) return 0;
    int status = file_flush(io, draft->file, fault);
    close_file(draft);
    return status;
}

static struct file_id image_id(const struct image_draft *draft) {
    return (struct file_id){FILE_IMAGE, draft->id.segment, draft->id.number};
}

static void run_work(struct io_job *job) {
    struct image_draft *draft = CONTAINER_OF(job, struct image_draft, job);
    struct io *io = draft->storage->io;
    struct fault *fault = &draft->fault;
    if (draft->work == WORK_RENAME) {
        draft->status = io->file_rename(io, file_name_of(draft->id).text, file_name_of(image_id(draft)).text,
                                        &fault->why);
        if (draft->status == 0) draft->status = files_flush_names(io, fault);
    } else if (draft->work == WORK_REMOVE) {
        close_file(draft);
        (void)io->file_remove(io, file_name_of(draft->id).text, &fault->why); /* Or else start-up does. */
        draft->status = 0;
    } else {
        draft->status = write_out(draft, io, fault);
    }
}

static void fail(struct image_draft *draft, const struct err *err) {
    if (draft->state == DRAFT_FAILED) return;
    REACHED(draft->storage->io, "an image cannot be written");
    log_warning(draft->storage->io,
                "a new image of segment %" PRIu32 " is given up: %s. The older image and the log "
                "stay in use. %s",
                draft->id.segment, err->text,
                err->code == ERR_CORRUPT ? "Check the node that sent it."
                                         : "Free some space on this disk, or check it.");
    draft->state = DRAFT_FAILED;
    buf_free(&draft->pending);
}

/* The file is durable under its final name, so the journal may now point to it. */
static void adopt(struct image_draft *draft) {
    struct storage *storage = draft->storage;
    struct copy *copy = engine_copy(storage, draft->id.segment);
    const struct image_header *header = &draft->progress.header;
    draft->on_disk = false;
    if (header->upto.position < copy->summary.image.position) {
        REACHED(storage->io, "an image is dropped for one further on");
        engine_discard(storage, image_id(draft), 0);
    } else {
        struct image_file file = {draft->id.segment, draft->id.number, draft->progress.bytes, header->stamp};
        struct image_change change = copy_plan_image(copy, header->upto, file);
        entry_add_image(writer_entry(&storage->writer), &change);
        engine_discard_image(storage, copy);
        copy_set_image(copy, &change);
    }
    draft->ticket = storage->writer.ticket;
    draft->state = DRAFT_PUBLISHED;
}

static enum draft_work next_work(const struct image_draft *draft) {
    if (draft->state == DRAFT_PUBLISHING) return WORK_RENAME;
    if (draft->abandoned || draft->state == DRAFT_FAILED) return draft->on_disk ? WORK_REMOVE : WORK_NONE;
    if (draft->state == DRAFT_SYNCING) return WORK_WRITE_AND_SYNC;
    return draft->pending.len > 0 ? WORK_WRITE : WORK_NONE;
}

/* Starts the next job, if none is out. It frees an abandoned draft that has nothing left to do. */
static void advance(struct image_draft *draft) {
    if (draft->work != WORK_NONE) return;
    draft->work = next_work(draft);
    if (draft->work == WORK_NONE) {
        if (draft->abandoned) destroy(draft);
        return;
    }
    struct buf spare = draft->writing;
    draft->writing = draft->pending;
    draft->pending = spare;
    draft->on_disk = draft->work != WORK_REMOVE;
    /* Clients may be waiting for a copy that is being fetched, or for a replica to catch up (rule R4). */
    draft->storage->io->submit(draft->storage->io, draft->received ? IO_LANE_URGENT : IO_LANE_BACKGROUND,
                               &draft->job);
}

static void on_work_done(struct io_job *job) {
    struct image_draft *draft = CONTAINER_OF(job, struct image_draft, job);
    if (fault_stops_node(draft->storage->io, &draft->fault)) return;
    if (draft->status != 0)
        fail(draft, &draft->fault.why);
    else if (draft->work == WORK_WRITE_AND_SYNC)
        draft->state = DRAFT_DURABLE;
    else if (draft->work == WORK_RENAME)
        adopt(draft);
    draft->writing.len = 0;
    if (draft->state != DRAFT_OPEN) buf_free(&draft->writing);
    draft->work = WORK_NONE;
    advance(draft);
}

static struct image_draft *draft_new(struct storage *storage, uint32_t segment) {
    struct image_draft *draft = NEW(struct image_draft);
    draft->storage = storage;
    draft->id = (struct file_id){FILE_DRAFT, engine_copy(storage, segment)->segment, storage->next_number++};
    draft->job = (struct io_job){.run = run_work, .done = on_work_done};
    list_push(&storage->drafts, &draft->link);
    return draft;
}

struct image_draft *draft_begin(struct storage *storage, uint32_t segment, struct log_id upto,
                                struct capture_totals totals) {
    struct image_draft *draft = draft_new(storage, segment);
    struct image_header header = {.segment = segment, .upto = upto, .totals = totals};
    while (header.stamp == 0) storage->io->random(storage->io, &header.stamp, sizeof header.stamp);
    image_add_header(&draft->progress, &draft->pending, &header);
    return draft;
}

void draft_add_chunk(struct image_draft *draft, struct slice chunk) {
    if (draft->state == DRAFT_FAILED) return;
    ASSERT(draft->state == DRAFT_OPEN && !draft->received, "chunks go to the owner's open draft");
    image_add_chunk(&draft->progress, &draft->pending, chunk);
    advance(draft);
}

struct image_draft *draft_begin_received(struct storage *storage, uint32_t segment) {
    struct image_draft *draft = draft_new(storage, segment);
    draft->received = true;
    return draft;
}

static int check_piece(struct image_draft *draft, struct slice piece, struct err *err) {
    while (piece.len > 0) {
        struct frame frame;
        if (frame_read(&piece, &frame, err) != 0 || image_take_frame(&draft->progress, &frame, err) != 0)
            return -1;
        if (draft->progress.header.segment != draft->id.segment)
            return err_set(err, ERR_CORRUPT, "it is an image of segment %" PRIu32,
                           draft->progress.header.segment);
    }
    return 0;
}

void draft_add_piece(struct image_draft *draft, struct slice piece) {
    if (draft->state == DRAFT_FAILED) return;
    ASSERT(draft->state == DRAFT_OPEN && draft->received, "pieces go to a replica's open draft");
    struct err err;
    if (check_piece(draft, piece, &err) == 0)
        buf_add_slice(&draft->pending, piece);
    else
        fail(draft, &err);
    advance(draft);
}

size_t draft_backlog(const struct image_draft *draft) {
    return draft->state == DRAFT_FAILED ? 0 : draft->pending.len + draft->writing.len;
}

void draft_finish(struct image_draft *draft) {
    if (draft->state == DRAFT_FAILED) return;
    ASSERT(draft->state == DRAFT_OPEN, "a draft is finished once");
    if (!draft->received) image_add_end(&draft->progress, &draft->pending);
    draft->state = DRAFT_SYNCING;
    if (!draft->progress.ended) fail(draft, &(struct err){ERR_CORRUPT, "the image has no end"});
    advance(draft);
}

void draft_publish(struct image_draft *draft) {
    ASSERT(draft->state == DRAFT_DURABLE, "C1");
    draft->state = DRAFT_PUBLISHING;
    advance(draft);
}

enum draft_state draft_state(const struct image_draft *draft) {
    return draft->ticket > draft->storage->writer.durable ? DRAFT_PUBLISHING : draft->state;
}

void draft_free(struct image_draft *draft) {
    if (draft == NULL) return;
    draft->abandoned = true;
    if (draft->work == WORK_NONE && !draft->on_disk) destroy(draft);
}

void engine_sweep_drafts(struct storage *storage) {
    LIST_EACH(link, &storage->drafts) {
        struct image_draft *draft = CONTAINER_OF(link, struct image_draft, link);
        if (draft->abandoned) advance(draft);
    }
}

void engine_free_drafts(struct storage *storage) {
    LIST_EACH(link, &storage->drafts) destroy(CONTAINER_OF(link, struct image_draft, link));
}

/* journal.c: writes the journal files. */
#include "recovery/disk/journal.h"

#define LONG_WRITE_BYTES (256 * KIB)
#define PREWRITE_STEP_BYTES (256 * KIB)

static int prewrite(struct io *io, struct io_file *file, uint64_t from, uint64_t to, struct err *err) {
    size_t step_bytes = min_u64(PREWRITE_STEP_BYTES, to - from);
    char *zeroes = mem_zalloc(step_bytes);
    int status = 0;
    for (; status == 0 && from < to; from += step_bytes)
        status = io->file_write(io, file, from, (struct slice){zeroes, min_u64(step_bytes, to - from)}, err);
    free(zeroes);
    return status;
}

/* Writes the anchor and, with `empty`, the end mark of a generation that has no batch. */
static int write_marks(struct io *io, struct io_file *file, struct batch_place place, bool empty,
                       struct err *err) {
    struct buf marks = {0};
    batch_add_mark(&marks, FRAME_ANCHOR, place);
    if (empty) batch_add_mark(&marks, FRAME_END_MARK, place);
    int status = io->file_write(io, file, 0, buf_slice(&marks), err);
    buf_free(&marks);
    return status;
}

static int prepare_file(struct journal *journal, uint64_t generation, struct fault *fault) {
    struct io *io = journal->io;
    struct err *err = &fault->why;
    struct io_file *file;
    if (io->file_open(io, file_name_of_journal(generation).text, true, &file, err) != 0) return -1;
    if (journal->files[generation % 2] != NULL) io->file_close(io, journal->files[generation % 2]);
    journal->files[generation % 2] = file;

    uint64_t size;
    if (io->file_size(io, file, &size, err) != 0) return -1;
    if (size > journal->file_bytes && io->file_truncate(io, file, journal->file_bytes, err) != 0) return -1;
    if (size < journal->file_bytes && prewrite(io, file, size, journal->file_bytes, err) != 0) return -1;
    if (write_marks(io, file, (struct batch_place){journal->next.salt, generation, 0}, true, err) != 0 ||
        file_flush(io, file, fault) != 0)
        return -1;
    return files_flush_names(io, fault);
}

int journal_create(struct journal *journal, struct io *io, uint64_t file_bytes, struct fault *fault) {
    *journal = (struct journal){.io = io, .file_bytes = file_bytes, .offset = SECTOR_BYTES};
    io->random(io, &journal->next.salt, sizeof journal->next.salt);
    return prepare_file(journal, 0, fault) == 0 ? journal_recycle(journal, fault) : -1;
}

int journal_recycle(struct journal *journal, struct fault *fault) {
    return prepare_file(journal, journal->next.generation + 1, fault);
}

/* A full disk can end a write that grows the file half-way, and a kill may well meet a long one. There the
 * header goes last, so that what is left is a clean end (W3). */
static int write_batch(const struct journal *journal, struct io_file *file, struct slice bytes,
                       struct err *err) {
    struct io *io = journal->io;
    uint64_t end = journal->offset + bytes.len;
    if (bytes.len > LONG_WRITE_BYTES || end > journal->file_bytes) {
        if (io->file_write(io, file, journal->offset + SECTOR_BYTES, slice_skip(bytes, SECTOR_BYTES), err) !=
            0)
            return -1;
        bytes.len = SECTOR_BYTES;
    }
    return io->file_write(io, file, journal->offset, bytes, err);
}

int journal_write(const struct journal *journal, enum frame_kind kind, struct buf *bytes, size_t body_bytes,
                  struct fault *fault) {
    struct io *io = journal->io;
    struct io_file *file = journal->files[journal->next.generation % 2];
    batch_finish(bytes, body_bytes, kind, journal->next);
    if (write_batch(journal, file, buf_slice(bytes), &fault->why) != 0 ||
        (body_bytes == 0 && write_marks(io, file, journal->next, false, &fault->why) != 0)) {
        fault->flush_failed = fault->why.code != ERR_FULL;
        return -1;
    }
    fault->flush_failed = io->file_sync(io, file, &fault->why) != 0;
    return fault->flush_failed ? -1 : 0;
}

void journal_advance(struct journal *journal, enum frame_kind kind, size_t body_bytes) {
    if (kind == FRAME_LAST_BATCH) {
        journal->next.generation++;
        journal->next.sequence = 0;
        journal->offset = SECTOR_BYTES;
    } else {
        journal->next.sequence++;
        journal->offset += batch_span(body_bytes);
    }
}

/* After a failed flush, Linux may keep the pages in its cache as if they were clean. Only writing them again
 * gets them to the disk, and only the last batch can be in that state. */
int journal_settle(const struct journal *journal, const struct journal_contents *contents,
                   struct fault *fault) {
    struct io *io = journal->io;
    const struct chain *chain = contents->current->batches.count > 0 ? contents->current : contents->first;
    uint64_t parity = chain->generation % 2;
    uint64_t from = chain->batches.items[chain->batches.count - 1].offset;
    uint64_t to = chain->end + (chain->ending == CHAIN_OPEN ? SECTOR_BYTES : 0);
    struct slice last = {contents->bytes[parity].data + from, to - from};
    if (io->file_write(io, journal->files[parity], from, last, &fault->why) != 0) return -1;
    for (size_t i = 0; i < 2; i++) {
        if (io->file_sync(io, journal->files[i], &fault->why) != 0) return -1;
    }
    return files_flush_names(io, fault);
}

void journal_close(struct journal *journal) {
    for (size_t i = 0; i < 2; i++) {
        if (journal->files[i] != NULL) journal->io->file_close(journal->io, journal->files[i]);
        journal->files[i] = NULL;
    }
}

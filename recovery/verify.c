/* verify.c: offline_verify(). */
#include "recovery/disk/frame_reader.h"
#include "recovery/disk/identity_file.h"
#include "recovery/identity.h"
#include "recovery/offline.h"
#include "recovery/state/stored.h"

#include <inttypes.h>

#define STEP_BYTES MIB

struct verifier {
    struct io *io;
    const struct offline_verify_events *events;
    void *ctx;
    struct offline_verify_totals *totals;
    struct err *err;
};

static void count_file(struct verifier *self, uint64_t bytes) {
    self->totals->files++;
    self->totals->bytes += bytes;
}

static void report_damage(struct verifier *self, struct file_name file, uint64_t offset, const char *why) {
    self->totals->damaged++;
    self->events->on_damage(self->ctx, file.text, offset, why);
}

static void report_note(struct verifier *self, struct file_name file, uint64_t offset, const char *what) {
    struct buf text = {0};
    buf_printf(&text, "%s at offset %" PRIu64 ": %s", file.text, offset, what);
    self->events->on_note(self->ctx, text.data);
    buf_free(&text);
}

/* Returns -1 if the fault is no damage, but kept us from looking. */
static int report_fault(struct verifier *self, const struct fault *fault) {
    if (fault->why.code != ERR_CORRUPT) {
        *self->err = fault_err(fault);
        return -1;
    }
    report_damage(self, fault->file, fault->offset, fault->why.text);
    return 0;
}

/* `*has_storage` stays as it is unless the identity can be read. */
static int verify_identity(struct verifier *self, bool *has_storage) {
    struct identity_file file;
    struct fault fault = {0};
    if (identity_file_read(self->io, false, &file, &fault) != 0) {
        if (fault.why.code != ERR_NOT_FOUND) return report_fault(self, &fault);
        if (!*has_storage) return err_set(self->err, ERR_NOT_FOUND, "the directory holds no Redoubt data");
        report_damage(self, IDENTITY_FILE, 0, "the file is missing");
        return 0;
    }
    count_file(self, file.bytes);
    if (file.flawed) report_damage(self, IDENTITY_FILE, file.flaw_offset, "one of the two copies is damaged");
    struct identity identity;
    if (identity_decode(buf_slice(&file.frame), &identity, &fault.why) == 0)
        *has_storage = identity.has_storage;
    else
        report_damage(self, IDENTITY_FILE, 0, "malformed identity");
    identity_free(&identity);
    buf_free(&file.frame);
    return 0;
}

static void verify_marks(struct verifier *self, const struct journal_contents *contents) {
    for (size_t i = 0; i < 2; i++) {
        const struct chain *chain = &contents->chains[i];
        struct file_name name = file_name_of_journal(i);
        count_file(self, contents->sizes[i]);
        if (!chain->anchored) report_damage(self, name, 0, "the anchor is damaged");
        if (chain->ending != CHAIN_TORN && chain->ending != CHAIN_DAMAGED) continue;
        report_note(self, name, chain->end,
                    chain == contents->current ? "the last batch is torn, and start-up will drop it"
                                               : "a part that is no longer needed is not intact");
    }
}

static int read_through(struct io *io, struct log_range range, struct fault *fault) {
    struct buf frames = {0};
    int status = 0;
    for (; status == 0 && range.after < range.upto; frames.len = 0)
        status = log_file_read(io, &range, STEP_BYTES, &frames, fault);
    buf_free(&frames);
    return status;
}

static int verify_log(struct verifier *self, const struct copy *copy) {
    struct fault fault = {0};
    struct log_range live = copy_file_range(copy, copy->summary.image.position, UINT64_MAX);
    struct log_range whole = log_file_whole_range(copy->segment, &copy->file);
    if (copy->file.number != 0) count_file(self, copy->file.end.offset);
    if (read_through(self->io, live, &fault) != 0) return report_fault(self, &fault);
    bool all_live = live.after == whole.after && live.upto == whole.upto;
    if (all_live || read_through(self->io, whole, &fault) == 0) return 0;
    if (fault.why.code != ERR_CORRUPT) return report_fault(self, &fault);
    report_note(self, fault.file, fault.offset, "records that are no longer needed are damaged");
    return 0;
}

static int verify_image(struct verifier *self, const struct copy *copy) {
    if (copy->image_number == 0) return 0;
    count_file(self, copy->summary.image_bytes);
    struct image_header header;
    struct fault fault = {0};
    if (image_file_read(self->io, copy_image_file(copy), NULL, NULL, &header, &fault) == 0) return 0;
    return report_fault(self, &fault);
}

/* Without the journal, nothing says which files count or where they end. Their frames can still be checked.
 */
static int verify_frames(struct verifier *self, struct file_name name) {
    struct frame_reader reader;
    struct frame frame;
    struct fault fault = {0};
    int status = frame_reader_open(&reader, self->io, name, 0, 0, &fault);
    if (status == 0) status = self->io->file_size(self->io, reader.file, &reader.end, &fault.why);
    count_file(self, reader.end);
    while (status == 0 && reader.offset < reader.end) status = frame_reader_next(&reader, &frame, &fault);
    frame_reader_close(&reader);
    return status == 0 ? 0 : report_fault(self, &fault);
}

static int verify_storage(struct verifier *self, const file_list *files) {
    struct stored stored;
    struct fault fault = {0};
    int status = stored_read(&stored, self->io, NULL, NULL, &fault);
    if (status == 0) {
        verify_marks(self, &stored.contents);
        for (uint32_t i = 0; status == 0 && i < stored.replay.segment_count; i++) {
            status = verify_image(self, &stored.replay.copies[i]);
            if (status == 0) status = verify_log(self, &stored.replay.copies[i]);
        }
    } else {
        status = report_fault(self, &fault);
        for (size_t i = 0; i < 2; i++) count_file(self, stored.contents.sizes[i]);
        for (size_t i = 0; status == 0 && i < files->count; i++) {
            enum file_kind kind = files->items[i].id.kind;
            if (kind == FILE_LOG || kind == FILE_IMAGE) status = verify_frames(self, files->items[i].name);
        }
    }
    stored_free(&stored);
    return status;
}

int offline_verify(struct io *io, const struct offline_verify_events *events, void *ctx,
                   struct offline_verify_totals *totals, struct err *err) {
    *totals = (struct offline_verify_totals){0};
    struct verifier self = {io, events, ctx, totals, err};
    file_list files;
    if (files_list(io, &files, err) != 0) return -1;
    bool has_storage = files.count > 0;
    int status = verify_identity(&self, &has_storage);
    if (status == 0 && has_storage) status = verify_storage(&self, &files);
    if (status == 0 && !has_storage) events->on_note(ctx, "this node has not yet made its journal");
    if (status == 0 && files.count > 0 && files.items[0].id.kind == FILE_SET_ASIDE)
        events->on_note(ctx, "the files named " SET_ASIDE_PREFIX "* are not in use, and were not checked");
    free(files.items);
    return status;
}

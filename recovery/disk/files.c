/* files.c: see files.h. */
#include "recovery/disk/files.h"

#include "base/log.h"

#include <inttypes.h>
#include <stdio.h>

struct file_name file_name_of(struct file_id id) {
    static const char *const endings[] = {[FILE_LOG] = "log", [FILE_IMAGE] = "image", [FILE_DRAFT] = "tmp"};
    struct file_name name;
    (void)snprintf(name.text, sizeof name.text, "segment-%04" PRIu32 "-%" PRIu64 ".%s", id.segment, id.number,
                   endings[id.kind]);
    return name;
}

struct file_name file_name_of_journal(uint64_t generation) {
    return generation % 2 == 0 ? (struct file_name){"journal-0"} : (struct file_name){"journal-1"};
}

static bool starts_with(const char *text, const char *prefix) {
    return strncmp(text, prefix, strlen(prefix)) == 0;
}

struct file_id file_id_of(const char *name) {
    if (starts_with(name, SET_ASIDE_PREFIX)) return (struct file_id){.kind = FILE_SET_ASIDE};
    for (uint64_t i = 0; i < 2; i++) {
        if (strcmp(name, file_name_of_journal(i).text) == 0) return (struct file_id){.kind = FILE_JOURNAL};
    }
    if (starts_with(name, "segment-")) {
        char *rest;
        struct file_id id = {.segment = (uint32_t)strtoul(name + strlen("segment-"), &rest, 10)};
        if (*rest == '-') id.number = strtoull(rest + 1, NULL, 10);
        for (id.kind = FILE_LOG; id.kind <= FILE_DRAFT; id.kind++) {
            if (strcmp(name, file_name_of(id).text) == 0) return id;
        }
    }
    return (struct file_id){.kind = FILE_FOREIGN};
}

static void list_one(void *ctx, const char *name) {
    struct listed_file file = {.id = file_id_of(name)};
    if (file.id.kind == FILE_FOREIGN || strlen(name) >= sizeof file.name.text) return;
    memcpy(file.name.text, name, strlen(name));
    *VEC_PUSH((file_list *)ctx) = file;
}

static int compare_names(const void *a, const void *b) {
    return strcmp(((const struct listed_file *)a)->name.text, ((const struct listed_file *)b)->name.text);
}

int files_list(struct io *io, file_list *list, struct err *err) {
    *list = (file_list){0};
    if (io->dir_list(io, list_one, list, err) != 0) {
        free(list->items);
        *list = (file_list){0};
        return -1;
    }
    if (list->count > 0) qsort(list->items, list->count, sizeof *list->items, compare_names);
    return 0;
}

int fault_locate(struct fault *fault, struct file_name file, uint64_t offset) {
    fault->file = file;
    fault->offset = offset;
    return -1;
}

int fault_damage(struct fault *fault, struct file_name file, uint64_t offset, const char *why) {
    err_fill(&fault->why, ERR_CORRUPT, "%s", why);
    return fault_locate(fault, file, offset);
}

struct err fault_err(const struct fault *fault) {
    struct err err = fault->why;
    if (fault->file.text[0] != 0)
        err_prefix(&err, "file \"%s\", offset %" PRIu64, fault->file.text, fault->offset);
    return err;
}

bool fault_stops_node(struct io *io, const struct fault *fault) {
    if (!fault->flush_failed) return false;
    REACHED(io, "a failed flush stops the node");
    log_error(io,
              "this node stops, because its disk failed to store data: %s. Nothing that depends on that data "
              "was acknowledged. Check the disk, then start the node again.",
              fault_err(fault).text);
    io->stop(io, 1);
    return true;
}

int file_open_needed(struct io *io, struct file_name name, struct io_file **file, struct fault *fault) {
    if (io->file_open(io, name.text, false, file, &fault->why) == 0) return 0;
    *file = NULL;
    return fault->why.code == ERR_NOT_FOUND ? fault_damage(fault, name, 0, "the file is missing") : -1;
}

int file_read_start(struct io *io, struct io_file *file, uint64_t max_bytes, struct buf *out, uint64_t *size,
                    struct err *err) {
    if (io->file_size(io, file, size, err) != 0) return -1;
    return io->file_read(io, file, 0, min_u64(*size, max_bytes), out, err);
}

int file_flush(struct io *io, struct io_file *file, struct fault *fault) {
    if (io->file_sync(io, file, &fault->why) == 0) return 0;
    fault->flush_failed = fault->why.code != ERR_FULL;
    return -1;
}

int files_flush_contents(struct io *io, struct fault *fault) {
    if (io->dir_sync_files(io, &fault->why) == 0) return 0;
    fault->flush_failed = true;
    return -1;
}

int files_flush_names(struct io *io, struct fault *fault) {
    if (io->dir_sync(io, &fault->why) == 0) return 0;
    fault->flush_failed = true;
    return -1;
}

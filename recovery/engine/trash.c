/* trash.c: see trash.h. */
#include "recovery/engine/trash.h"

#include "base/log.h"

void trash_add(struct trash *trash, struct trashed_file file) {
    *VEC_PUSH(&trash->waiting) = file;
}

/* The directory is not flushed: start-up removes whatever a crash brings back. */
static void remove_files(struct io_job *job) {
    struct trash *trash = CONTAINER_OF(job, struct trash, job);
    for (size_t i = 0; i < trash->removing.count; i++) {
        struct err err;
        if (trash->io->file_remove(trash->io, file_name_of(trash->removing.items[i]).text, &err) != 0 &&
            err.code != ERR_NOT_FOUND)
            trash->trouble = err;
    }
}

static void on_removed(struct io_job *job) {
    struct trash *trash = CONTAINER_OF(job, struct trash, job);
    if (trash->trouble.code != ERR_NONE)
        log_warning(trash->io,
                    "a file that is no longer needed stays until the next start: %s. Check this disk.",
                    trash->trouble.text);
    trash->trouble.code = ERR_NONE;
    trash->removing.count = 0;
}

void trash_empty(struct trash *trash, uint64_t sealed, uint64_t reads_ended) {
    if (trash->removing.count > 0) return;
    size_t kept = 0;
    for (size_t i = 0; i < trash->waiting.count; i++) {
        struct trashed_file file = trash->waiting.items[i];
        if (file.ticket <= sealed && file.reads <= reads_ended &&
            idmap_get(&trash->pins, 0, file.id.number) == NULL)
            *VEC_PUSH(&trash->removing) = file.id;
        else
            trash->waiting.items[kept++] = file;
    }
    trash->waiting.count = kept;
    if (trash->removing.count == 0) return;
    trash->job = (struct io_job){.run = remove_files, .done = on_removed};
    trash->io->submit(trash->io, IO_LANE_BACKGROUND, &trash->job);
}

void trash_pin(struct trash *trash, uint64_t number) {
    size_t *count = idmap_get(&trash->pins, 0, number);
    if (count == NULL) count = NEW(size_t);
    ++*count;
    idmap_put(&trash->pins, 0, number, count);
}

void trash_unpin(struct trash *trash, uint64_t number) {
    size_t *count = idmap_get(&trash->pins, 0, number);
    if (--*count > 0) return;
    idmap_remove(&trash->pins, 0, number);
    free(count);
}

void trash_free(struct trash *trash) {
    idmap_free(&trash->pins);
    free(trash->waiting.items);
    free(trash->removing.items);
}

/* aside.c: see aside.h. */
#include "base/log.h"
#include "recovery/engine/engine.h"

void aside_start(struct storage *storage, const file_list *files) {
    for (size_t i = 0; i < files->count; i++) {
        struct listed_file file = files->items[i];
        if (file.id.kind != FILE_SET_ASIDE) continue;
        file.id = file_id_of(file.name.text + strlen(SET_ASIDE_PREFIX));
        bool of_segment = file.id.kind == FILE_LOG || file.id.kind == FILE_IMAGE;
        if (of_segment && file.id.segment < storage->segment_count) *VEC_PUSH(&storage->aside.kept) = file;
    }
}

static void remove_files(struct io_job *job) {
    struct storage *storage = CONTAINER_OF(job, struct storage, aside.job);
    struct aside *aside = &storage->aside;
    for (size_t i = 0; i < aside->removing.count; i++) {
        struct err err;
        if (storage->io->file_remove(storage->io, aside->removing.items[i].name.text, &err) != 0 &&
            err.code != ERR_NOT_FOUND)
            aside->trouble = err;
    }
}

static void on_removed(struct io_job *job) {
    struct storage *storage = CONTAINER_OF(job, struct storage, aside.job);
    struct aside *aside = &storage->aside;
    if (aside->trouble.code != ERR_NONE)
        log_warning(storage->io, "a file that was set aside cannot be deleted: %s. Check this disk.",
                    aside->trouble.text);
    else
        log_info(storage->io, "to make room, deleted %zu of the files named " SET_ASIDE_PREFIX "*",
                 aside->removing.count);
    aside->trouble.code = ERR_NONE;
    aside->removing.count = 0;
}

void aside_tick(struct storage *storage) {
    struct aside *aside = &storage->aside;
    if (aside->removing.count > 0 || storage_has_room(storage)) return;
    size_t kept = 0;
    for (size_t i = 0; i < aside->kept.count; i++) {
        struct listed_file file = aside->kept.items[i];
        if (engine_copy(storage, file.id.segment)->summary.last.position > 0)
            *VEC_PUSH(&aside->removing) = file;
        else
            aside->kept.items[kept++] = file;
    }
    aside->kept.count = kept;
    if (aside->removing.count == 0) return;
    REACHED(storage->io, "files that were set aside give way to the refill");
    aside->job = (struct io_job){.run = remove_files, .done = on_removed};
    storage->io->submit(storage->io, IO_LANE_BACKGROUND, &aside->job);
}

void aside_free(struct aside *aside) {
    free(aside->kept.items);
    free(aside->removing.items);
}

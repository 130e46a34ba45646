/* engine.c: see engine.h. */
#include "recovery/engine/engine.h"

#include "base/log.h"

#include <inttypes.h>

void engine_note_damage(struct storage *storage, struct copy *copy, const struct fault *fault) {
    if (copy->summary.damaged) return;
    REACHED(storage->io, "a copy of a segment is found damaged");
    copy_mark_damaged(copy);
    log_error(storage->io,
              "this node's copy of segment %" PRIu32 " is damaged: %s. It is mended from memory or "
              "from a replica, if one has the segment; otherwise restore a backup. Check this disk.",
              copy->segment, fault_err(fault).text);
}

void engine_discard(struct storage *storage, struct file_id id, uint64_t ticket) {
    trash_add(&storage->trash, (struct trashed_file){id, ticket, storage->reads.begun});
}

void engine_discard_image(struct storage *storage, const struct copy *copy) {
    if (copy->image_number == 0) return;
    engine_discard(storage, (struct file_id){FILE_IMAGE, copy->segment, copy->image_number},
                   storage->writer.ticket);
}

/* aborted.c: see aborted.h. */
#include "recovery/state/aborted.h"

#include "recovery/record.h"

#include <inttypes.h>

void aborted_add(struct aborted *aborted, struct txn_id id) {
    if (id.front != 0 || id.number != 0) idmap_put(&aborted->ids, id.front, id.number, aborted);
}

bool aborted_has(void *aborted, struct txn_id id) {
    return idmap_get(&((struct aborted *)aborted)->ids, id.front, id.number) != NULL;
}

void aborted_gather(struct aborted *aborted, struct slice frames) {
    while (frames.len > 0) {
        struct frame frame = frame_read_trusted(&frames);
        if (frame.kind == RECORD_ABORT) aborted_add(aborted, record_of(frame).txn);
    }
}

int aborted_replay_others(struct aborted *aborted, struct segment *segment, struct slice frames,
                          struct err *err) {
    while (frames.len > 0) {
        struct record record = record_of(frame_read_trusted(&frames));
        if (record.kind != RECORD_PREPARED || aborted_has(aborted, record.txn)) continue;
        if (segment_replay(segment, record.redo, err) != 0)
            return err_wrap(err, "the record at position %" PRIu64, record.id.position);
    }
    return 0;
}

void aborted_free(struct aborted *aborted) {
    idmap_free(&aborted->ids);
}

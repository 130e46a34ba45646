/* identity.c: see identity.h. */
#include "recovery/identity.h"

#include "base/frame.h"
#include "base/log.h"
#include "base/pack.h"
#include "recovery/disk/identity_file.h"
#include "recovery/disk/kinds.h"

#include <inttypes.h>

int identity_decode(struct slice frame, struct identity *identity, struct err *err) {
    struct unpacker in = unpacker_of(frame_read_trusted(&frame).body);
    *identity = (struct identity){0};
    unpack_text(&in, identity->name, sizeof identity->name);
    identity->member = unpack_uint(&in);
    identity->store = unpack_uint(&in);
    identity->segment_count = unpack_below(&in, LIMIT_SEGMENTS + 1);
    identity->clustered = unpack_bool(&in);
    identity->has_storage = unpack_bool(&in);
    struct slice founding = unpack_bytes(&in);
    if (!unpack_done(&in))
        return err_set(err, ERR_CORRUPT, "file \"%s\", offset 0: malformed identity", IDENTITY_FILE.text);
    buf_add_slice(&identity->founding, founding);
    return 0;
}

static int explain_absence(struct io *io, struct err *err) {
    file_list files;
    if (files_list(io, &files, err) != 0) return -1;
    if (files.count == 0) return err_set(err, ERR_NOT_FOUND, "the data directory is blank");
    err_fill(err, ERR_CORRUPT, "file \"%s\" is missing, although \"%s\" is there", IDENTITY_FILE.text,
             files.items[0].name.text);
    free(files.items);
    return -1;
}

int identity_read(struct io *io, struct identity *identity, struct err *err) {
    *identity = (struct identity){0};
    struct identity_file file;
    struct fault fault = {0};
    /* A killed process may have left a rename that a power cut would still undo. */
    if (files_flush_names(io, &fault) != 0 || identity_file_read(io, true, &file, &fault) != 0) {
        *err = fault_err(&fault);
        return err->code == ERR_NOT_FOUND ? explain_absence(io, err) : -1;
    }
    if (file.flawed) {
        REACHED(io, "start-up mends one copy of the identity from the other");
        log_warning(io,
                    "file \"%s\" was damaged at offset %" PRIu64 ", and is mended from its second copy. "
                    "Check this disk.",
                    IDENTITY_FILE.text, file.flaw_offset);
    }
    int status = identity_decode(buf_slice(&file.frame), identity, err);
    buf_free(&file.frame);
    return status;
}

int identity_write(struct io *io, const struct identity *identity, struct err *err) {
    struct buf frame = {0};
    size_t start = frame_begin(&frame);
    pack_bytes(&frame, slice_of(identity->name));
    pack_uint(&frame, identity->member);
    pack_uint(&frame, identity->store);
    pack_uint(&frame, identity->segment_count);
    pack_uint(&frame, identity->clustered);
    pack_uint(&frame, identity->has_storage);
    pack_bytes(&frame, buf_slice(&identity->founding));
    frame_end(&frame, start, FRAME_IDENTITY);
    struct fault fault = {0};
    int status = identity_file_write(io, buf_slice(&frame), &fault);
    buf_free(&frame);
    if (status != 0) *err = fault_err(&fault);
    return status;
}

void identity_free(struct identity *identity) {
    buf_free(&identity->founding);
}

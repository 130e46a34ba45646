/* identity_file.c: see identity_file.h. */
#include "recovery/disk/identity_file.h"

#include "base/frame.h"
#include "recovery/disk/kinds.h"

#define BLOCK_BYTES (4 * KIB)
#define MAX_FILE_BYTES (16 * MIB)

static struct buf both_copies(struct slice frame) {
    size_t half = (frame.len + BLOCK_BYTES - 1) / BLOCK_BYTES * BLOCK_BYTES;
    struct buf bytes = {mem_zalloc(2 * half), 2 * half, 2 * half};
    memcpy(bytes.data, frame.data, frame.len);
    memcpy(bytes.data + half, frame.data, frame.len);
    return bytes;
}

static int find_copy(struct slice bytes, struct buf *copy, struct fault *fault) {
    for (size_t offset = 0; offset < bytes.len; offset += BLOCK_BYTES) {
        struct slice input = slice_skip(bytes, offset);
        struct frame frame;
        if (frame_read(&input, &frame, &fault->why) != 0) {
            if (fault->why.code == ERR_VERSION) return fault_locate(fault, IDENTITY_FILE, offset);
        } else if (frame.kind == FRAME_IDENTITY) {
            buf_add_slice(copy, frame.whole);
            return 0;
        }
    }
    return fault_damage(fault, IDENTITY_FILE, 0, "both copies of the identity are damaged");
}

/* Mending writes only the blocks that differ, so that a crash cannot harm the good copy. */
static int compare(struct io *io, struct io_file *handle, struct slice found, bool mend,
                   struct identity_file *file, struct fault *fault) {
    struct buf expected = both_copies(buf_slice(&file->frame));
    int status = 0;
    for (size_t at = 0; status == 0 && at < expected.len; at++) {
        if (at < found.len && found.data[at] == expected.data[at]) continue;
        if (!file->flawed) file->flaw_offset = at;
        file->flawed = true;
        size_t block = at / BLOCK_BYTES * BLOCK_BYTES;
        struct slice good = {expected.data + block, BLOCK_BYTES};
        if (mend) status = io->file_write(io, handle, block, good, &fault->why);
        at = block + BLOCK_BYTES - 1;
    }
    buf_free(&expected);
    if (status == 0 && mend && file->flawed) status = file_flush(io, handle, fault);
    return status != 0 && fault->why.code != ERR_FULL ? -1 : 0;
}

int identity_file_read(struct io *io, bool mend, struct identity_file *file, struct fault *fault) {
    *file = (struct identity_file){0};
    struct io_file *handle;
    if (io->file_open(io, IDENTITY_FILE.text, false, &handle, &fault->why) != 0) return -1;
    struct buf found = {0};
    int status = file_read_start(io, handle, MAX_FILE_BYTES, &found, &file->bytes, &fault->why);
    if (status == 0) status = find_copy(buf_slice(&found), &file->frame, fault);
    if (status == 0) status = compare(io, handle, buf_slice(&found), mend, file, fault);
    io->file_close(io, handle);
    buf_free(&found);
    if (status != 0) buf_free(&file->frame);
    return status;
}

int identity_file_write(struct io *io, struct slice frame, struct fault *fault) {
    const char *temporary = "identity.tmp";
    struct io_file *handle;
    if (io->file_open(io, temporary, true, &handle, &fault->why) != 0) return -1;
    struct buf bytes = both_copies(frame);
    int status = io->file_truncate(io, handle, 0, &fault->why);
    if (status == 0) status = io->file_write(io, handle, 0, buf_slice(&bytes), &fault->why);
    if (status == 0) status = file_flush(io, handle, fault);
    io->file_close(io, handle);
    buf_free(&bytes);
    if (status == 0) status = io->file_rename(io, temporary, IDENTITY_FILE.text, &fault->why);
    return status == 0 ? files_flush_names(io, fault) : -1;
}

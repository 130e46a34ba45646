/* rebuild.c: see rebuild.h. */
#include "recovery/backup/rebuild.h"

#include "base/limits.h"
#include "base/pack.h"
#include "recovery/backup/layout.h"
#include "recovery/disk/kinds.h"
#include "recovery/state/aborted.h"

#include <inttypes.h>

enum section {
    SECTION_PREFACE,
    SECTION_IMAGE,
    SECTION_FILE,
    SECTION_MEMORY,
    SECTION_COUNT,
};

struct rebuild {
    enum section section;
    uint64_t left[SECTION_COUNT]; /* Bytes not yet taken from `input`. */
    struct buf input;

    uint64_t position, file_upto, upto;
    struct image_progress image;
    struct restore *restore;
    struct aborted aborted;
    struct buf log; /* It waits for its abort records. */
    struct segment *segment;
};

struct rebuild *rebuild_new(uint32_t segment, const struct hash_secret *secret) {
    struct rebuild *rebuild = NEW(struct rebuild);
    rebuild->left[SECTION_PREFACE] = LIMIT_VALUE_BYTES;
    rebuild->segment = segment_new(segment, secret);
    rebuild->restore = restore_begin(rebuild->segment);
    return rebuild;
}

void rebuild_free(struct rebuild *rebuild) {
    if (rebuild == NULL) return;
    restore_free(rebuild->restore);
    segment_free(rebuild->segment);
    aborted_free(&rebuild->aborted);
    buf_free(&rebuild->input);
    buf_free(&rebuild->log);
    free(rebuild);
}

static int take_preface(struct rebuild *rebuild, const struct frame *frame, struct err *err) {
    struct preface preface;
    if (!preface_decode(frame, &preface) || preface.segment != segment_index(rebuild->segment))
        return err_set(err, ERR_CORRUPT, "the preface is malformed");
    rebuild->left[SECTION_PREFACE] = 0;
    rebuild->left[SECTION_IMAGE] = preface.image_bytes;
    rebuild->left[SECTION_FILE] = preface.file_bytes;
    rebuild->left[SECTION_MEMORY] = preface.memory_bytes;
    rebuild->position = preface.image_position;
    rebuild->file_upto = preface.file_upto;
    rebuild->upto = preface.upto;
    rebuild->image.ended = preface.image_bytes == 0;
    for (struct unpacker in = unpacker_of(preface.left_out); unpack_more(&in);)
        aborted_add(&rebuild->aborted, unpack_txn_id(&in));
    return 0;
}

static int take_image_frame(struct rebuild *rebuild, const struct frame *frame, struct err *err) {
    if (image_take_frame(&rebuild->image, frame, err) != 0) return -1;
    const struct image_header *header = &rebuild->image.header;
    if (header->segment != segment_index(rebuild->segment) || header->upto.position != rebuild->position)
        return err_set(err, ERR_CORRUPT, "the header is that of another file");
    return frame->kind == FRAME_IMAGE_CHUNK ? restore_chunk(rebuild->restore, frame->body, err) : 0;
}

static int take_record(struct rebuild *rebuild, const struct frame *frame, struct err *err) {
    struct record record;
    if (record_decode(frame, &record, err) != 0) return -1;
    if (rebuild->log.len == 0 && record.id.position <= rebuild->position) return 0;
    if (record.id.position != rebuild->position + 1)
        return err_set(err, ERR_CORRUPT, "record %" PRIu64 " is missing", rebuild->position + 1);
    rebuild->position++;
    buf_add_slice(&rebuild->log, frame->whole);
    return 0;
}

/* Takes a frame, or bytes that do not count, off `*input`; or nothing, if more has to come first. */
static int take_some(struct rebuild *rebuild, struct slice *input, struct err *err) {
    uint64_t *left = &rebuild->left[rebuild->section];
    if (rebuild->section == SECTION_FILE && rebuild->position >= rebuild->file_upto) {
        uint64_t dead = min_u64(*left, input->len);
        *input = slice_skip(*input, dead);
        *left -= dead;
        return 0;
    }
    uint64_t bytes = frame_bytes(*input);
    if (bytes > *left) return err_set(err, ERR_CORRUPT, "a frame is cut short");
    if (bytes > input->len) return 0;
    struct frame frame;
    if (frame_read(input, &frame, err) != 0) return -1;
    *left -= bytes;
    if (rebuild->section == SECTION_PREFACE) return take_preface(rebuild, &frame, err);
    if (rebuild->section == SECTION_IMAGE) return take_image_frame(rebuild, &frame, err);
    return take_record(rebuild, &frame, err);
}

int rebuild_take(struct rebuild *rebuild, struct slice bytes, struct err *err) {
    buf_add_slice(&rebuild->input, bytes);
    struct slice rest = buf_slice(&rebuild->input);
    for (size_t before = SIZE_MAX; rest.len < before && !rebuild_complete(rebuild);) {
        before = rest.len;
        if (take_some(rebuild, &rest, err) != 0)
            return err_wrap(err, "its %s", rebuild->section <= SECTION_IMAGE ? "image" : "log");
        while (!rebuild_complete(rebuild) && rebuild->left[rebuild->section] == 0) rebuild->section++;
    }
    if (rest.len < rebuild->input.len) buf_drop_front(&rebuild->input, rebuild->input.len - rest.len);
    if (rebuild_complete(rebuild) && (rest.len > 0 || rebuild->position != rebuild->upto))
        return err_set(err, ERR_CORRUPT, "its log does not end at record %" PRIu64, rebuild->upto);
    return 0;
}

bool rebuild_complete(const struct rebuild *rebuild) {
    return rebuild->section == SECTION_COUNT;
}

uint64_t rebuild_position(const struct rebuild *rebuild) {
    return rebuild->position;
}

int rebuild_finish(struct rebuild *rebuild, struct segment **segment, struct err *err) {
    if (!rebuild->image.ended) return err_set(err, ERR_CORRUPT, "its image is incomplete");
    aborted_gather(&rebuild->aborted, buf_slice(&rebuild->log));
    if (restore_finish(rebuild->restore, aborted_has, &rebuild->aborted, err) != 0 ||
        aborted_replay_others(&rebuild->aborted, rebuild->segment, buf_slice(&rebuild->log), err) != 0) {
        return -1;
    }
    buf_free(&rebuild->log);
    *segment = rebuild->segment;
    return 0;
}

/* rig_copies.c: the rig's records, images and recoveries. */
#include "base/check.h"
#include "partition/op.h"
#include "tests/unit/recovery/keys.h"
#include "tests/unit/recovery/rig.h"

#include <inttypes.h>

#define PATIENCE_MS 10000
#define CHUNK_BYTES 100

static const char *const key_names[] = {"a", "b", "c", "d", "e", "f", "g"};

static struct buf redo_of(struct log_id id) {
    struct buf value = {0};
    buf_printf(&value, "%0*" PRIu64 "@%" PRIu64, (int)((id.position * 37 + id.epoch * 11) % 150), id.position,
               id.epoch);
    struct buf redo = {0};
    op_write(&redo, &(struct op){.kind = OP_PUT,
                                 .name = slice_of(key_names[id.position % COUNT_OF(key_names)]),
                                 .encoded = {VALUE_STRING, buf_slice(&value), NO_DEADLINE}});
    buf_free(&value);
    return redo;
}

void frame_add(struct buf *out, struct log_id id) {
    struct buf redo = redo_of(id);
    record_encode(out, &(struct record){.kind = RECORD_PREPARED, .id = id, .redo = buf_slice(&redo)});
    buf_free(&redo);
}

static struct buf frames_of(uint64_t epoch, uint64_t from, uint64_t to) {
    struct buf frames = {0};
    for (uint64_t position = from; position <= to; position++) frame_add(&frames, ID(epoch, position));
    return frames;
}

void rig_append(struct rig *rig, uint32_t segment, uint64_t epoch, uint64_t from, uint64_t to) {
    for (struct log_id id = {epoch, from}; id.position <= to; id.position++) {
        struct buf redo = redo_of(id);
        copy_append_own(rig->storage, segment,
                        &(struct record){.kind = RECORD_PREPARED, .id = id, .redo = buf_slice(&redo)});
        buf_free(&redo);
    }
}

enum copy_append_result rig_receive(struct rig *rig, uint32_t segment, struct log_id previous, uint64_t epoch,
                                    uint64_t to) {
    struct buf frames = frames_of(epoch, previous.position + 1, to);
    struct log_id last;
    enum copy_append_result result = copy_append(rig->storage, segment, previous, buf_slice(&frames), &last);
    if (result == COPY_APPENDED) cr_assert(log_id_equal(last, frames.len > 0 ? ID(epoch, to) : previous));
    buf_free(&frames);
    return result;
}

struct answer {
    struct rig *rig;
    bool came;
    struct buf *out;
    struct segment *segment;
};

static bool has_come(void *ctx) {
    const struct answer *answer = ctx;
    return answer->came;
}

static void take_bytes(void *ctx, struct slice bytes, const struct err *err) {
    struct answer *answer = ctx;
    answer->came = true;
    answer->rig->err = err != NULL ? *err : (struct err){0};
    if (err == NULL && answer->out != NULL) buf_add_slice(answer->out, bytes);
}

static void take_segment(void *ctx, struct segment *segment, const struct err *err) {
    struct answer *answer = ctx;
    answer->segment = segment;
    take_bytes(ctx, (struct slice){0}, err);
}

static enum err_code await_answer(struct answer *answer) {
    cr_assert(!answer->came, "no callback runs inside the call");
    cr_assert(world_run_until(answer->rig->world, has_come, answer, PATIENCE_MS));
    return answer->rig->err.code;
}

enum err_code rig_read_log(struct rig *rig, uint32_t segment, uint64_t after, uint64_t upto, size_t max_bytes,
                           struct buf *out) {
    struct answer answer = {.rig = rig, .out = out};
    copy_read_log(rig->storage, segment, after, upto, max_bytes, take_bytes, &answer);
    return await_answer(&answer);
}

enum err_code rig_read_image(struct rig *rig, uint32_t segment, uint64_t stamp, uint64_t offset,
                             size_t max_bytes, struct buf *out) {
    struct answer answer = {.rig = rig, .out = out};
    copy_read_image(rig->storage, segment, stamp, offset, max_bytes, take_bytes, &answer);
    return await_answer(&answer);
}

struct segment *rig_recover(struct rig *rig, uint32_t segment, struct log_id committed,
                            const struct txn_id *aborted, size_t aborted_count) {
    struct answer answer = {.rig = rig};
    struct recovery_request request = {.segment = segment,
                                       .committed = committed,
                                       .aborted = aborted,
                                       .aborted_count = aborted_count,
                                       .secret = &rig->secret,
                                       .urgent = true};
    copy_recover(rig->storage, &request, take_segment, &answer);
    await_answer(&answer);
    return answer.segment;
}

void rig_expect_records(struct rig *rig, uint32_t segment, uint64_t epoch, uint64_t from, uint64_t to) {
    struct buf expected = frames_of(epoch, from, to);
    struct buf found = {0};
    cr_assert_eq(rig_read_log(rig, segment, from - 1, to, SIZE_MAX, &found), ERR_NONE, "%s", rig->err.text);
    cr_assert(slice_equal(buf_slice(&found), buf_slice(&expected)),
              "records %" PRIu64 " to %" PRIu64 " differ", from, to);
    buf_free(&expected);
    buf_free(&found);
}

void rig_expect_last(const struct rig *rig, uint32_t segment, struct log_id last) {
    struct log_id found = copy_summary(rig->storage, segment)->last;
    cr_assert(log_id_equal(found, last), "the log ends at epoch %" PRIu64 ", position %" PRIu64, found.epoch,
              found.position);
}

void segment_apply(struct segment *segment, struct log_id id) {
    struct buf redo = redo_of(id);
    struct err err;
    cr_assert_eq(segment_replay(segment, buf_slice(&redo), &err), 0);
    buf_free(&redo);
}

static struct segment *segment_at(const struct rig *rig, uint32_t index, struct log_id upto) {
    struct segment *segment = segment_new(index, &rig->secret);
    for (uint64_t position = 1; position <= upto.position; position++)
        segment_apply(segment, ID(upto.epoch, position));
    return segment;
}

bool segments_agree(const struct rig *rig, struct segment *a, struct segment *b) {
    for (size_t i = 0; i < COUNT_OF(key_names); i++) {
        if (!slice_equal(key_get(a, &rig->secret, key_names[i]), key_get(b, &rig->secret, key_names[i])))
            return false;
    }
    return true;
}

void rig_expect_recovery(struct rig *rig, uint32_t segment, struct log_id committed) {
    struct segment *found = rig_recover(rig, segment, committed, NULL, 0);
    cr_assert_not_null(found, "%s", rig->err.text);
    struct segment *expected = segment_at(rig, segment, committed);
    cr_assert(segments_agree(rig, found, expected));
    segment_free(found);
    segment_free(expected);
}

void rig_draft_of(struct rig *rig, struct segment *source, struct log_id upto) {
    rig->draft = draft_begin(rig->storage, segment_index(source), upto, capture_begin(source));
    struct buf chunk = {0};
    for (bool more = true; more; chunk.len = 0) {
        more = capture_next(source, CHUNK_BYTES, &chunk);
        draft_add_chunk(rig->draft, buf_slice(&chunk));
    }
    buf_free(&chunk);
    draft_finish(rig->draft);
}

void rig_draft(struct rig *rig, uint32_t segment, struct log_id upto) {
    struct segment *source = segment_at(rig, segment, upto);
    rig_draft_of(rig, source, upto);
    segment_free(source);
}

static bool draft_rests(void *ctx) {
    const struct rig *rig = ctx;
    return draft_state(rig->draft) != DRAFT_SYNCING && draft_state(rig->draft) != DRAFT_PUBLISHING;
}

enum draft_state rig_await_draft(struct rig *rig) {
    cr_assert(world_run_until(rig->world, draft_rests, rig, PATIENCE_MS));
    return draft_state(rig->draft);
}

void rig_drop_draft(struct rig *rig) {
    draft_free(rig->draft);
    rig->draft = NULL;
}

void rig_publish(struct rig *rig) {
    cr_assert_eq(rig_await_draft(rig), DRAFT_DURABLE);
    draft_publish(rig->draft);
    cr_assert_eq(rig_await_draft(rig), DRAFT_PUBLISHED);
    rig_drop_draft(rig);
}

void rig_checkpoint(struct rig *rig, uint32_t segment, struct log_id upto) {
    rig_draft(rig, segment, upto);
    rig_publish(rig);
}

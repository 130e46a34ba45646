/* loading.c: the commands of commands.h that are transactions. Each names the run of its restore first. */
#include "base/limits.h"
#include "node/backup/commands.h"
#include "node/commands/keys_common.h"
#include "partition/pieces.h"

static bool is_natural(struct slice arg) {
    int64_t number;
    return arg_int64(arg, &number) && number >= 0;
}

static void add_step(struct call *call, const char *operation, uint32_t segment, struct slice pieces) {
    call_segment_step(call, STEP_RESTORE, segment, 3,
                      (struct slice[]){slice_of(operation), call->argv[2], pieces});
}

bool restore_plan_count(struct call *call) {
    if (!is_natural(call->argv[2])) return call_fail(call, ERROR_NOT_INTEGER);
    for (uint32_t i = 0; i < call_segment_count(call); i++) add_step(call, "restore.count", i, SLICE(""));
    return true;
}

void restore_step_count(struct step *step) {
    uint64_t keys[LIMIT_DATABASES] = {0}, expiring[LIMIT_DATABASES] = {0}, sum = 0;
    segment_add_counts(step->segment, keys, expiring);
    for (size_t db = 0; db < LIMIT_DATABASES; db++) sum += keys[db];
    reply_integer(step->result, (int64_t)sum);
}

bool restore_plan_clear(struct call *call) {
    int64_t segment;
    if (!is_natural(call->argv[2]) || !arg_int64(call->argv[3], &segment) || segment < 0 ||
        segment >= call_segment_count(call)) {
        return call_fail(call, ERROR_NOT_INTEGER);
    }
    add_step(call, "restore.clear", (uint32_t)segment, SLICE(""));
    return true;
}

void restore_step_clear(struct step *step) {
    for (uint8_t db = 0; db < LIMIT_DATABASES; db++) step_flush(step, db);
}

/* False if they are malformed. */
static bool sort_pieces(struct slice pieces, uint32_t segment_count, struct buf *by_segment) {
    for (struct unpacker in = unpacker_of(pieces); unpack_more(&in);) {
        struct slice from = in.rest;
        struct piece piece;
        if (!piece_read(&in, &piece)) return false;
        buf_add(&by_segment[key_segment(piece.name, segment_count)], from.data, from.len - in.rest.len);
    }
    return true;
}

bool restore_plan_load(struct call *call) {
    if (!is_natural(call->argv[2])) return call_fail(call, ERROR_NOT_INTEGER);
    /* One piece can be longer than one argument may be. */
    struct buf joined = {0};
    for (size_t i = 3; i < call->argc; i++) buf_add_slice(&joined, call->argv[i]);
    uint32_t segment_count = call_segment_count(call);
    struct buf *by_segment = mem_zalloc(segment_count * sizeof *by_segment);
    bool intact = sort_pieces(buf_slice(&joined), segment_count, by_segment);
    buf_free(&joined);
    for (uint32_t i = 0; i < segment_count; i++) {
        if (intact && by_segment[i].len > 0) add_step(call, "restore.load", i, buf_slice(&by_segment[i]));
        buf_free(&by_segment[i]);
    }
    free(by_segment);
    return intact || call_fail(call, "ERR these are not the keys of a backup");
}

void restore_step_load(struct step *step) {
    for (struct unpacker in = unpacker_of(step->argv[2]); unpack_more(&in);) {
        struct piece piece = {0};
        if (piece_read(&in, &piece) && step_put_piece(step, &piece)) continue;
        reply_errorf(step->result, "ERR the value of key '%.*s' is malformed or too large",
                     ARG_QUOTED(piece.name));
        return;
    }
}

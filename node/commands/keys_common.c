#include "node/commands/keys_common.h"

bool step_integer_arg(struct step *step, struct slice arg, int64_t *value) {
    if (arg_int64(arg, value)) return true;
    reply_error(step->result, ERROR_NOT_INTEGER);
    return false;
}

bool step_deadline_arg(struct step *step, struct slice arg, struct time_form form, int64_t least,
                       int64_t *deadline_ms) {
    int64_t time = 0;
    if (!step_integer_arg(step, arg, &time)) return false;
    if (time >= least && !__builtin_mul_overflow(time, form.unit_ms, &time) &&
        !__builtin_add_overflow(time, form.absolute ? 0 : step->now_ms, deadline_ms)) {
        return true;
    }
    char name[COMMAND_NAME_BYTES] = {0};
    for (size_t i = 0; i < step->argv[0].len && i + 1 < sizeof name; i++) {
        name[i] = ascii_lower(step->argv[0].data[i]);
    }
    reply_errorf(step->result, "ERR invalid expire time in '%s' command", name);
    return false;
}

void step_expire_at(struct step *step, int64_t deadline_ms) {
    if (deadline_ms <= step->now_ms || deadline_ms <= 0) {
        step_delete(step);
    } else {
        step_set_deadline(step, deadline_ms);
    }
}

void call_each_key(struct call *call, enum step_kind kind, struct slice operation, size_t stride) {
    struct slice argv[3] = {operation};
    ASSERT(stride < COUNT_OF(argv), "a key has at most one argument");
    for (size_t at = 1; at + stride <= call->argc; at += stride) {
        for (size_t i = 0; i < stride; i++) argv[1 + i] = call->argv[at + i];
        call_key_step(call, kind, 1 + stride, argv);
    }
}

void call_each_segment(struct call *call, enum step_kind kind, size_t argc, const struct slice *argv) {
    for (uint32_t segment = 0; segment < call_segment_count(call); segment++) {
        call_segment_step(call, kind, segment, argc, argv);
    }
}

bool reply_first_error(const struct call *call, struct buf *out) {
    for (uint32_t i = 0; i < call->step_count; i++) {
        if (!reply_is_error(call_result(call, i))) continue;
        buf_add_slice(out, call_result(call, i));
        return true;
    }
    return false;
}

void reply_sum_of_steps(const struct call *call, struct buf *out) {
    if (reply_first_error(call, out)) return;
    int64_t sum = 0;
    for (uint32_t i = 0; i < call->step_count; i++) sum += reply_read_integer(call_result(call, i));
    reply_integer(out, sum);
}

void reply_ok_after_steps(const struct call *call, struct buf *out) {
    if (!reply_first_error(call, out)) reply_ok(out);
}

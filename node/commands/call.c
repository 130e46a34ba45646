#include "node/commands/call.h"

#include "base/check.h"
#include "node/commands/command.h"
#include "node/resp/reply.h"

static void add_step(struct call *call, enum step_kind kind, uint32_t target, size_t argc,
                     const struct slice *argv) {
    struct step_spec spec = {
        .kind = kind, .db = call->db, .resp3 = call->resp3, .target = target, .argc = argc, .argv = argv};
    uint32_t step = txn_add_step(call->txn, &spec);
    if (call->step_count == 0) call->first_step = step;
    ASSERT(step == call->first_step + call->step_count, "a call's steps are consecutive");
    call->step_count++;
}

void call_key_step(struct call *call, enum step_kind kind, size_t argc, const struct slice *argv) {
    add_step(call, kind, 1, argc, argv);
}

void call_segment_step(struct call *call, enum step_kind kind, uint32_t segment, size_t argc,
                       const struct slice *argv) {
    add_step(call, kind == STEP_SURVEY && call->in_multi ? STEP_SEGMENT_READ : kind, segment, argc, argv);
}

uint32_t call_segment_count(const struct call *call) {
    return txn_segment_count(call->txn);
}

struct slice call_result(const struct call *call, uint32_t step) {
    ASSERT(step < call->step_count, "the call added this step");
    return txn_result(call->txn, call->first_step + step);
}

bool call_fail(struct call *call, const char *error) {
    call->error = error;
    return true;
}

void call_write_reply(const struct call *call, const struct command *command, struct buf *out) {
    if (call->error != NULL) {
        reply_error(out, call->error);
    } else if (command->reply != NULL) {
        command->reply(call, out);
    } else {
        buf_add_slice(out, call_result(call, 0));
    }
}

void call_whole_step(struct call *call, enum step_kind kind, uint32_t key) {
    add_step(call, kind, key, call->argc, call->argv);
}

#include "node/commands/zset/common.h"

bool step_get_zset(struct step *step, struct held_zset *zset) {
    bool present = false;
    if (!step_get_typed(step, VALUE_ZSET, &zset->value, &present)) return false;
    zset->count = zset_count(&zset->value);
    return true;
}

bool step_refuses(struct step *step, const char *error) {
    if (error != NULL) reply_error(step->result, error);
    return error != NULL;
}

void step_remove_span(struct step *step, const struct held_zset *zset, struct zset_span span) {
    if (span.count == 0) return;
    struct value_edit edit = zset_remove_ranks(span);
    if (span.count == zset->count) {
        step_delete(step);
    } else {
        step_edit(step, &edit);
    }
}

void pack_member(void *ctx, struct zset_member member) {
    zset_pack(ctx, member);
}

void call_store_members(struct call *call, struct slice encoded) {
    size_t count = 0;
    bool small = true;
    struct zset_member member;
    for (struct slice rest = encoded; zset_unpack(&rest, &member); count++) {
        small = small && count < ZSET_SMALL_MEMBERS && member.name.len <= ZSET_SMALL_NAME_BYTES;
    }
    struct buf compact = {0};
    for (struct slice rest = encoded; small && zset_unpack(&rest, &member);) {
        zset_pack(&compact, (struct zset_member){member.name, score_in_small_set(member.score)});
    }
    struct value value = {VALUE_ZSET, small ? buf_slice(&compact) : encoded, NO_DEADLINE};
    call_store_value(call, call->argv[1], &value);
    call->memo[0] = count;
    buf_free(&compact);
}

void reply_stored_count(const struct call *call, struct buf *out) {
    if (!reply_first_error(call, out)) reply_integer(out, (int64_t)call->memo[0]);
}

#include "node/commands/values.h"

#include "base/limits.h"
#include "base/pack.h"

_Static_assert(LIMIT_COLLECTION_BYTES / MIB == 512, "ERROR_COLLECTION_FULL states the limit");

/* A fetched value is this mark, which no error starts with, its type and deadline, and then its bytes. */
#define VALUE_MARK "+"

bool step_get_typed(struct step *step, enum value_type type, struct value *value, bool *present) {
    *value = (struct value){type, SLICE(""), NO_DEADLINE};
    *present = step_get(step, value);
    if (value->type == type) return true;
    reply_error(step->result, ERROR_WRONG_TYPE);
    return false;
}

bool step_has_room(struct step *step, const struct value *value, size_t first) {
    size_t weight = value_weight(value);
    for (size_t i = first; i < step->argc; i++) weight += items_weight(1, step->argv[i].len);
    if (weight <= LIMIT_COLLECTION_BYTES) return true;
    reply_error(step->result, ERROR_COLLECTION_FULL);
    return false;
}

void call_type_step(struct call *call, enum step_kind kind, struct slice key) {
    call_key_step(call, kind, 2, (struct slice[]){SLICE("type"), key});
}

static void pack_head(struct buf *out, const struct value *value) {
    pack_uint(out, value->type);
    pack_int(out, value->deadline_ms);
}

static bool unpack_head(struct unpacker *in, struct value *value) {
    value->type = unpack_below(in, VALUE_TYPE_COUNT);
    value->deadline_ms = unpack_int(in);
    return !in->failed;
}

void step_fetch_value(struct step *step) {
    struct value value;
    if (!step_get(step, &value)) return;
    buf_add_slice(step->result, SLICE(VALUE_MARK));
    pack_head(step->result, &value);
    step_get_encoded(step, step->result);
}

void call_fetch_value(struct call *call, enum step_kind kind, struct slice key) {
    call_key_step(call, kind, 2, (struct slice[]){SLICE("value.fetch"), key});
}

bool value_of_result(struct slice result, struct value *encoded) {
    if (result.len == 0 || reply_is_error(result)) return false;
    struct unpacker in = unpacker_of(slice_skip(result, strlen(VALUE_MARK)));
    if (!unpack_head(&in, encoded)) return false;
    encoded->bytes = in.rest;
    return true;
}

static void run_store(struct step *step) {
    struct unpacker in = unpacker_of(step->argv[2]);
    struct value encoded = {.bytes = step->argv[3]};
    if (!unpack_head(&in, &encoded)) {
        reply_error(step->result, "ERR the node that owns this key does not know the value's type");
    } else if (encoded.type != VALUE_STRING && encoded.bytes.len == 0) {
        step_delete(step);
        reply_ok(step->result);
    } else if (step_try_put(step, &encoded)) {
        reply_ok(step->result);
    } else {
        reply_error(step->result, ERROR_COLLECTION_FULL);
    }
}

void call_store_value(struct call *call, struct slice key, const struct value *encoded) {
    struct buf head = {0};
    pack_head(&head, encoded);
    struct slice argv[] = {SLICE("value.store"), key, buf_slice(&head), encoded->bytes};
    call_key_step(call, STEP_WRITE, COUNT_OF(argv), argv);
    buf_free(&head);
}

static const struct command rows[] = {
    {"value.fetch", 2, COMMAND_OPERATION, KEYS_FIRST, GROUP_GENERIC, .step = step_fetch_value},
    {"value.store", 4, COMMAND_OPERATION, KEYS_FIRST, GROUP_GENERIC, .step = run_store},
};

const struct command_family value_operations = COMMAND_FAMILY(rows);

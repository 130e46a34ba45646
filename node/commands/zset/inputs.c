#include "node/commands/zset/inputs.h"

#include "base/pack.h"
#include "node/commands/zset/common.h"
#include "partition/fields.h"
#include "partition/packed.h"

/* Up to this weight, sending members that may not be needed is cheaper than another round. */
#define GLANCE_WEIGHT_BYTES (8 * KIB)
#define SET_SCORE 1.0

/* A step's arguments are the key, the input's index and, for a probe, the names. Its result is this mark,
 * which no error starts with; the index, count and weight; whether members follow; and those. */
#define INPUT_MARK "+"

static bool step_get_input(struct step *step, struct value *value) {
    bool present = false;
    return (step_get(step, value) && value->type == VALUE_SET) ||
           step_get_typed(step, VALUE_ZSET, value, &present);
}

static size_t count_of(const struct value *value) {
    return value->type == VALUE_SET ? fields_count(value) : zset_count(value);
}

static void write_head(struct step *step, const struct value *value, bool fetched) {
    buf_add_slice(step->result, SLICE(INPUT_MARK));
    buf_add_slice(step->result, step->argv[2]);
    pack_uint(step->result, count_of(value));
    pack_uint(step->result, value_weight(value));
    pack_uint(step->result, fetched);
}

static void write_input(struct step *step, size_t most_weight) {
    struct value value;
    if (!step_get_input(step, &value)) return;
    bool fetched = value_weight(&value) <= most_weight;
    write_head(step, &value, fetched);
    if (fetched && value.type == VALUE_ZSET) {
        zset_visit(&value, (struct zset_span){.count = zset_count(&value)}, pack_member, step->result);
    } else if (fetched) {
        struct fields_walk walk = fields_walk(&value);
        for (struct field field; fields_next(&walk, &field);) {
            zset_pack(step->result, (struct zset_member){field.name, SET_SCORE});
        }
    }
}

static void run_glance(struct step *step) {
    write_input(step, GLANCE_WEIGHT_BYTES);
}

static void run_fetch(struct step *step) {
    write_input(step, SIZE_MAX);
}

static void run_probe(struct step *step) {
    struct value value;
    size_t count = 0;
    if (step_refuses(step, packed_check(step->argv[3], &count) ? NULL : ERROR_SYNTAX)) return;
    if (!step_get_input(step, &value)) return;
    write_head(step, &value, true);
    struct zset_member member = {.score = SET_SCORE};
    for (struct slice names = step->argv[3]; packed_next(&names, &member.name);) {
        bool found = value.type == VALUE_SET ? fields_find(&value, member.name, NULL)
                                             : zset_score(&value, member.name, &member.score);
        if (found) zset_pack(step->result, member);
    }
}

static void call_input(struct call *call, const char *operation, size_t index, struct slice key,
                       struct slice names) {
    struct buf packed_index = {0};
    pack_uint(&packed_index, index);
    struct slice argv[] = {slice_of(operation), key, buf_slice(&packed_index), names};
    call_key_step(call, STEP_READ, COUNT_OF(argv), argv);
    buf_free(&packed_index);
}

void call_glance_at_input(struct call *call, size_t index, struct slice key) {
    call_input(call, "zset.glance", index, key, SLICE(""));
}

void call_fetch_input(struct call *call, size_t index, struct slice key) {
    call_input(call, "zset.fetch", index, key, SLICE(""));
}

void call_probe_input(struct call *call, size_t index, struct slice key, struct slice names) {
    call_input(call, "zset.probe", index, key, names);
}

bool inputs_read(const struct call *call, uint32_t first, struct input *inputs, size_t count) {
    for (uint32_t step = first; step < call->step_count; step++) {
        struct slice result = call_result(call, step);
        if (result.len == 0 || reply_is_error(result)) return false;
        struct unpacker in = unpacker_of(slice_skip(result, strlen(INPUT_MARK)));
        struct input *input = &inputs[unpack_below(&in, (uint32_t)count)];
        input->count = unpack_uint(&in);
        input->weight = unpack_uint(&in);
        input->fetched = unpack_uint(&in) != 0;
        input->members = in.rest;
        if (in.failed) return false;
    }
    return true;
}

static const struct command rows[] = {
    {"zset.fetch", 4, COMMAND_OPERATION, KEYS_FIRST, GROUP_ZSET, .step = run_fetch},
    {"zset.glance", 4, COMMAND_OPERATION, KEYS_FIRST, GROUP_ZSET, .step = run_glance},
    {"zset.probe", 4, COMMAND_OPERATION, KEYS_FIRST, GROUP_ZSET, .step = run_probe},
};

const struct command_family zset_input_operations = COMMAND_FAMILY(rows);

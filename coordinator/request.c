#include "coordinator/request.h"

#include "base/limits.h"

void request_encode(struct buf *out, const struct request *request) {
    pack_uint(out, CHANNEL_REQUEST);
    pack_uint(out, request->number);
    pack_uint(out, request->age.time);
    pack_uint(out, request->age.origin);
    pack_uint(out, request->watcher);
    pack_uint(out, request->first_step);
    pack_uint(out, request->wait_ms);
    pack_uint(out, request->result_limit_bytes);
    pack_uint(out, request->idle_ms);
    pack_uint(out, request->first_step - request->rewind_to);
    pack_uint(out, request->end);
    pack_bytes(out, request->participants);
    pack_bytes(out, request->steps);
}

struct request request_decode(struct unpacker *in) {
    struct request request = {.number = unpack_uint(in)};
    request.age.time = unpack_uint(in);
    request.age.origin = unpack_uint(in);
    request.watcher = unpack_uint(in);
    request.first_step = unpack_uint(in);
    request.wait_ms = unpack_below(in, UINT32_MAX);
    request.result_limit_bytes = unpack_uint(in);
    request.idle_ms = unpack_below(in, UINT32_MAX);
    uint64_t rewound = unpack_uint(in);
    if (rewound > request.first_step) unpack_fail(in);
    request.rewind_to = request.first_step - rewound;
    request.end = unpack_below(in, END_KINDS);
    request.participants = unpack_bytes(in);
    request.steps = unpack_bytes(in);

    struct unpacker participants = unpacker_of(request.participants);
    for (size_t i = 0; i < LIMIT_MEMBERS && unpack_more(&participants); i++) unpack_uint(&participants);
    if (!unpack_done(&participants)) unpack_fail(in);
    return request;
}

void reply_encode(struct buf *out, const struct reply *reply) {
    pack_uint(out, CHANNEL_REPLY);
    pack_uint(out, reply->number);
    pack_uint(out, reply->status);
    pack_uint(out, reply->csn);
    pack_uint(out, reply->coming_bytes);
    pack_bytes(out, reply->body);
}

struct reply reply_decode(struct unpacker *in) {
    struct reply reply = {.number = unpack_uint(in)};
    reply.status = unpack_below(in, REPLY_STATUS_COUNT);
    reply.csn = unpack_uint(in);
    reply.coming_bytes = unpack_below(in, UINT32_MAX);
    reply.body = unpack_bytes(in);
    return reply;
}

void step_encode(struct buf *out, const struct step_spec *spec, uint32_t segment) {
    pack_uint(out, spec->kind);
    pack_uint(out, 2U * spec->db + spec->resp3);
    pack_uint(out, segment);
    if (step_on_key(spec->kind)) pack_uint(out, spec->target);
    pack_uint(out, spec->argc);
    for (size_t i = 0; i < spec->argc; i++) pack_bytes(out, spec->argv[i]);
}

bool steps_decode(struct slice steps, uint32_t segment_count, struct decoded_steps *decoded) {
    decoded->steps.count = decoded->args.count = 0;
    struct unpacker in = unpacker_of(steps);
    while (unpack_more(&in)) {
        struct decoded_step *step = VEC_PUSH(&decoded->steps);
        *step = (struct decoded_step){.kind = unpack_below(&in, STEP_KIND_COUNT),
                                      .first_arg = decoded->args.count};
        uint32_t db_and_protocol = unpack_below(&in, 2 * LIMIT_DATABASES);
        step->db = (uint8_t)(db_and_protocol / 2);
        step->resp3 = db_and_protocol % 2 != 0;
        step->segment = unpack_below(&in, segment_count);
        uint64_t key = step_on_key(step->kind) ? unpack_uint(&in) : 0;
        step->argc = unpack_count(&in);
        for (size_t i = 0; i < step->argc; i++) *VEC_PUSH(&decoded->args) = unpack_bytes(&in);
        if (key >= step->argc && step->kind != STEP_CHECKPOINT) return false;
        if (step_on_key(step->kind)) step->key = decoded->args.items[step->first_arg + key];
    }
    return !in.failed;
}

#include "tests/unit/coordinator/rig.h"

#include "coordinator/request.h"

static const struct request sample_request = {.number = UINT64_MAX,
                                              .age = {1ULL << 50, 2},
                                              .watcher = 300,
                                              .first_step = 4,
                                              .rewind_to = 3,
                                              .idle_ms = 30000,
                                              .wait_ms = 1500,
                                              .result_limit_bytes = 1ULL << 33,
                                              .end = END_PREPARE,
                                              .participants = {"\1\2", 2},
                                              .steps = {"steps", 5}};
static const struct reply sample_reply = {70000, REPLY_DAMAGED, 1ULL << 40, 5000000, {"a\0b", 3}};
static const struct slice arguments[] = {{"set", 3}, {"k\0y", 3}, {"", 0}};

static bool message_valid(struct slice bytes) {
    struct unpacker in = unpacker_of(bytes);
    (void)(unpack_uint(&in) == CHANNEL_REPLY ? reply_decode(&in).number : request_decode(&in).number);
    return unpack_done(&in);
}

static bool request_valid(struct request request) {
    struct buf bytes = {0};
    request_encode(&bytes, &request);
    bool valid = message_valid(buf_slice(&bytes));
    buf_free(&bytes);
    return valid;
}

static bool steps_valid(struct slice bytes) {
    struct decoded_steps decoded = {0};
    bool valid = steps_decode(bytes, SEGMENTS, &decoded);
    VEC_FREE(&decoded.steps);
    VEC_FREE(&decoded.args);
    return valid;
}

static bool step_valid(struct step_spec spec, uint32_t segment) {
    struct buf bytes = {0};
    spec.argv = arguments;
    step_encode(&bytes, &spec, segment);
    bool valid = steps_valid(buf_slice(&bytes));
    buf_free(&bytes);
    return valid;
}

static void expect_every_cut_refused(const struct buf *bytes, bool (*valid)(struct slice)) {
    for (size_t len = 1; len <= bytes->len; len++) {
        struct slice cut = exact_copy(bytes, len);
        cr_assert_eq(valid(cut), len == bytes->len, "%zu bytes", len);
        exact_free(cut);
    }
}

TestSuite(requests, .timeout = SUITE_TIMEOUT_SECONDS);

Test(requests, a_request_keeps_all_its_fields) {
    struct buf bytes = {0};
    request_encode(&bytes, &sample_request);
    struct unpacker in = unpacker_of(buf_slice(&bytes));
    cr_assert_eq(unpack_uint(&in), CHANNEL_REQUEST);
    struct request got = request_decode(&in), sent = sample_request;
    cr_assert(unpack_done(&in) && got.number == sent.number && got.watcher == sent.watcher);
    cr_assert(got.age.time == sent.age.time && got.age.origin == sent.age.origin);
    cr_assert(got.first_step == sent.first_step && got.wait_ms == sent.wait_ms);
    cr_assert(got.rewind_to == sent.rewind_to && got.idle_ms == sent.idle_ms);
    cr_assert(got.result_limit_bytes == sent.result_limit_bytes && got.end == sent.end);
    cr_assert(slice_equal(got.participants, sent.participants) && slice_equal(got.steps, sent.steps));
    buf_free(&bytes);
}

Test(requests, a_reply_keeps_all_its_fields) {
    struct buf bytes = {0};
    reply_encode(&bytes, &sample_reply);
    struct unpacker in = unpacker_of(buf_slice(&bytes));
    cr_assert_eq(unpack_uint(&in), CHANNEL_REPLY);
    struct reply got = reply_decode(&in);
    cr_assert(unpack_done(&in) && got.number == sample_reply.number && got.status == sample_reply.status);
    cr_assert(got.csn == sample_reply.csn && slice_equal(got.body, sample_reply.body));
    cr_assert_eq(got.coming_bytes, sample_reply.coming_bytes);
    buf_free(&bytes);
}

Test(requests, a_message_that_is_cut_short_is_refused) {
    struct buf request = {0}, reply = {0};
    request_encode(&request, &sample_request);
    reply_encode(&reply, &sample_reply);
    expect_every_cut_refused(&request, message_valid);
    expect_every_cut_refused(&reply, message_valid);
    buf_free(&request);
    buf_free(&reply);
}

Test(requests, an_unknown_end_or_status_or_an_endless_wait_is_refused) {
    cr_assert(request_valid((struct request){0}));
    cr_assert_not(request_valid((struct request){.end = END_KINDS}));
    cr_assert_not(request_valid((struct request){.wait_ms = UINT64_MAX}));
    struct buf bytes = {0};
    reply_encode(&bytes, &(struct reply){.status = REPLY_STATUS_COUNT});
    cr_assert_not(message_valid(buf_slice(&bytes)));
    buf_free(&bytes);
}

Test(requests, participants_are_numbers_and_no_more_than_there_can_be_members) {
    const char zeros[LIMIT_MEMBERS + 1] = {0};
    cr_assert(request_valid((struct request){.participants = {zeros, LIMIT_MEMBERS}}));
    cr_assert_not(request_valid((struct request){.participants = {zeros, sizeof zeros}}));
    cr_assert_not(request_valid((struct request){.participants = SLICE("\xcd\x01")}));
}

Test(requests, steps_of_every_kind_keep_their_fields_and_replace_what_was_decoded_before) {
    struct buf bytes = {0};
    for (enum step_kind kind = 0; kind < STEP_KIND_COUNT; kind++) {
        struct step_spec spec = {kind, (uint8_t)(15 - kind), kind % 2 != 0, kind % 3, 3, arguments};
        step_encode(&bytes, &spec, kind + 1);
    }
    struct decoded_steps decoded = {0};
    for (int i = 0; i < 2; i++) cr_assert(steps_decode(buf_slice(&bytes), SEGMENTS, &decoded));
    cr_assert_eq(decoded.steps.count, STEP_KIND_COUNT);
    for (enum step_kind kind = 0; kind < STEP_KIND_COUNT; kind++) {
        const struct decoded_step *step = &decoded.steps.items[kind];
        cr_assert(step->kind == kind && step->db == 15 - kind && step->resp3 == (kind % 2 != 0));
        cr_assert(step->segment == kind + 1 && step->argc == 3);
        if (step_on_key(kind)) cr_assert(slice_equal(step->key, arguments[kind % 3]));
        for (size_t i = 0; i < 3; i++) {
            cr_assert(slice_equal(decoded.args.items[step->first_arg + i], arguments[i]));
        }
    }
    VEC_FREE(&decoded.steps);
    VEC_FREE(&decoded.args);
    buf_free(&bytes);
}

Test(requests, a_step_that_is_cut_short_is_refused) {
    for (enum step_kind kind = 0; kind < STEP_KIND_COUNT; kind++) {
        struct buf bytes = {0};
        step_encode(&bytes, &(struct step_spec){.kind = kind, .target = 1, .argc = 3, .argv = arguments}, 1);
        expect_every_cut_refused(&bytes, steps_valid);
        buf_free(&bytes);
    }
}

Test(requests, a_step_with_a_kind_or_database_or_segment_or_key_out_of_range_is_refused) {
    cr_assert(step_valid((struct step_spec){.db = 15, .target = 2, .argc = 3}, SEGMENTS - 1));
    cr_assert_not(step_valid((struct step_spec){.kind = STEP_KIND_COUNT, .argc = 3}, 0));
    cr_assert_not(step_valid((struct step_spec){.db = LIMIT_DATABASES, .argc = 3}, 0));
    cr_assert_not(step_valid((struct step_spec){.argc = 3}, SEGMENTS));
    cr_assert_not(step_valid((struct step_spec){.target = 3, .argc = 3}, 0));
}

Test(requests, only_a_checkpoint_may_come_without_arguments) {
    for (enum step_kind kind = 0; kind < STEP_KIND_COUNT; kind++) {
        cr_assert_eq(step_valid((struct step_spec){.kind = kind}, 0), kind == STEP_CHECKPOINT);
    }
}

Test(requests, a_step_that_declares_more_arguments_than_it_has_bytes_is_refused) {
    struct buf bytes = {0};
    buf_add_slice(&bytes, RUN(STEP_READ, 0, 0, 0));
    pack_uint(&bytes, UINT64_MAX);
    cr_assert_not(steps_valid(buf_slice(&bytes)));
    buf_free(&bytes);
}

#include "tests/unit/coordinator/rig.h"

#include "replication/fetch_wire.h"

static const struct fetch_reply sample_reply = {UINT64_MAX, SEGMENTS - 1, FETCH_PIECE, {1, 200}, {3, 70000},
                                                5,          1ULL << 33,   {"a\0b", 3}};

static struct fetch_request full_request(void) {
    struct fetch_request request = {.number = UINT64_MAX,
                                    .segment = SEGMENTS - 1,
                                    .target = {2, 300},
                                    .for_piece = true,
                                    .end_count = FETCH_ENDS_MAX,
                                    .stamp = 70000,
                                    .offset = 1ULL << 33};
    for (size_t i = 0; i < FETCH_ENDS_MAX; i++) request.ends[i] = (struct log_id){i, 100 * i + 1};
    return request;
}

static bool request_valid(struct slice bytes) {
    return fetch_request_decode(bytes, SEGMENTS, &(struct fetch_request){0});
}

static bool reply_valid(struct slice bytes) {
    return fetch_reply_decode(bytes, SEGMENTS, &(struct fetch_reply){0});
}

static void expect_only_the_whole_valid(struct buf *bytes, bool (*valid)(struct slice)) {
    size_t whole = bytes->len;
    pack_uint(bytes, 0);
    for (size_t len = 0; len <= bytes->len; len++) {
        struct slice cut = exact_copy(bytes, len);
        cr_assert_eq(valid(cut), len == whole, "%zu bytes", len);
        exact_free(cut);
    }
}

TestSuite(fetch_wire, .timeout = SUITE_TIMEOUT_SECONDS);

Test(fetch_wire, a_request_keeps_all_its_fields) {
    struct fetch_request sent = full_request(), got;
    struct buf bytes = {0};
    fetch_request_encode(&bytes, &sent);
    cr_assert(fetch_request_decode(buf_slice(&bytes), SEGMENTS, &got));
    cr_assert(got.number == sent.number && got.segment == sent.segment && got.for_piece);
    cr_assert(log_id_equal(got.target, sent.target) && got.stamp == sent.stamp && got.offset == sent.offset);
    cr_assert_eq(got.end_count, FETCH_ENDS_MAX);
    cr_assert_arr_eq(got.ends, sent.ends, sizeof sent.ends);
    buf_free(&bytes);
}

Test(fetch_wire, a_reply_keeps_all_its_fields) {
    struct fetch_reply sent = sample_reply, got;
    struct buf bytes = {0};
    fetch_reply_encode(&bytes, &sent);
    cr_assert(fetch_reply_decode(buf_slice(&bytes), SEGMENTS, &got));
    cr_assert(got.number == sent.number && got.segment == sent.segment && got.kind == sent.kind);
    cr_assert(log_id_equal(got.previous, sent.previous) && log_id_equal(got.upto, sent.upto));
    cr_assert(got.stamp == sent.stamp && got.image_bytes == sent.image_bytes);
    cr_assert(slice_equal(got.bytes, sent.bytes));
    buf_free(&bytes);
}

Test(fetch_wire, a_message_that_is_cut_short_or_runs_on_is_refused) {
    struct fetch_request sent = full_request();
    struct buf request = {0}, reply = {0};
    fetch_request_encode(&request, &sent);
    fetch_reply_encode(&reply, &sample_reply);
    expect_only_the_whole_valid(&request, request_valid);
    expect_only_the_whole_valid(&reply, reply_valid);
    buf_free(&request);
    buf_free(&reply);
}

Test(fetch_wire, a_request_with_a_segment_or_flag_out_of_range_is_refused) {
    cr_assert(request_valid(RUN(1, SEGMENTS - 1, 0, 0, 1, 0, 0, 0)));
    cr_assert_not(request_valid(RUN(1, SEGMENTS, 0, 0, 1, 0, 0, 0)));
    cr_assert_not(request_valid(RUN(1, SEGMENTS - 1, 0, 0, 2, 0, 0, 0)));
}

Test(fetch_wire, a_request_with_too_many_ends_is_refused) {
    for (uint64_t ends = FETCH_ENDS_MAX; ends <= FETCH_ENDS_MAX + 1; ends++) {
        struct buf bytes = {0};
        buf_add_slice(&bytes, RUN(1, 0, 0, 0, 0, (char)ends));
        for (size_t i = 0; i < 2 * ends + 2; i++) pack_uint(&bytes, 1);
        cr_assert_eq(request_valid(buf_slice(&bytes)), ends == FETCH_ENDS_MAX);
        buf_free(&bytes);
    }
}

Test(fetch_wire, a_reply_with_a_segment_or_kind_out_of_range_is_refused) {
    const struct fetch_reply replies[] = {{.segment = SEGMENTS}, {.kind = FETCH_REPLY_KINDS}};
    for (size_t i = 0; i < 2; i++) {
        struct buf bytes = {0};
        fetch_reply_encode(&bytes, &replies[i]);
        cr_assert_not(reply_valid(buf_slice(&bytes)));
        buf_free(&bytes);
    }
}

#include "tests/unit/base/suite.h"

#include "base/frame.h"
#include "base/pack.h"

#include <endian.h>
#include <xxhash.h>

TestSuite(encoding, .timeout = SUITE_TIMEOUT_SECONDS);

Test(encoding, numbers_of_every_width_come_back) {
    struct buf out = {0};
    for (unsigned bit = 0; bit < 64; bit++) {
        uint64_t edge = 1ULL << bit;
        int64_t below = (int64_t)(edge - 1);
        buf_clear(&out);
        pack_uint(&out, edge);
        pack_uint(&out, edge - 1);
        pack_int(&out, below);
        pack_int(&out, -below);
        pack_int(&out, -below - 1);
        struct unpacker in = unpacker_of(buf_slice(&out));
        cr_assert(unpack_uint(&in) == edge && unpack_uint(&in) == edge - 1, "bit %u", bit);
        cr_assert(unpack_int(&in) == below && unpack_int(&in) == -below, "bit %u", bit);
        cr_assert(unpack_int(&in) == -below - 1 && unpack_done(&in), "bit %u", bit);
    }
    buf_free(&out);
}

Test(encoding, byte_strings_of_every_width_come_back) {
    static const size_t lengths[] = {0, 1, 255, 256, 65535, 65536};
    char *bytes = memset(mem_alloc(65536), 'x', 65536);
    struct buf out = {0};
    for (size_t i = 0; i < COUNT_OF(lengths); i++) pack_bytes(&out, (struct slice){bytes, lengths[i]});
    struct unpacker in = unpacker_of(buf_slice(&out));
    for (size_t i = 0; i < COUNT_OF(lengths); i++)
        cr_assert(slice_equal(unpack_bytes(&in), (struct slice){bytes, lengths[i]}));
    cr_assert(unpack_done(&in));
    buf_free(&out);
    free(bytes);
}

Test(encoding, values_cut_anywhere_fail_and_stay_failed) {
    struct buf out = {0};
    pack_log_id(&out, (struct log_id){UINT64_MAX, 300});
    pack_int(&out, -70000);
    pack_bytes(&out, SLICE("value"));
    for (size_t len = 0; len <= out.len; len++) {
        struct unpacker in = unpacker_of((struct slice){out.data, len});
        unpack_log_id(&in);
        unpack_int(&in);
        unpack_bytes(&in);
        cr_assert_eq(unpack_done(&in), len == out.len, "cut at %zu", len);
    }
    buf_free(&out);
}

Test(encoding, a_count_beyond_the_input_fails) {
    struct unpacker in = unpacker_of(SLICE("\x03\x01\x01"));
    cr_assert(unpack_count(&in) == 0 && in.failed);
}

Test(encoding, a_number_beyond_its_range_fails) {
    struct unpacker in = unpacker_of(SLICE("\x02"));
    cr_assert(!unpack_bool(&in) && in.failed);
    in = unpacker_of(SLICE("\xcf\x80\0\0\0\0\0\0\0"));
    cr_assert(unpack_int(&in) == 0 && in.failed);
}

Test(encoding, text_that_is_too_long_or_holds_a_nul_fails) {
    const struct slice cases[] = {SLICE("\xc4\x04wxyz"), SLICE("\xc4\x02x\0")};
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct unpacker in = unpacker_of(cases[i]);
        char text[4];
        unpack_text(&in, text, sizeof text);
        cr_assert(in.failed && text[0] == 0, "case %zu", i);
    }
}

static void add_frame(struct buf *out, uint8_t kind, const char *body) {
    size_t start = frame_begin(out);
    buf_add_slice(out, slice_of(body));
    frame_end(out, start, kind);
}

Test(encoding, frames_come_back_in_order) {
    struct buf out = {0};
    add_frame(&out, 7, "first");
    add_frame(&out, 200, "");
    struct slice input = buf_slice(&out);
    struct frame frame;
    struct err err;
    cr_assert(frame_read(&input, &frame, &err) == 0 && frame.kind == 7);
    expect_text(frame.body, "first");
    cr_assert(frame_read(&input, &frame, &err) == 0 && frame.kind == 200);
    cr_assert(frame.body.len == 0 && input.len == 0);
    buf_free(&out);
}

Test(encoding, any_flipped_bit_or_cut_in_a_frame_is_found) {
    struct buf out = {0};
    add_frame(&out, 1, "some body");
    struct frame frame;
    struct err err;
    for (size_t bit = 0; bit < out.len * 8; bit++) {
        struct slice cut = {out.data, bit / 8};
        expect_error(frame_read(&cut, &frame, &err), &err, ERR_CORRUPT, "cut short");
        struct slice input = buf_slice(&out);
        ((uint8_t *)out.data)[bit / 8] ^= (uint8_t)(1U << bit % 8);
        expect_error(frame_read(&input, &frame, &err), &err, ERR_CORRUPT, "");
        cr_assert_eq(input.len, out.len);
        ((uint8_t *)out.data)[bit / 8] ^= (uint8_t)(1U << bit % 8);
    }
    buf_free(&out);
}

Test(encoding, an_intact_frame_of_a_later_version_is_not_called_damage) {
    struct buf out = {0};
    add_frame(&out, 1, "body");
    out.data[12] = FRAME_VERSION + 1;
    memcpy(out.data, &(uint64_t){htole64(XXH3_64bits(out.data + 8, out.len - 8))}, 8);
    struct slice input = buf_slice(&out);
    struct frame frame;
    struct err err;
    expect_error(frame_read(&input, &frame, &err), &err, ERR_VERSION, "format version");
    buf_free(&out);
}

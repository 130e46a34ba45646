/* Cutting bytes into requests. */
#include "base/check.h"
#include "base/limits.h"
#include "node/resp/reader.h"

#include <criterion/criterion.h>

TestSuite(reader, .timeout = 120);

/* Appends the requests at hand as "[get][a];", or the error, and says whether it was an error. */
static bool show_requests(struct reader *reader, struct buf *shown) {
    struct request request;
    enum read_result result;
    while ((result = reader_next(reader, &request)) == READ_REQUEST) {
        for (size_t i = 0; i < request.argc; i++) {
            buf_add_slice(shown, SLICE("["));
            buf_add_slice(shown, reader_argv(reader, request)[i]);
            buf_add_slice(shown, SLICE("]"));
        }
        buf_add_slice(shown, SLICE(";"));
    }
    if (result == READ_ERROR) buf_add_slice(shown, slice_of(reader->error));
    return result == READ_ERROR;
}

static struct buf parse_in_pieces(struct slice input, size_t piece_bytes) {
    struct reader reader = {0};
    struct buf shown = {0};
    for (size_t at = 0; at < input.len; at += piece_bytes) {
        reader_feed(&reader, (struct slice){input.data + at, min_u64(piece_bytes, input.len - at)});
        if (show_requests(&reader, &shown)) break;
        reader_release(&reader, NULL);
    }
    reader_free(&reader);
    return shown;
}

static void expect_parsed(struct slice input, struct slice expected) {
    static const size_t pieces[] = {1, 2, 3, 7, 4096, 64 * MIB};
    for (size_t i = 0; i < COUNT_OF(pieces); i++) {
        struct buf shown = parse_in_pieces(input, pieces[i]);
        cr_assert(slice_equal(buf_slice(&shown), expected), "in pieces of %zu: got %.*s, expected %.*s",
                  pieces[i], (int)min_u64(shown.len, 200), shown.data, (int)min_u64(expected.len, 200),
                  expected.data);
        buf_free(&shown);
    }
}

#define EXPECT(input, expected) expect_parsed(SLICE(input), SLICE(expected))
#define EXPECT_ERROR(input, error) EXPECT(input, "ERR Protocol error: " error)

static struct buf padded(const char *before, size_t bytes, const char *after) {
    struct buf text = {0};
    buf_add_slice(&text, slice_of(before));
    memset(buf_reserve(&text, bytes), '1', bytes);
    text.len += bytes;
    buf_add_slice(&text, slice_of(after));
    return text;
}

Test(reader, arguments_may_be_empty_or_hold_any_bytes) {
    EXPECT("*3\r\n$3\r\nset\r\n$0\r\n\r\n$5\r\n\r\n\0*$\r\n", "[set][][\r\n\0*$];");
}

Test(reader, arrays_and_inline_commands_mix) {
    EXPECT("ping\r\n*1\r\n$4\r\nping\r\n  get \t a\n", "[ping];[ping];[get][a];");
}

Test(reader, empty_lines_and_arrays_are_requests_without_arguments) {
    EXPECT("\r\n\n*0\r\n*-1\r\nping\n", ";;;;[ping];");
}

Test(reader, inline_words_may_be_quoted_and_escaped) {
    EXPECT("set \"a b\" '' 'it\\'s\\n' \"\\x41\\x0z\\n\\\"\" c\"d e\"\r\n",
           "[set][a b][][it's\\n][Ax0z\n\"][cd e];");
}

Test(reader, a_quote_must_close_and_end_its_word) {
    EXPECT_ERROR("get \"a\n", "unbalanced quotes in request");
    EXPECT_ERROR("get 'a'b\n", "unbalanced quotes in request");
    EXPECT_ERROR("get \"a\\\n", "unbalanced quotes in request");
}

Test(reader, a_malformed_length_is_an_error) {
    EXPECT_ERROR("*x\r\n", "invalid multibulk length");
    EXPECT_ERROR("*\r\n", "invalid multibulk length");
    EXPECT_ERROR("*01\r\n", "invalid multibulk length");
    EXPECT_ERROR("*2147483648\r\n", "invalid multibulk length");
    EXPECT_ERROR("*1\r\n$-1\r\n", "invalid bulk length");
    EXPECT_ERROR("*1\r\n$18446744073709551617\r\n", "invalid bulk length");
    EXPECT_ERROR("*1\r\n+a\r\n", "expected '$', got '+'");
}

Test(reader, an_argument_past_the_limit_is_refused_on_its_length_alone) {
    EXPECT("*1\r\n$67108864\r\n", "");
    EXPECT_ERROR("*1\r\n$67108865\r\n", "invalid bulk length: an argument may have 64 MiB at most");
}

Test(reader, a_request_past_the_limit_is_refused_before_it_has_all_arrived) {
    struct buf input = padded("*2\r\n$67108864\r\n", LIMIT_VALUE_BYTES, "\r\n$67108864\r\n");
    struct buf shown = parse_in_pieces(buf_slice(&input), MIB);
    cr_assert(slice_equal(buf_slice(&shown),
                          SLICE("ERR Protocol error: too big request: a command may have 128 MiB at most")));
    buf_free(&input);
    buf_free(&shown);
}

Test(reader, an_inline_line_may_reach_the_limit) {
    struct buf input = padded("", LIMIT_INLINE_BYTES, "\n");
    struct buf expected = padded("[", LIMIT_INLINE_BYTES, "];");
    expect_parsed(buf_slice(&input), buf_slice(&expected));
    buf_free(&input);
    buf_free(&expected);
}

Test(reader, a_line_without_end_is_refused_at_the_limit) {
    static const char *const cases[][2] = {
        {"", "ERR Protocol error: too big inline request"},
        {"*", "ERR Protocol error: too big mbulk count string"},
        {"*1\r\n$", "ERR Protocol error: too big bulk count string"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct buf input = padded(cases[i][0], LIMIT_INLINE_BYTES + 1, "");
        expect_parsed(buf_slice(&input), slice_of(cases[i][1]));
        buf_free(&input);
    }
}

Test(reader, no_memory_is_reserved_on_a_declared_length) {
    struct reader reader = {0};
    struct request request;
    reader_feed(&reader, SLICE("*2147483647\r\n$1\r\na\r\n$60000000\r\nabc"));
    cr_assert_eq(reader_next(&reader, &request), READ_MORE);
    cr_assert_lt(reader.input.capacity + reader.args.capacity * sizeof(struct slice), 4 * KIB);
    reader_free(&reader);
}

Test(reader, a_kept_request_survives_while_the_input_grows_and_moves) {
    struct reader reader = {0};
    struct request request;
    struct request kept;
    for (int i = 0; i < 50; i++) reader_feed(&reader, SLICE("echo dropped\n"));
    reader_feed(&reader, SLICE("get kept\n"));
    while (reader_next(&reader, &request) == READ_REQUEST) kept = request;
    for (int i = 0; i < 1000; i++) {
        reader_release(&reader, &kept);
        reader_feed(&reader, SLICE("echo later\n"));
        cr_assert_eq(reader_next(&reader, &request), READ_REQUEST);
        cr_assert(slice_equal(reader_argv(&reader, kept)[1], SLICE("kept")));
    }
    reader_free(&reader);
}

static uint32_t next_random(uint64_t *state) {
    *state = *state * 6364136223846793005U + 1442695040888963407U;
    return (uint32_t)(*state >> 33);
}

Test(reader, garbled_input_reads_the_same_however_it_is_cut) {
    static const char *const parts[] = {
        "*1\r\n", "*2\r\n", "$1\r\na\r\n", "$0\r\n\r\n", "$2\r\n", "\r\n", "\n", "\r", "*",   "$",
        "-",      "0",      "7",           "a",          " ",      "\"",   "'",  "\\", "\\x4"};
    for (uint64_t seed = 0; seed < 5000; seed++) {
        uint64_t state = seed;
        struct buf input = {0};
        for (int i = 0; i < 20; i++) {
            buf_add_slice(&input, slice_of(parts[next_random(&state) % COUNT_OF(parts)]));
        }
        struct buf whole = parse_in_pieces(buf_slice(&input), input.len);
        struct buf cut = parse_in_pieces(buf_slice(&input), 1 + seed % 5);
        if (!slice_equal(buf_slice(&whole), buf_slice(&cut))) cr_assert_fail("seed %u", (unsigned)seed);
        buf_free(&input);
        buf_free(&whole);
        buf_free(&cut);
    }
}

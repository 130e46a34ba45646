#include "tests/unit/base/suite.h"

#include "base/json.h"
#include "base/log.h"
#include "base/real/address.h"

TestSuite(text, .timeout = SUITE_TIMEOUT_SECONDS);

Test(text, an_error_gains_context_and_keeps_its_code) {
    struct err err;
    err_fill(&err, ERR_CORRUPT, "at byte %d", 7);
    expect_error(err_wrap(&err, "file \"%s\"", "a"), &err, ERR_CORRUPT, "file \"a\": at byte 7");
}

Test(text, an_overlong_error_is_cut) {
    struct err err;
    err_fill(&err, ERR_IO, "%01000d", 1);
    err_prefix(&err, "%0300d", 2);
    cr_assert_eq(strlen(err.text), sizeof err.text - 1);
}

Test(text, json_escapes_quotes_and_all_but_printable_ascii) {
    struct buf out = {0};
    json_quote(&out, SLICE("a\"\\\n\0\xff"));
    expect_text(buf_slice(&out), "\"a\\\"\\\\\\u000a\\u0000\\u00ff\"");
    buf_free(&out);
}

struct listening_io {
    struct io io;
    struct buf lines;
};

static void keep_line(struct io *io, enum log_level level, const char *line) {
    (void)level;
    buf_printf(&CONTAINER_OF(io, struct listening_io, io)->lines, "%s", line);
}

Test(text, outside_text_cannot_forge_a_log_line) {
    struct listening_io log = {.io.log = keep_line};
    log_info(&log.io, "name %s", "x\nerror: \x1b[0m");
    expect_text(buf_slice(&log.lines), "name x\\x0aerror: \\x1b[0m");
    buf_free(&log.lines);
}

Test(text, a_long_line_of_control_characters_is_escaped_to_its_end) {
    struct listening_io log = {.io.log = keep_line};
    char text[5000] = {0};
    memset(text, '\n', sizeof text - 1);
    log_info(&log.io, "%s", text);
    cr_assert_eq(strspn(log.lines.data, "\\x0a"), log.lines.len);
    cr_assert_eq(log.lines.len % 4, 0);
    buf_free(&log.lines);
}

Test(text, an_address_splits_into_host_and_port) {
    struct address address;
    struct err err;
    cr_assert_eq(address_parse("n1:7000", &address, &err), 0);
    cr_assert_str_eq(address.host, "n1");
    cr_assert_str_eq(address.port, "7000");
    cr_assert_eq(address_parse("[::1]:65535", &address, &err), 0);
    cr_assert_str_eq(address.host, "::1");
}

Test(text, a_malformed_address_is_refused_with_the_reason) {
    static const char *const cases[][2] = {
        {"", "HOST:PORT"},      {"n1", "HOST:PORT"},    {":1", "HOST:PORT"}, {"::1:7", "HOST:PORT"},
        {"[]:1", "HOST:PORT"},  {"a/b:1", "HOST:PORT"}, {"n1:", "a port"},   {"n1:0", "a port"},
        {"n1:65536", "a port"}, {"n1:-1", "a port"},    {"n1:7x", "a port"}, {"n1:0000007", "a port"}};
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct address address;
        struct err err;
        expect_error(address_parse(cases[i][0], &address, &err), &err, ERR_INVALID, cases[i][1]);
    }
}

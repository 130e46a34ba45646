/* test_reply.c: reading replies, and sorting errors. */
#include "base/check.h"
#include "loadgen/failure.h"
#include "loadgen/reply.h"

#include <criterion/criterion.h>

TestSuite(reply, .timeout = 120);

Test(reply, a_reply_cut_anywhere_is_incomplete) {
    struct slice whole = SLICE("*4\r\n$4\r\na\r\nb\r\n:-7\r\n*1\r\n$-1\r\n+OK\r\n");
    struct reply reply;
    for (size_t len = 0; len < whole.len; len++) {
        struct slice part = {whole.data, len};
        cr_assert_eq(reply_read(&part, &reply), REPLY_INCOMPLETE, "at %zu", len);
        cr_assert_eq(part.len, len);
    }
    cr_assert_eq(reply_read(&whole, &reply), REPLY_READ);
    cr_assert(whole.len == 0 && reply.type == REPLY_ARRAY && reply.number == 4);
}

Test(reply, what_is_no_reply_is_malformed) {
    const char *const texts[] = {"\r\n",
                                 "+OK\n",
                                 "HTTP/1.1 400\r\n",
                                 ":\r\n",
                                 "$-2\r\n",
                                 "$1\r\nab\r\n",
                                 ":9223372036854775808\r\n",
                                 "*1\r\n*1\r\n*1\r\n*1\r\n*1\r\n*1\r\n*1\r\n*1\r\n*1\r\n"};
    for (size_t i = 0; i < COUNT_OF(texts); i++) {
        struct slice text = slice_of(texts[i]);
        cr_assert_eq(reply_read(&text, &(struct reply){0}), REPLY_MALFORMED, "%s", texts[i]);
    }
}

Test(reply, only_an_error_known_to_be_harmless_counts_as_having_no_effect) {
    cr_assert(failure_of_reply(SLICE("ERR unavailable: no leader")).no_effect);
    cr_assert_not(failure_of_reply(SLICE("ERR outcome unknown: no answer")).no_effect);
    cr_assert_not(failure_of_reply(SLICE("PROXY upstream went away")).no_effect);
}

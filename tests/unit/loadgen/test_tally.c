/* test_tally.c: the bank's check, on three accounts. */
#include "loadgen/tally.h"

#include <criterion/criterion.h>

TestSuite(tally, .timeout = 120);

/* Whether these balances pass, after a transfer of 10 from the first account to the second. */
static bool passes(bool certain, bool final, const int balances[3]) {
    struct plan plan = {.workload = workload_named("bank"), .prefix = "", .keys = 3, .checks = true};
    struct request_parts parts;
    struct tally tally;
    request_parts_init(&parts, &plan);
    tally_init(&tally, &parts);
    tally_enter(&tally, &(struct op){OP_TRANSFER, .key = 1, .payer = 0, .amount = 10}, certain);
    struct buf text = {0};
    for (int i = 0; i < 3; i++) buf_printf(&text, "$4\r\n%04d\r\n", balances[i]);
    tally_audit(&tally, &(struct reply){REPLY_ARRAY, 3, buf_slice(&text)}, final);
    bool passed = tally.fault.len == 0;
    buf_free(&text);
    tally_free(&tally);
    request_parts_free(&parts);
    return passed;
}

Test(tally, an_acknowledged_transfer_must_be_there_once) {
    cr_assert(passes(true, true, (int[]){990, 1010, 1000}));
    cr_assert_not(passes(true, true, (int[]){1000, 1000, 1000}));
    cr_assert_not(passes(true, true, (int[]){980, 1020, 1000}));
}

Test(tally, a_transfer_in_doubt_may_be_whole_or_absent_but_not_half) {
    cr_assert(passes(false, true, (int[]){990, 1010, 1000}));
    cr_assert(passes(false, true, (int[]){1000, 1000, 1000}));
    cr_assert_not(passes(false, true, (int[]){990, 1000, 1000}));
}

Test(tally, during_the_run_only_the_total_is_judged) {
    cr_assert(passes(true, false, (int[]){990, 1005, 1005}));
    cr_assert_not(passes(true, false, (int[]){990, 1010, 1001}));
}

/* test_examples.c: two worked examples of the literature, with the answers that it gives. Where an example
 * lets a page reach the disk, Redoubt takes a checkpoint of that key's segment. */
#include "tests/unit/textbook/twins.h"

TestSuite(examples, .timeout = TWINS_TIMEOUT_SECONDS);

enum {
    A,
    B,
    C,
    D,
    E,
    F
};

/* The texts of the keys from A on, with "-" for an absent one. twins_restart() has compared the oracle's. */
static void expect_keys(const struct twins *twins, size_t count, const char *wanted) {
    struct buf found = {0};
    for (size_t key = 0; key < count; key++) {
        struct content content = twins_get(twins, key);
        buf_printf(&found, "%s%s", key > 0 ? " " : "", content.text[0] != '\0' ? content.text : "-");
    }
    cr_assert_str_eq(found.data, wanted, "the keys are %s, and not %s", found.data, wanted);
    buf_free(&found);
}

enum bank_crash {
    AFTER_WRITING_B,
    AFTER_WRITING_C,
    AFTER_THE_LAST_COMMIT,
};

/* From Silberschatz, Korth and Sudarshan, Database System Concepts: a transfer of 50 from A to B, and then a
 * withdrawal of 100 from C. */
static void run_bank(struct twins *twins, enum bank_crash crash) {
    enum {
        OPENING = 1,
        TRANSFER,
        WITHDRAWAL
    };
    twins_set(twins, OPENING, A, "1000");
    twins_set(twins, OPENING, B, "2000");
    twins_set(twins, OPENING, C, "700");
    twins_commit(twins, OPENING);
    twins_set(twins, TRANSFER, A, "950");
    twins_set(twins, TRANSFER, B, "2050");
    if (crash == AFTER_WRITING_B) return;
    twins_commit(twins, TRANSFER);
    twins_set(twins, WITHDRAWAL, C, "600");
    if (crash == AFTER_WRITING_C) return;
    twins_commit(twins, WITHDRAWAL);
}

/* With each set of the accounts on disk at the crash. */
static void expect_bank(enum bank_crash crash, const char *balances) {
    for (unsigned on_disk = 0; on_disk < 1U << TWINS_SEGMENTS; on_disk++) {
        struct twins *twins = twins_new(on_disk);
        run_bank(twins, crash);
        for (uint32_t i = 0; i < TWINS_SEGMENTS; i++) {
            if ((on_disk >> i & 1) != 0) twins_checkpoint(twins, i);
        }
        machine_crash(twins->machine, CRASH_POWER);
        cr_assert(twins_restart(twins));
        expect_keys(twins, 3, balances);
        twins_free(twins);
    }
}

Test(examples, a_crash_inside_the_transfer_leaves_the_bank_at_1000_2000_700) {
    expect_bank(AFTER_WRITING_B, "1000 2000 700");
}

Test(examples, a_crash_inside_the_withdrawal_leaves_the_bank_at_950_2050_700) {
    expect_bank(AFTER_WRITING_C, "950 2050 700");
}

Test(examples, a_crash_after_both_commits_leaves_the_bank_at_950_2050_600) {
    expect_bank(AFTER_THE_LAST_COMMIT, "950 2050 600");
}

/* From Weikum and Vossen, Transactional Information Systems. A write stores its number in their history.
 * Transactions 2 and 5 are the losers, and 5 has overwritten what 1 and 3 committed. */
static struct twins *crash_five_transactions(uint64_t seed, bool losers_prepared) {
    struct twins *twins = twins_new(seed);
    twins_set(twins, 1, A, "3");
    twins_set(twins, 3, B, "6");
    twins_set(twins, 2, C, "7");
    twins_set(twins, 1, D, "8");
    twins_commit(twins, 1);
    twins_checkpoint(twins, D % TWINS_SEGMENTS);
    twins_set(twins, 3, D, "11");
    twins_set(twins, 5, A, "13");
    twins_commit(twins, 3);
    twins_checkpoint(twins, D % TWINS_SEGMENTS);
    twins_set(twins, 4, D, "16");
    twins_set(twins, 2, E, "17");
    twins_set(twins, 5, B, "18");
    if (losers_prepared) {
        twins_prepare(twins, 2);
        twins_report(twins, 0);
    }
    twins_checkpoint(twins, B % TWINS_SEGMENTS);
    twins_commit(twins, 4);
    twins_set(twins, 5, F, "21");
    if (losers_prepared) twins_prepare(twins, 5);
    machine_crash(twins->machine, CRASH_POWER);
    return twins;
}

#define WINNERS_WRITES "3 6 - 16 - -"

/* The second crash comes at each of the first restart's changes to the disk in turn. */
static void crash_during_restart(bool losers_prepared) {
    uint64_t nth = 0;
    for (bool crashed = true; crashed;) {
        struct twins *twins = crash_five_transactions(1, losers_prepared);
        machine_crash_at(twins->machine, ++nth, CRASH_POWER);
        crashed = !twins_restart(twins);
        machine_crash_at(twins->machine, 0, CRASH_POWER);
        machine_crash(twins->machine, CRASH_POWER);
        cr_assert(twins_restart(twins));
        expect_keys(twins, 6, WINNERS_WRITES);
        twins_free(twins);
    }
    cr_assert_gt(nth, 2);
}

Test(examples, of_five_transactions_only_the_three_winners_survive) {
    struct twins *twins = crash_five_transactions(1, false);
    cr_assert(twins_restart(twins));
    expect_keys(twins, 6, WINNERS_WRITES);
    twins_free(twins);
}

Test(examples, a_second_crash_during_the_restart_of_the_five_changes_nothing) {
    crash_during_restart(false);
}

Test(examples, a_second_crash_changes_nothing_where_the_losers_had_prepared) {
    crash_during_restart(true);
}

/* test_histories.c: random histories, each run once for every crash point in it. A history goes on after its
 * crash, and ends in another, so what a recovery leaves on disk is recovered from too. */
#include "tests/unit/textbook/twins.h"
#include "tests/world/dice.h"

#include <inttypes.h>

#define STEPS 70
#define AT_ONCE 4 /* Transactions. */

TestSuite(histories, .timeout = TWINS_TIMEOUT_SECONDS);

struct history {
    struct twins *twins;
    struct dice dice;
    size_t slots[AT_ONCE], last_txn;
};

static void write_some_key(struct history *history, size_t txn) {
    struct twins *twins = history->twins;
    size_t key = dice_below(&history->dice, CLASSIC_PAGES);
    if (twins->lockers[key] != 0 && twins->lockers[key] != txn) return;
    char text[8];
    snprintf(text, sizeof text, "%u", dice_between(&history->dice, 0, 9999));
    size_t length = strlen(twins->classic.cache[key].content.text);
    switch (length > 0 ? dice_below(&history->dice, 5) : 0) {
    case 0:
        twins_set(twins, txn, key, text);
        break;
    case 1:
        twins_delete(twins, txn, key);
        break;
    case 2:
        twins_expire(twins, txn, key, 1000 * (int64_t)dice_below(&history->dice, 4));
        break;
    default:
        twins_patch(twins, txn, key, dice_below(&history->dice, min_u64(length, 16) + 1), text);
    }
}

static void advance_transaction(struct history *history) {
    struct twins *twins = history->twins;
    size_t *txn = &history->slots[dice_below(&history->dice, AT_ONCE)];
    enum stage stage = twins->txns[*txn].stage;
    uint64_t roll = dice_below(&history->dice, 8);
    if (stage == STAGE_OVER || stage == STAGE_PRECOMMITTED) {
        *txn = ++history->last_txn;
        write_some_key(history, *txn);
    } else if (stage == STAGE_PREPARED) {
        if (roll < 3) twins_abort(twins, *txn);
        if (roll > 4) twins_report(twins, *txn);
    } else if (roll < 3) {
        write_some_key(history, *txn);
    } else if (roll < 5) {
        twins_precommit(twins, *txn);
    } else if (roll < 7) {
        twins_prepare(twins, *txn);
    } else {
        twins_abort(twins, *txn);
    }
}

/* Returns false if the machine crashes. */
static bool step(struct history *history) {
    struct twins *twins = history->twins;
    advance_transaction(history);
    if (dice_one_in(&history->dice, 6)) twins_report(twins, 0);
    if (dice_one_in(&history->dice, 30)) classic_checkpoint(&twins->classic);
    for (uint32_t i = 0; i < TWINS_SEGMENTS; i++) {
        if (dice_one_in(&history->dice, twins->segments[i].draft != NULL ? 2 : 15))
            twins_advance_checkpoint(twins, i);
    }
    return twins_run(twins, dice_below(&history->dice, 5));
}

/* Half of the restarts are in danger of a crash of their own. */
static void restart(struct history *history, enum crash crash) {
    struct twins *twins = history->twins;
    machine_crash_at(twins->machine, dice_one_in(&history->dice, 2) ? dice_between(&history->dice, 1, 8) : 0,
                     crash);
    bool crashed = !twins_restart(twins);
    if (crashed && !twins_restart(twins)) cr_assert_fail("%s: it cannot restart", twins->label);
    machine_crash_at(twins->machine, 0, crash);
}

/* Returns false if the history has fewer than `nth` crash points. */
static bool run_history(uint64_t seed, uint64_t nth, enum crash crash, size_t spills[2]) {
    struct history history = {.twins = twins_new(seed), .dice = {seed}};
    struct twins *twins = history.twins;
    snprintf(twins->label, sizeof twins->label, "seed %" PRIu64 ", crash point %" PRIu64, seed, nth);
    machine_crash_at(twins->machine, nth, crash);
    bool crashed = false;
    for (size_t i = 0; i < STEPS; i++) {
        if (step(&history)) continue;
        crashed = true;
        restart(&history, crash);
    }
    machine_crash(twins->machine, CRASH_POWER);
    restart(&history, crash);
    for (size_t i = 0; !crashed && i < 2; i++) spills[i] += twins->published_spills[i];
    twins_free(twins);
    return crashed;
}

static void crash_everywhere(uint64_t first_seed, uint64_t seeds, enum crash crash) {
    size_t spills[2] = {0};
    uint64_t points = 0;
    for (uint64_t seed = first_seed; seed < first_seed + seeds; seed++) {
        for (uint64_t nth = 1; run_history(seed, nth, crash, spills); nth++) points++;
    }
    cr_log_info("%" PRIu64 " crash points; images with a spill: %zu open, %zu prepared", points, spills[0],
                spills[1]);
    cr_assert_geq(points, 50 * seeds);
    cr_assert(spills[0] > 0 && spills[1] > 0, "images spill both open and prepared transactions");
}

Test(histories, recovery_agrees_with_the_textbook_after_a_power_cut_at_any_point) {
    crash_everywhere(1, 2, CRASH_POWER);
}

Test(histories, recovery_agrees_with_the_textbook_after_losing_all_unflushed_writes_at_any_point) {
    crash_everywhere(101, 2, CRASH_POWER_CLEAN);
}

Test(histories, recovery_agrees_with_the_textbook_after_a_kill_at_any_point) {
    crash_everywhere(201, 2, CRASH_KILL);
}

/* The simulator's checker must accept what may happen, and reject what may not. */
#include "tests/sim/checker.h"
#include "tests/sim/errands.h"

#include <criterion/criterion.h>

TestSuite(checker, .timeout = 120);

#define NEVER UINT64_MAX
#define END ((struct action){.key = MODEL_KEYS})
#define OP(history, outcome, called, returned, ...)                                                          \
    add(history, outcome, called, returned, (struct action[]){__VA_ARGS__, END})
#define DONE(history, called, returned, ...) OP(history, OUTCOME_DONE, called, returned, __VA_ARGS__)
#define UNKNOWN(history, called, ...) OP(history, OUTCOME_UNKNOWN, called, NEVER, __VA_ARGS__)

/* The wall clock reads the same as the time of calls and returns. */
static struct operation *add(struct history *history, enum outcome outcome, uint64_t called,
                             uint64_t returned, const struct action *actions) {
    struct operation operation = {.outcome = outcome,
                                  .called_us = called,
                                  .returned_us = returned,
                                  .earliest_wall_ms = (int64_t)called,
                                  .latest_wall_ms = (int64_t)min_u64(returned, INT64_MAX),
                                  .follows = NO_OPERATION};
    buf_printf(&operation.text, "operation %zu", history->operations.count);
    for (; actions->key != MODEL_KEYS; actions++) *VEC_PUSH(&operation.actions) = *actions;
    size_t index = history_add(history, &operation);
    return &history->operations.items[index];
}

static struct action set(uint32_t key, const char *token) {
    return (struct action){ACTION_SET, key, .cell = cell_of_token(slice_of(token))};
}

static struct action append(uint32_t key, const char *token) {
    return (struct action){ACTION_APPEND, key, .cell = cell_of_token(slice_of(token))};
}

static struct action number(enum action_kind kind, uint32_t key, uint64_t value) {
    return (struct action){kind, key, .cell = {.value = value}};
}

static struct action nil(uint32_t key) {
    return number(ACTION_READ, key, 0);
}

static struct action saw(struct history *history, uint64_t at, uint32_t key, const char *string) {
    return number(ACTION_READ, key, history_see(history, slice_of(string), at));
}

static struct action expire(uint32_t key, int64_t deadline_ms) {
    return (struct action){ACTION_EXPIRE, key, .cell = {.deadline_ms = deadline_ms}};
}

static bool accepts(struct history *history) {
    struct buf why = {0};
    struct model end;
    enum verdict verdict = check_history(history, &end, &why);
    cr_assert_neq(verdict, VERDICT_UNDECIDED);
    cr_assert_eq(why.len > 0, verdict == VERDICT_VIOLATED);
    buf_free(&why);
    history_free(history);
    return verdict == VERDICT_SERIALIZABLE;
}

Test(checker, overlapping_writes_may_take_effect_in_either_order) {
    struct history h = {0};
    DONE(&h, 1, 5, append(0, "a;"));
    DONE(&h, 2, 6, append(0, "b;"));
    DONE(&h, 7, 8, saw(&h, 8, 0, "b;a;"));
    cr_assert(accepts(&h));
}

Test(checker, a_stale_read_is_rejected) {
    struct history h = {0};
    DONE(&h, 1, 2, set(0, "a;"));
    DONE(&h, 3, 4, set(0, "b;"));
    DONE(&h, 5, 6, saw(&h, 6, 0, "a;"));
    cr_assert_not(accepts(&h));
}

Test(checker, a_write_applied_twice_is_rejected) {
    struct history h = {0};
    UNKNOWN(&h, 1, append(0, "a;"));
    DONE(&h, 3, 4, saw(&h, 4, 0, "a;a;"));
    cr_assert_not(accepts(&h));
}

Test(checker, half_a_transaction_is_rejected) {
    struct history h = {0};
    DONE(&h, 1, 9, set(0, "a;"), set(1, "b;"));
    DONE(&h, 2, 3, saw(&h, 3, 0, "a;"), nil(1));
    cr_assert_not(accepts(&h));
}

Test(checker, write_skew_is_rejected) {
    struct history h = {0};
    DONE(&h, 1, 5, nil(0), set(1, "a;"));
    DONE(&h, 2, 6, nil(1), set(0, "b;"));
    cr_assert_not(accepts(&h));
}

Test(checker, a_pipeline_out_of_order_is_rejected) {
    struct history h = {0};
    DONE(&h, 1, 5, append(0, "a;"));
    DONE(&h, 1, 5, append(0, "b;"))->follows = 0;
    DONE(&h, 7, 8, saw(&h, 8, 0, "b;a;"));
    cr_assert_not(accepts(&h));
}

Test(checker, a_refused_write_that_appears_is_rejected) {
    struct history h = {0};
    OP(&h, OUTCOME_REFUSED, 1, 2, set(0, "a;"));
    DONE(&h, 3, 4, saw(&h, 4, 0, "a;"));
    cr_assert_not(accepts(&h));
}

Test(checker, an_unknown_write_may_appear_late_or_never) {
    struct history h = {0};
    UNKNOWN(&h, 1, set(0, "a;"));
    UNKNOWN(&h, 1, set(0, "b;"));
    DONE(&h, 3, 4, nil(0));
    DONE(&h, 5, 6, saw(&h, 6, 0, "a;"));
    cr_assert(accepts(&h));
}

Test(checker, an_unknown_write_that_appears_and_vanishes_is_rejected) {
    struct history h = {0};
    UNKNOWN(&h, 1, set(0, "a;"));
    DONE(&h, 3, 4, saw(&h, 4, 0, "a;"));
    DONE(&h, 5, 6, nil(0));
    cr_assert_not(accepts(&h));
}

Test(checker, an_unknown_write_that_is_never_read_may_explain_that_a_key_exists) {
    struct history h = {0};
    UNKNOWN(&h, 1, set(0, "a;"));
    DONE(&h, 3, 4, {ACTION_COUNT, .keys = 1, .fewest = 1, .most = 1}, number(ACTION_DELETE, 0, 0));
    cr_assert(accepts(&h));
}

Test(checker, any_subset_of_unknown_increments_is_accepted_and_no_other_sum) {
    for (uint64_t sum = 0; sum < 16; sum++) {
        struct history h = {0};
        for (uint64_t amount = 2; amount <= 8; amount *= 2) UNKNOWN(&h, 1, number(ACTION_ADD, 0, amount));
        DONE(&h, 3, 4, number(ACTION_READ, 0, sum));
        cr_assert_eq(accepts(&h), sum % 2 == 0);
    }
}

Test(checker, half_an_unknown_delete_is_rejected) {
    struct history h = {0};
    DONE(&h, 1, 2, set(0, "a;"), set(1, "b;"));
    UNKNOWN(&h, 3, number(ACTION_DELETE, 0, 0), number(ACTION_DELETE, 1, 0));
    DONE(&h, 5, 6, nil(0), saw(&h, 6, 1, "b;"));
    cr_assert_not(accepts(&h));
}

Test(checker, a_key_expires_neither_early_nor_late) {
    for (uint64_t at = 10; at <= 30; at += 10) {
        for (int present = 0; present < 2; present++) {
            struct history h = {0};
            DONE(&h, 1, 2, set(0, "a;"), expire(0, 20));
            DONE(&h, at - 1, at + 1, present ? saw(&h, at + 1, 0, "a;") : nil(0));
            cr_assert_eq(accepts(&h), present ? at <= 20 : at >= 20);
        }
    }
}

Test(checker, an_expired_key_that_comes_back_is_rejected) {
    struct history h = {0};
    DONE(&h, 1, 2, set(0, "a;"), expire(0, 20));
    DONE(&h, 3, 4, nil(0))->latest_wall_ms = 50;
    DONE(&h, 5, 6, saw(&h, 6, 0, "a;"));
    cr_assert_not(accepts(&h));
}

/* On key 0. A reply of NULL is a lost one. */
static struct action deed(enum deed_kind kind, uint32_t member, const char *reply) {
    struct action action = {kind == DEED_LRANGE_ALL ? ACTION_QUERY : ACTION_DEED,
                            .deed = {kind, .member = member, .member_count = 1, .long_every = UINT32_MAX}};
    struct slice rest = slice_of(reply != NULL ? reply : "");
    if (reply != NULL) cr_assert(errand_read_reply(&action.deed, &rest));
    return action;
}

#define LIST_1 "*1\r\n$6\r\n100001\r\n"
#define LIST_1_2 "*2\r\n$6\r\n100001\r\n$6\r\n100002\r\n"
#define LIST_2_1 "*2\r\n$6\r\n100002\r\n$6\r\n100001\r\n"

Test(checker, a_list_must_be_in_the_order_that_its_pushes_were_told) {
    for (int right = 0; right < 2; right++) {
        struct history h = {.shelf = NEW(struct shelf)};
        DONE(&h, 1, 5, deed(DEED_RPUSH, 1, ":2\r\n"));
        DONE(&h, 2, 6, deed(DEED_RPUSH, 2, ":1\r\n"));
        DONE(&h, 7, 8, deed(DEED_LRANGE_ALL, 0, right ? LIST_2_1 : LIST_1_2));
        cr_assert_eq(accepts(&h), right);
    }
}

Test(checker, a_push_must_appear_if_its_receipt_does) {
    for (int present = 0; present < 2; present++) {
        struct history h = {.shelf = NEW(struct shelf)};
        OP(&h, OUTCOME_CONFIRMED, 1, 5, deed(DEED_RPUSH, 1, NULL));
        DONE(&h, 7, 8, deed(DEED_LRANGE_ALL, 0, present ? LIST_1 : "*0\r\n"));
        cr_assert_eq(accepts(&h), present);
    }
}

Test(checker, a_write_that_outlives_the_rollback_to_its_savepoint_is_rejected) {
    for (int undone = 0; undone < 2; undone++) {
        struct history h = {0};
        DONE(&h, 1, 2, set(0, "a;"), {.kind = ACTION_SAVE}, append(0, "b;"), {.kind = ACTION_RESTORE});
        DONE(&h, 3, 4, saw(&h, 4, 0, undone ? "a;" : "a;b;"));
        cr_assert_eq(accepts(&h), undone);
    }
}

Test(checker, a_transaction_that_was_rolled_back_must_have_seen_one_instant) {
    for (int whole = 0; whole < 2; whole++) {
        struct history h = {0};
        DONE(&h, 1, 9, set(0, "a;"), set(1, "b;"));
        DONE(&h, 2, 8, saw(&h, 8, 0, "a;"), whole ? saw(&h, 8, 1, "b;") : nil(1), set(2, "c;"))->rolled_back =
            true;
        DONE(&h, 10, 11, nil(2));
        cr_assert_eq(accepts(&h), whole);
    }
}

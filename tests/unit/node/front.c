#include "tests/unit/node/front.h"

#include "base/mem.h"
#include "node/resp/reply.h"

#include <criterion/criterion.h>
#include <stdio.h>

#define SEGMENTS 2

struct txn {
    struct front *front;
    struct txn_program program;
    void *ctx;
    struct list link;
    size_t result_limit_bytes, result_bytes;
    VEC(struct buf) results;
    struct buf steps;
    bool bad;
    bool interactive, committing;
    const char *doom;
    size_t savepoints;
};

struct txn *txn_new(struct front *front, const struct txn_program *program, void *ctx) {
    struct txn *txn = NEW(struct txn);
    *txn = (struct txn){.front = front, .program = *program, .ctx = ctx};
    list_init(&txn->link);
    return txn;
}

static void forget_attempt(struct txn *txn) {
    for (size_t i = 0; i < txn->results.count; i++) buf_free(&txn->results.items[i]);
    VEC_FREE(&txn->results);
    buf_free(&txn->steps);
    txn->result_bytes = 0;
    txn->bad = false;
}

void txn_free(struct txn *txn) {
    list_remove(&txn->link);
    forget_attempt(txn);
    free(txn);
}

void txn_start(struct txn *txn, size_t result_limit_bytes) {
    cr_assert(list_empty(&txn->link), "a connection has one transaction in flight");
    txn->result_limit_bytes = result_limit_bytes;
    list_push(&txn->front->started, &txn->link);
}

void txn_unwatch(struct txn *txn) {
    cr_assert(list_empty(&txn->link), "no transaction is under way");
    txn->front->unwatches++;
}

/* Waits are tested on whole clusters. Here no key ever has anything, and none of them lasts. */
void txn_begin_wait(struct txn *txn, unsigned wanted, uint64_t timeout_ms) {
    (void)txn, (void)wanted, (void)timeout_ms;
}

uint32_t txn_await(struct txn *txn, uint8_t db, struct slice name) {
    struct slice argv[] = {SLICE("await"), name};
    return txn_add_step(txn, &(struct step_spec){.db = db, .target = 1, .argc = 2, .argv = argv});
}

enum txn_turn txn_turn(const struct txn *txn, uint32_t step) {
    (void)txn, (void)step;
    return TURN_EMPTY;
}

void txn_block(struct txn *txn, struct slice note) {
    (void)txn, (void)note;
}

void txn_shed_readers(struct txn *txn) {
    (void)txn;
}

void txn_defer(struct txn *txn) {
    (void)txn;
}

bool txn_has_blocked(const struct txn *txn, struct slice *note) {
    (void)txn, (void)note;
    return false;
}

bool txn_unblock(struct txn *txn, const char *error) {
    (void)txn, (void)error;
    return false;
}

void txn_hang_up(struct txn *txn) {
    (void)txn;
}

static void note(struct txn *txn, const char *event) {
    cr_assert(list_empty(&txn->link), "no statement is under way");
    buf_printf(&txn->front->history, "%s; ", event);
}

void txn_begin(struct txn *txn) {
    cr_assert(!txn->interactive);
    note(txn, "begin");
    txn->interactive = true;
    txn->savepoints = 0;
}

bool txn_interactive(const struct txn *txn) {
    return txn->interactive;
}

const char *txn_doom(const struct txn *txn) {
    return txn->doom;
}

void txn_commit(struct txn *txn) {
    cr_assert(txn->interactive);
    txn->committing = true;
    txn_start(txn, 0);
}

void txn_rollback(struct txn *txn) {
    note(txn, "rollback");
    txn->interactive = false;
    txn->doom = NULL;
}

void txn_abort(struct txn *txn, const char *why) {
    txn->doom = why;
}

size_t txn_savepoint(struct txn *txn) {
    cr_assert(list_empty(&txn->link), "no statement is under way");
    return txn->savepoints++;
}

void txn_rollback_to(struct txn *txn, size_t savepoint) {
    cr_assert_lt(savepoint, txn->savepoints);
    char event[32];
    snprintf(event, sizeof event, "back to %zu", savepoint);
    note(txn, event);
    txn->savepoints = savepoint + 1;
}

bool txn_may_span_owners(const struct txn *txn) {
    (void)txn;
    return false;
}

member_id txn_owner_of(const struct txn *txn, struct slice key) {
    (void)txn, (void)key;
    return 0;
}

uint32_t txn_segment_count(const struct txn *txn) {
    (void)txn;
    return SEGMENTS;
}

static void describe_step(const struct step_spec *spec, struct buf *text) {
    if (spec->kind >= STEP_SURVEY) {
        buf_printf(text, "%s %u", spec->kind == STEP_CHECKPOINT ? "checkpoint" : "segment", spec->target);
        return;
    }
    struct slice name = spec->kind == STEP_CHECK_WATCH ? SLICE("check") : spec->argv[0];
    struct slice key = spec->argv[spec->target];
    buf_printf(text, "%.*s %.*s", (int)name.len, name.data, (int)key.len, key.data);
    if (spec->db != 0) buf_printf(text, "@%d", spec->db);
    if (spec->resp3) buf_printf(text, " (resp3)");
}

static void write_result(const struct front *front, const char *description, struct buf *result) {
    if (front->result_bytes == 0) {
        reply_status(result, description);
        return;
    }
    char *value = mem_zalloc(front->result_bytes);
    reply_bulk(result, (struct slice){value, front->result_bytes});
    free(value);
}

uint32_t txn_add_step(struct txn *txn, const struct step_spec *spec) {
    const struct front *front = txn->front;
    if (spec->kind < STEP_SURVEY && front->bad_key != NULL &&
        slice_equal(spec->argv[spec->target], slice_of(front->bad_key)) &&
        (front->outcome != TXN_WATCH_FAILED || spec->kind == STEP_CHECK_WATCH)) {
        txn->bad = true;
    }
    if (txn->steps.len > 0) buf_printf(&txn->steps, ", ");
    size_t start = txn->steps.len;
    describe_step(spec, &txn->steps);

    struct buf result = {0};
    if (txn->result_bytes <= txn->result_limit_bytes) write_result(front, txn->steps.data + start, &result);
    txn->result_bytes += result.len;
    *VEC_PUSH(&txn->results) = result;
    return (uint32_t)txn->results.count - 1;
}

void txn_suspend(struct txn *txn) {
    (void)txn;
    cr_assert_fail("this front has no other nodes to wait for");
}

void txn_resume(struct txn *txn) {
    (void)txn;
}

bool txn_require_upgrade(struct txn *txn) {
    (void)txn;
    return true;
}

void txn_give_up(struct txn *txn, const char *why) {
    (void)txn;
    cr_assert_fail("a program gave up: %s", why);
}

struct txn_mark txn_mark(const struct txn *txn) {
    return (struct txn_mark){.steps = txn->results.count};
}

void txn_forget_results(struct txn *txn, struct txn_mark mark) {
    while (txn->results.count > mark.steps) buf_free(&txn->results.items[--txn->results.count]);
}

struct slice txn_result(const struct txn *txn, uint32_t step) {
    cr_assert_lt(step, txn->results.count);
    return buf_slice(&txn->results.items[step]);
}

static void end_interaction(struct txn *txn) {
    enum txn_outcome outcome = txn->doom != NULL ? TXN_ABORTED : txn->front->commit_outcome;
    const char *why = txn->doom != NULL ? txn->doom : "why";
    if (outcome == TXN_COMMITTED) note(txn, "commit");
    txn->interactive = txn->committing = false;
    txn->doom = NULL;
    txn->program.finish(txn->ctx, txn, outcome, outcome == TXN_COMMITTED ? NULL : why);
}

static void run(struct txn *txn) {
    struct front *front = txn->front;
    if (txn->committing) {
        end_interaction(txn);
        return;
    }
    if (txn->doom != NULL) {
        txn->program.finish(txn->ctx, txn, TXN_ABORTED, txn->doom);
        return;
    }
    for (unsigned i = 0; i <= front->restarts; i++) {
        forget_attempt(txn);
        for (uint32_t round = 0; !txn->program.plan(txn->ctx, txn, round);) round++;
    }
    front->attempts++;
    enum txn_outcome outcome = txn->result_bytes > txn->result_limit_bytes ? TXN_TOO_LARGE : TXN_COMMITTED;
    if (txn->bad) outcome = front->outcome;
    if (txn->interactive && outcome != TXN_COMMITTED) {
        outcome = TXN_ABORTED;
        txn->doom = "why";
    }
    if (outcome == TXN_COMMITTED) {
        front->commits++;
        front->most_steps = max_u64(front->most_steps, txn->results.count);
        buf_add_slice(&front->history, buf_slice(&txn->steps));
        buf_printf(&front->history, "; ");
    }
    txn->program.finish(txn->ctx, txn, outcome, outcome == TXN_COMMITTED ? NULL : "why");
}

bool front_turn(struct front *front) {
    if (front->stalled || list_empty(&front->started)) return false;
    struct list due;
    list_init(&due);
    list_move_all(&due, &front->started);
    for (struct list *link = list_pop(&due); link != NULL; link = list_pop(&due)) {
        run(CONTAINER_OF(link, struct txn, link));
    }
    return true;
}

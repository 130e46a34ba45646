/* B1. Replies reach the output in the order of the requests.
 * B2. A unit is in a transaction only when every unit before it is answered or in the same one.
 * B3. No unit runs after one whose outcome was unknown or unavailable, while `failing` lasts.
 * B4. Nothing is added between the first batch_run() and the batch being empty. */
#include "node/client/batch.h"

#include "base/limits.h"
#include "node/client/limits.h"
#include "node/client/session.h"
#include "node/client/timing.h"
#include "node/client/units.h"
#include "node/commands/table.h"
#include "node/resp/reply.h"
#include "node/scripts/runner.h"

static struct batch_unit *add_unit(struct batch *batch, enum unit_kind kind, bool resp3) {
    ASSERT(!batch->running && !batch->closed && batch->answered == 0, "B4");
    struct batch_unit *unit = VEC_PUSH(&batch->units);
    *unit = (struct batch_unit){
        .kind = kind, .resp3 = resp3, .first_call = batch->calls.count, .text_before = batch->text.len};
    return unit;
}

static void isolate(struct batch *batch, struct batch_unit *unit) {
    unit->alone = true;
    batch->closed = true;
}

static void add_call(struct batch *batch, struct batch_unit *unit, struct order order, uint8_t db,
                     bool resp3) {
    bool in_multi = unit->kind == UNIT_EXEC || batch_interactive(batch);
    bool may_block = (order.command->flags & COMMAND_BLOCKS) != 0 && !in_multi;
    *VEC_PUSH(&batch->calls) = (struct batch_call){
        order,
        {.argc = order.request.argc,
         .db = db,
         .resp3 = resp3,
         .txn = batch->txn,
         .session = batch->hooks.session,
         .post = &batch->post,
         .replies_early = batch_interactive(batch),
         .in_multi = in_multi,
         .may_block = may_block},
    };
    unit->call_count++;
    batch->writes |= (order.command->flags & COMMAND_WRITE) != 0;
    bool local = order.command->local != NULL;
    if (!local) unit->needs_txn = true;
    if (local || may_block || (order.command->flags & COMMAND_ALONE) != 0) isolate(batch, unit);
}

void batch_add(struct batch *batch, struct order order, uint8_t db, bool resp3) {
    add_call(batch, add_unit(batch, UNIT_COMMAND, resp3), order, db, resp3);
}

void batch_add_exec(struct batch *batch, bool resp3) {
    struct batch_unit *unit = add_unit(batch, UNIT_EXEC, resp3);
    /* Even an empty EXEC goes to the front, so that it fails like its neighbours. */
    unit->needs_txn = true;
    if (!watchlist_empty(&batch->watchlist)) isolate(batch, unit);
}

void batch_add_to_exec(struct batch *batch, struct order order, uint8_t db, bool resp3) {
    add_call(batch, &batch->units.items[batch->units.count - 1], order, db, resp3);
}

void batch_add_watch(struct batch *batch, uint8_t db, size_t count, const struct slice *keys) {
    if (!watchlist_add(&batch->watchlist, db, count, keys)) {
        batch->watchlist.doomed = true;
        reply_errorf(batch_text(batch), "ERR too large: a connection may watch %zu MiB of keys at most",
                     WATCHLIST_BYTES / MIB);
        return;
    }
    struct batch_unit *unit = add_unit(batch, UNIT_WATCH, false);
    unit->needs_txn = true;
    isolate(batch, unit);
}

void batch_unwatch(struct batch *batch) {
    /* Only an UNWATCH inside an EXEC comes here while running, and the EXEC ends the watch anyway. */
    if (!batch->running) watchlist_clear(&batch->watchlist, batch->txn);
}

void batch_begin_interactive(struct batch *batch) {
    txn_begin(batch->txn);
    if (!batch->failing) return;
    REACHED(batch->hooks.io, "a BEGIN is doomed because an earlier command of its pipeline failed");
    txn_abort(batch->txn, "an earlier command on this connection failed");
}

void batch_roll_back(struct batch *batch) {
    if (batch_interactive(batch)) txn_rollback(batch->txn);
    post_rollback(&batch->post);
    savepoints_free(&batch->savepoints);
}

void batch_add_commit(struct batch *batch) {
    struct batch_unit *unit = add_unit(batch, UNIT_COMMIT, false);
    unit->needs_txn = true;
    isolate(batch, unit);
}

static void reply_aborted(struct buf *out, const char *why) {
    reply_errorf(out, "ABORTED the transaction was rolled back: %s", why);
}

bool batch_tell_aborted(const struct batch *batch, struct buf *out) {
    const char *why = txn_doom(batch->txn);
    if (why != NULL) reply_aborted(out, why);
    return why != NULL;
}

void batch_run_local(struct batch *batch, struct order order, struct buf *out) {
    /* Without its SELECT, the rest of a pipeline would go to the wrong database once the transaction ends. */
    const unsigned always_run = COMMAND_ENDS_BEGIN | COMMAND_SETTING | COMMAND_NO_AUTH;
    if ((order.command->flags & always_run) == 0 && batch_tell_aborted(batch, out)) return;
    struct io *io = batch->hooks.io;
    struct timed_command timed = {.command = order.command,
                                  .argc = order.request.argc,
                                  .argv = reader_argv(batch->hooks.reader, order.request)};
    size_t units = batch->units.count;
    uint64_t began_us = io->now_us(io);
    order.command->local(batch->hooks.session, timed.argc, timed.argv, out);
    timed.duration_us = io->now_us(io) - began_us;
    /* One that only adds a unit, like EXEC, is timed with that unit's transaction. */
    if (batch->units.count == units) timing_note_command(batch->hooks.session, &timed);
}

static void start_attempt(struct batch *batch) {
    const struct batch_unit *unit = next_unit(batch);
    batch->planned_calls = 0;
    post_begin_attempt(&batch->post);
    if (batch->scripts != NULL) script_runner_restart(batch->scripts);
    for (size_t i = 0; i < batch->running_calls; i++) {
        call_restart(&batch->calls.items[unit->first_call + i].call);
    }
    if (unit->kind == UNIT_WATCH) watchlist_plan_registration(&batch->watchlist, batch->txn);
    if (unit->kind == UNIT_EXEC && unit->alone) watchlist_plan_check(&batch->watchlist, batch->txn);
}

static bool plan(void *ctx, struct txn *txn, uint32_t round) {
    struct batch *batch = ctx;
    if (round == 0) start_attempt(batch);
    size_t first_call = next_unit(batch)->first_call;
    for (; batch->planned_calls < batch->running_calls; batch->planned_calls++) {
        struct batch_call *item = &batch->calls.items[first_call + batch->planned_calls];
        const struct command *command = item->order.command;
        item->call.argv = reader_argv(batch->hooks.reader, item->order.request);
        if (command_needs_upgrade(command) && !txn_require_upgrade(txn)) return false;
        if (command->plan != NULL) {
            if (command->plan(&item->call)) continue;
            item->call.round++;
            return false;
        }
        if (command->step != NULL) {
            enum step_kind kind = (command->flags & COMMAND_WRITE) != 0 ? STEP_WRITE : STEP_READ;
            call_whole_step(&item->call, kind, (uint32_t)command->keys.first);
        }
    }
    return true;
}

static void write_call_reply(struct batch *batch, struct batch_call *item, size_t unit_start) {
    const struct command *command = item->order.command;
    struct call *call = &item->call;
    struct buf *out = batch->hooks.output;
    call->argv = reader_argv(batch->hooks.reader, item->order.request);
    if (command->local != NULL && (command->flags & COMMAND_SETTING) == 0 &&
        out->len - unit_start > LIMIT_TRANSACTION_BYTES) {
        /* No owner has bounded these replies, and an EXEC may hold millions of them. */
        reply_errorf(out, "ERR too large: not run, because this EXEC has returned %zu MiB already",
                     LIMIT_TRANSACTION_BYTES / MIB);
    } else if (command->local != NULL) {
        batch_run_local(batch, item->order, out);
    } else {
        call_write_reply(call, command, out);
    }
}

static void write_text(struct batch *batch, size_t end) {
    if (end == batch->text_written) return;
    buf_add(batch->hooks.output, batch->text.data + batch->text_written, end - batch->text_written);
    batch->text_written = end;
}

/* Follows the reply of the next unit. */
static void pass_unit(struct batch *batch) {
    if (++batch->answered < batch->units.count) {
        write_text(batch, next_unit(batch)->text_before);
        return;
    }
    write_text(batch, batch->text.len);
    batch->units.count = batch->calls.count = batch->answered = batch->text_written = 0;
    buf_clear(&batch->text);
    batch->closed = batch->writes = false;
    footprint_release(&batch->footprint, &batch->hooks.session->server->crowd);
}

static void answer_unit(struct batch *batch) {
    const struct batch_unit *unit = next_unit(batch);
    size_t start = batch->hooks.output->len;
    if (unit->kind == UNIT_EXEC) reply_array(batch->hooks.output, unit->call_count);
    if (unit->kind == UNIT_COMMIT) reply_ok(batch->hooks.output);
    if (unit->kind == UNIT_WATCH) {
        watchlist_note_registered(&batch->watchlist);
        reply_ok(batch->hooks.output);
    }
    for (size_t i = 0; i < unit->call_count; i++) {
        write_call_reply(batch, &batch->calls.items[unit->first_call + i], start);
    }
    pass_unit(batch);
}

static void answer_committed(struct batch *batch) {
    size_t before = batch->hooks.output->len;
    for (size_t i = 0; i < batch->running_units; i++) answer_unit(batch);
    if (batch->hooks.output->len - before <= BATCH_REPLY_BYTES / 2) {
        batch->max_units = min_u64(2 * batch->max_units, BATCH_COMMANDS);
    }
}

static void answer_failed(struct batch *batch, enum txn_outcome outcome, const char *why) {
    /* No client retries these by itself (rule F5). */
    static const char *const causes[] = {
        [TXN_UNKNOWN] = "outcome unknown", [TXN_UNAVAILABLE] = "unavailable", [TXN_TOO_LARGE] = "too large",
        [TXN_NO_SPACE] = "no space",       [TXN_GIVEN_UP] = "rolled back",    [TXN_DAMAGED] = "damaged",
    };
    if (outcome == TXN_UNKNOWN || outcome == TXN_UNAVAILABLE) batch->failing = true;
    if (next_unit(batch)->kind == UNIT_WATCH || (batch->failing && !watchlist_empty(&batch->watchlist))) {
        batch->watchlist.doomed = true;
    }
    for (size_t i = 0; i < batch->running_units; i++) {
        if (outcome == TXN_WATCH_FAILED || outcome == TXN_TIMED_OUT) {
            reply_null_array(batch->hooks.output, next_unit(batch)->resp3);
        } else if (outcome == TXN_INTERRUPTED) {
            reply_error(batch->hooks.output, why);
        } else if (outcome == TXN_ABANDONED) {
            batch->abandoned = true;
        } else if (outcome == TXN_NO_MEMORY) {
            reply_errorf(batch->hooks.output, "OOM command not allowed: %s", why);
        } else if (outcome == TXN_ABORTED) {
            reply_aborted(batch->hooks.output, why);
        } else {
            reply_errorf(batch->hooks.output, "ERR %s: %s", causes[outcome], why);
        }
        pass_unit(batch);
    }
}

static bool ends_watch(const struct batch_unit *unit) {
    return unit->kind == UNIT_EXEC && unit->alone;
}

static void end_scripts(struct batch *batch, bool committed) {
    if (batch->scripts != NULL) script_runner_free(batch->scripts, committed);
    batch->scripts = NULL;
}

static void finish(void *ctx, struct txn *txn, enum txn_outcome outcome, const char *why) {
    (void)txn;
    struct batch *batch = ctx;
    timing_note_transaction(batch);
    bool unwatch = ends_watch(next_unit(batch));
    bool refused = outcome == TXN_TOO_LARGE || outcome == TXN_NO_SPACE || outcome == TXN_DAMAGED ||
                   outcome == TXN_NO_MEMORY;
    if (outcome == TXN_COMMITTED) {
        answer_committed(batch);
    } else if (refused && batch->running_units > 1) {
        REACHED(batch->hooks.io, "a refused pipeline is split to find the command to blame");
        batch->max_units = batch->running_units / 2;
    } else {
        answer_failed(batch, outcome, why);
    }
    end_scripts(batch, outcome == TXN_COMMITTED);
    post_end_attempt(&batch->post, outcome == TXN_COMMITTED, batch_interactive(batch));
    batch->hooks.session->server->blocked_count -= batch->blocked;
    batch->running = batch->blocked = false;
    if (unwatch) batch_unwatch(batch);
    batch->hooks.finished(batch->hooks.session);
}

static void on_block(void *ctx) {
    struct batch *batch = ctx;
    batch->blocked = true;
    footprint_release(&batch->footprint, &batch->hooks.session->server->crowd);
    batch->hooks.session->server->blocked_count++;
    batch->hooks.finished(batch->hooks.session);
}

static void skip_unit(struct batch *batch) {
    REACHED(batch->hooks.io, "a command is not run because an earlier one of its pipeline failed");
    const struct batch_unit *unit = next_unit(batch);
    if (unit->kind == UNIT_WATCH) batch->watchlist.doomed = true;
    if (ends_watch(unit)) batch_unwatch(batch);
    reply_error(batch->hooks.output, ERROR_NOT_RUN);
    pass_unit(batch);
}

static void take_footprint(struct batch *batch) {
    struct crowd *crowd = &batch->hooks.session->server->crowd;
    for (uint32_t unit = 0; unit < batch->units.count; unit++) {
        const struct batch_call *item = &batch->calls.items[batch->units.items[unit].first_call];
        for (size_t i = 0; i < batch->units.items[unit].call_count; i++, item++) {
            footprint_add(&batch->footprint, crowd, unit, item->order.command, &item->call,
                          reader_argv(batch->hooks.reader, item->order.request));
        }
    }
    footprint_stake(&batch->footprint, crowd);
}

static void start_transaction(struct batch *batch) {
    const struct batch_unit *first = next_unit(batch);
    /* A refused statement takes its whole transaction with it, so nothing is gained by splitting it. */
    bool splittable = !batch_interactive(batch);
    size_t units = batch->units.count - batch->answered;
    if (splittable && units > 1) {
        if (!batch->footprint.staked && txn_may_span_owners(batch->txn)) take_footprint(batch);
        units = footprint_fit(&batch->footprint, batch->answered, min_u64(units, batch->max_units));
    }
    /* Only the batch's last unit can be one that runs alone. */
    if (units > 1 && first[units - 1].alone) units--;
    batch->running = true;
    batch->started_us = batch->hooks.io->now_us(batch->hooks.io);
    batch->running_units = units;
    batch->running_calls = first[units - 1].first_call + first[units - 1].call_count - first->first_call;
    if (first->kind == UNIT_COMMIT) {
        savepoints_free(&batch->savepoints);
        txn_commit(batch->txn);
    } else {
        txn_start(batch->txn, splittable && units > 1 ? BATCH_REPLY_BYTES : LIMIT_TRANSACTION_BYTES);
    }
}

void batch_run(struct batch *batch) {
    ASSERT(!batch->running, "B2");
    while (!batch_empty(batch) && !batch->running) {
        if (!next_unit(batch)->needs_txn) {
            answer_unit(batch);
        } else if (batch->failing && !batch_interactive(batch)) {
            skip_unit(batch);
        } else {
            start_transaction(batch);
        }
    }
}

void batch_init(struct batch *batch, struct front *front, const struct batch_hooks *hooks) {
    static const struct txn_program program = {.plan = plan, .finish = finish, .on_block = on_block};
    *batch =
        (struct batch){.hooks = *hooks, .max_units = BATCH_COMMANDS, .post = {.session = hooks->session}};
    batch->txn = txn_new(front, &program, batch);
}

static void free_queues(struct batch *batch) {
    VEC_FREE(&batch->units);
    VEC_FREE(&batch->calls);
    VEC_FREE(&batch->footprint.keys);
    buf_free(&batch->text);
}

void batch_trim(struct batch *batch) {
    if (batch_empty(batch)) free_queues(batch);
    if (watchlist_empty(&batch->watchlist)) watchlist_free(&batch->watchlist);
}

void batch_free(struct batch *batch) {
    batch->hooks.session->server->blocked_count -= batch->blocked;
    txn_free(batch->txn);
    end_scripts(batch, false);
    footprint_release(&batch->footprint, &batch->hooks.session->server->crowd);
    post_free(&batch->post);
    free_queues(batch);
    watchlist_free(&batch->watchlist);
    savepoints_free(&batch->savepoints);
}

#include "node/client/timing.h"

#include "node/client/session.h"
#include "node/client/units.h"
#include "node/commands/table.h"

void timing_note_command(const struct session *session, const struct timed_command *timed) {
    struct server *server = session->server;
    command_stat_of(&server->stats.by_command, timed->command)->duration_us += timed->duration_us;
    if (slowlog_wants(&server->slowlog, timed->duration_us)) slowlog_add(&server->slowlog, session, timed);
}

/* Commands that share a transaction cannot be timed apart. The first stands for all, unless it was slow
 * and another is the likelier cause. */
static const struct order *timed_order(const struct batch *batch, bool slow) {
    const struct batch_call *calls = &batch->calls.items[next_unit(batch)->first_call];
    for (size_t i = 0; slow && i < batch->running_calls; i++) {
        if ((calls[i].order.command->flags & COMMAND_FAST) == 0) return &calls[i].order;
    }
    return &calls->order;
}

void timing_note_transaction(const struct batch *batch) {
    static const char *const names[] = {
        [UNIT_WATCH] = "WATCH", [UNIT_EXEC] = "EXEC", [UNIT_COMMIT] = "COMMIT"};
    struct server *server = batch->hooks.session->server;
    enum unit_kind kind = next_unit(batch)->kind;
    struct timed_command timed = {.duration_us = server->io->now_us(server->io) - batch->started_us};
    if (batch->blocked) timed.duration_us = 0; /* To wait for an element is not to be slow. */
    struct slice name;
    if (batch->running_calls == 0) {
        name = slice_of(names[kind]);
        timed.command = command_find(name);
        timed.argc = 1;
        timed.argv = &name;
    } else {
        const struct order *order = timed_order(batch, slowlog_wants(&server->slowlog, timed.duration_us));
        timed.command = order->command;
        timed.argc = order->request.argc;
        timed.argv = reader_argv(batch->hooks.reader, order->request);
        timed.companions = batch->running_calls - 1;
    }
    timing_note_command(batch->hooks.session, &timed);
    if (batch->blocked) return;
    timings_add(batch->writes || kind == UNIT_COMMIT ? &server->stats.writes : &server->stats.reads,
                timed.duration_us, 1);
}

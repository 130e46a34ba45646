#include "node/client/session.h"

#include "base/log.h"
#include "coordinator/backup/agent.h"
#include "node/client/limits.h"
#include "node/commands/absent.h"
#include "node/commands/table.h"
#include "node/pubsub/subscriber.h"
#include "node/resp/args.h"
#include "node/resp/reply.h"

#include <ctype.h>

#define QUOTED_ARGS_BYTES 128
#define ERROR_NO_AUTH "NOAUTH Authentication required."

static void doom_multi(struct session *session, const char *error) {
    struct multi *multi = &session->multi;
    if (!multi->open || multi->doom != NULL) return;
    multi->doom = error;
    multi->queue.count = 0;
}

static void doom_multi_if_failing(struct session *session) {
    if (session->batch.failing) doom_multi(session, ERROR_NOT_RUN);
}

void session_discard(struct session *session) {
    session->multi.open = false;
    session->multi.doom = NULL;
    session->multi.queue.count = 0;
    batch_unwatch(&session->batch);
}

/* Local commands run after the commit, but the steps behind a SELECT or HELLO need its effect before. */
static void rehearse_setting(struct session *stand_in, const struct reader *reader, struct order order) {
    order.command->local(stand_in, order.request.argc, reader_argv(reader, order.request), &stand_in->output);
    buf_free(&stand_in->output);
    buf_free(&stand_in->name);
}

void session_exec(struct session *session) {
    struct multi *multi = &session->multi;
    struct session stand_in = {.server = session->server, .db = session->db, .resp3 = session->resp3};
    batch_add_exec(&session->batch, session->resp3);
    for (size_t i = 0; i < multi->queue.count; i++) {
        struct order order = multi->queue.items[i];
        batch_add_to_exec(&session->batch, order, stand_in.db, stand_in.resp3);
        if ((order.command->flags & COMMAND_SETTING) != 0)
            rehearse_setting(&stand_in, &session->reader, order);
    }
    multi->open = false;
    multi->queue.count = 0;
}

static void refuse_unknown_command(size_t argc, const struct slice *argv, struct buf *out) {
    /* Clients look for "unknown command" before they fall back on another. */
    if (command_is_absent(NULL, argv[0])) {
        reply_errorf(out, "ERR unknown command '%.*s': Redoubt does not offer this Redis command",
                     ARG_QUOTED(argv[0]));
        return;
    }
    struct buf args = {0};
    for (size_t i = 1; i < argc && args.len < QUOTED_ARGS_BYTES; i++) {
        buf_printf(&args, "'%.*s' ", (int)min_u64(argv[i].len, QUOTED_ARGS_BYTES - args.len), argv[i].data);
    }
    reply_errorf(out, "ERR unknown command '%.*s', with args beginning with: %s", ARG_QUOTED(argv[0]),
                 args.len > 0 ? args.data : "");
    buf_free(&args);
}

static void refuse_unknown_subcommand(const struct command *parent, struct slice name, struct buf *out) {
    if (command_is_absent(parent->name, name)) {
        reply_errorf(out, "ERR unknown subcommand '%.*s': Redoubt does not offer this Redis command",
                     ARG_QUOTED(name));
        return;
    }
    char upper[COMMAND_NAME_BYTES];
    for (size_t i = 0; i < sizeof upper; i++) upper[i] = (char)toupper((unsigned char)parent->name[i]);
    reply_errorf(out, "ERR unknown subcommand '%.*s'. Try %s HELP.", ARG_QUOTED(name), upper);
}

/* A web page can make a browser post to our port, with commands in the body. */
static bool is_http(struct slice name) {
    return arg_is(name, "post") || arg_is(name, "host:");
}

/* Returns the row of a request that may run or be queued. Otherwise it writes the error. */
static const struct command *check_request(struct session *session, size_t argc, const struct slice *argv,
                                           struct buf *out) {
    const struct command *command = command_find(argv[0]);
    if (command == NULL && is_http(argv[0])) {
        log_warning(session->server->io,
                    "closed the connection from %s: it sent HTTP to the port for Redis clients. Check what "
                    "can reach this port.",
                    session->address);
        session->state = SESSION_DEAD;
        return NULL;
    }
    if (command == NULL) {
        refuse_unknown_command(argc, argv, out);
        return NULL;
    }
    if (command->subcommands != NULL && argc > 1) {
        const struct command *parent = command;
        command = command_find_sub(parent, argv[1]);
        if (command == NULL) {
            refuse_unknown_subcommand(parent, argv[1], out);
            return NULL;
        }
    }
    session->last_command = command;
    if (!command_accepts(command, argc)) {
        if (arg_is(argv[0], "exec")) {
            session_discard(session);
            reply_error(out, "EXECABORT Transaction discarded because of: wrong number of arguments for "
                             "'exec' command");
        } else {
            reply_wrong_arity(out, command->name);
        }
        return NULL;
    }
    if (session->guest.waiting && (command->flags & COMMAND_NO_AUTH) == 0) {
        reply_error(out, arg_is(argv[0], "exec")
                             ? "EXECABORT Transaction discarded because of: " ERROR_NO_AUTH
                             : ERROR_NO_AUTH);
        return NULL;
    }
    if (session_only_listens(session) && (command->flags & COMMAND_SUBSCRIBED) == 0) {
        reply_errorf(
            out,
            "%s Can't execute '%s': only (P|S)SUBSCRIBE / (P|S)UNSUBSCRIBE / PING / QUIT / RESET are "
            "allowed in this context",
            arg_is(argv[0], "exec") ? "EXECABORT Transaction discarded because of:" : "ERR", command->name);
        return NULL;
    }
    if ((command->flags & COMMAND_LISTS) != 0 && argc > LISTED_ARGUMENTS) {
        reply_errorf(out, "ERR too large: '%s' takes %d arguments at most", command->name, LISTED_ARGUMENTS);
        return NULL;
    }
    if (session->multi.open && (command->flags & COMMAND_NO_MULTI) != 0) {
        reply_error(out, "ERR Command not allowed inside a transaction");
        return NULL;
    }
    if ((command->flags & COMMAND_NO_BEGIN) != 0 && batch_interactive(&session->batch)) {
        if (batch_tell_aborted(&session->batch, out)) return NULL;
        reply_errorf(out, "ERR '%s' is not allowed inside BEGIN: COMMIT or ROLLBACK first", command->name);
        return NULL;
    }
    return command;
}

/* Whether a `local` command may run ahead of the units that are still unanswered. */
static bool runs_early(const struct session *session, const struct command *command) {
    const struct batch *batch = &session->batch;
    if ((command->flags & COMMAND_ALONE) != 0) return false;
    /* Pushes would show the effect of a HELLO or a RESET ahead of its reply. */
    if (session->subscriber != NULL && (command->flags & COMMAND_NO_AUTH) != 0) return false;
    /* Inside BEGIN its reply depends on whether they abort. COMMIT only adds a unit behind them. */
    return !batch_interactive(batch) || (command->flags & COMMAND_ENDS_BEGIN) != 0;
}

static void queue_order(struct session *session, struct order order, struct buf *out) {
    if (session->multi.doom == NULL) *VEC_PUSH(&session->multi.queue) = order;
    buf_add_slice(out, SLICE("+QUEUED\r\n"));
}

static void take_request(struct session *session, struct request request) {
    const struct slice *argv = reader_argv(&session->reader, request);
    struct buf *out = batch_text(&session->batch);
    const struct command *command = check_request(session, request.argc, argv, out);
    if (command == NULL) {
        doom_multi(session, "EXECABORT Transaction discarded because of previous errors.");
        return;
    }
    session->server->stats.commands++;
    command_stat_of(&session->server->stats.by_command, command)->calls++;
    struct order order = {command, request};
    if (session->multi.open && (command->flags & COMMAND_UNQUEUED) == 0) {
        queue_order(session, order, out);
    } else if (command->local != NULL && (batch_empty(&session->batch) || runs_early(session, command))) {
        batch_run_local(&session->batch, order, out);
    } else {
        batch_add(&session->batch, order, session->db, session->resp3);
    }
}

/* The reader keeps everything since the first queued command, so all of that counts. */
static void check_multi(struct session *session) {
    doom_multi_if_failing(session);
    if (session->reader.weight - session->multi.weight_before > LIMIT_REQUEST_BYTES) {
        doom_multi(session, "EXECABORT Transaction discarded because of: too large: a MULTI may queue "
                            "128 MiB at most");
    }
}

static void check_guest(struct session *session, bool starved) {
    if (session->state != SESSION_OPEN || !gate_over_budget(session, starved)) return;
    reply_error(batch_text(&session->batch), "NOAUTH Too much was sent before authentication.");
    session->state = SESSION_GARBLED;
}

static void fill_batch(struct session *session) {
    struct reader *reader = &session->reader;
    struct batch *batch = &session->batch;
    uint64_t max_weight = reader->weight + BATCH_REQUEST_BYTES;
    size_t max_reply_bytes = session->output.len + BATCH_REQUEST_BYTES;
    for (size_t taken = 0; taken < BATCH_COMMANDS && session->state == SESSION_OPEN && !batch->closed &&
                           !batch->post.due && !session->deferred && reader->weight < max_weight &&
                           session->output.len + batch->text.len < max_reply_bytes;
         taken++) {
        struct request request;
        enum read_result result = reader_next(reader, &request);
        if (result == READ_MORE) {
            session->starved = true;
            if (session->guest.waiting) check_guest(session, true);
            return;
        }
        if (result == READ_ERROR) {
            reply_error(batch_text(batch), reader->error);
            session->state = SESSION_GARBLED;
            return;
        }
        if (request.argc > 0) take_request(session, request);
        if (session->multi.open) check_multi(session);
        if (session->guest.waiting) check_guest(session, false);
    }
    session->starved = reader_unparsed_bytes(reader) == 0;
}

static void release_requests(struct session *session) {
    if (!batch_empty(&session->batch)) return;
    if (session->guest.waiting && session->state != SESSION_OPEN) {
        /* The connection may linger, and must not hold the input that was refused meanwhile. */
        reader_free(&session->reader);
        session->reader = (struct reader){0};
        return;
    }
    const struct multi *multi = &session->multi;
    reader_release(&session->reader, multi->queue.count > 0 ? &multi->queue.items[0].request : NULL);
}

void session_run(struct session *session) {
    session->active_ms = session->server->now_ms;
    if (batch_empty(&session->batch)) fill_batch(session);
    if (session->state == SESSION_DEAD) return;
    batch_run(&session->batch);
    if (session->batch.post.due) post_send(&session->batch.post);
    release_requests(session);
}

static void on_finished(struct session *session) {
    if (session->batch.abandoned && session->state == SESSION_OPEN) session->state = SESSION_QUITTING;
    if (session->batch.post.due) post_send(&session->batch.post);
    doom_multi_if_failing(session);
    release_requests(session);
    session->on_change(session);
}

bool session_label_valid(struct slice text) {
    for (size_t i = 0; i < text.len; i++) {
        if (text.data[i] < '!' || text.data[i] > '~') return false;
    }
    return true;
}

bool session_set_name(struct session *session, struct slice name, struct buf *out) {
    if (!session_label_valid(name)) {
        reply_error(out, "ERR Client names cannot contain spaces, newlines or special characters.");
        return false;
    }
    buf_clear(&session->name);
    buf_add_slice(&session->name, name);
    return true;
}

void session_init(struct session *session, struct server *server, void (*on_change)(struct session *)) {
    *session = (struct session){.server = server,
                                .on_change = on_change,
                                .id = ++server->last_session_id,
                                .created_ms = server->now_ms,
                                .active_ms = server->now_ms,
                                .starved = true};
    struct batch_hooks hooks = {server->io, &session->reader, &session->output, session, on_finished};
    batch_init(&session->batch, server->front, &hooks);
    list_push(&server->sessions, &session->link);
    server->session_count++;
    gate_hold(session);
}

void session_trim(struct session *session) {
    reader_trim(&session->reader);
    batch_trim(&session->batch);
    if (session->multi.queue.count == 0) VEC_FREE(&session->multi.queue);
    if (session->output.len == 0) buf_free(&session->output);
}

void session_free(struct session *session) {
    gate_forget(session);
    subscriber_quit(session);
    if (session->agent != NULL) agent_free(session->agent);
    list_remove(&session->link);
    session->server->session_count--;
    batch_free(&session->batch);
    reader_free(&session->reader);
    VEC_FREE(&session->multi.queue);
    buf_free(&session->name);
    buf_free(&session->library_name);
    buf_free(&session->library_version);
    buf_free(&session->output);
}

#include "node/client/connection.h"

#include "base/log.h"
#include "node/client/limits.h"
#include "node/pubsub/subscriber.h"

#define IDLE_MS 2000
/* Closing on a client that is still sending resets the connection, and it would never see its error. So
 * after a protocol error we discard its input until it pauses, within reason. */
#define LINGER_QUIET_MS 100
#define LINGER_MS 10000

struct connection {
    struct session session;
    struct io *io;
    struct io_stream *stream;
    struct list *due, due_link;

    bool paused;
    bool input_ended;
    bool fed;        /* Since the last flush. */
    bool held_input; /* The stream was paused, and no turn has passed without input since. */
    uint64_t fed_ms, lingering_since_ms, stuck_since_ms;
};

static struct connection *connection_of(struct session *session) {
    return CONTAINER_OF(session, struct connection, session);
}

static void make_due(struct connection *connection) {
    if (list_empty(&connection->due_link)) list_push(connection->due, &connection->due_link);
}

static bool clogged(const struct connection *connection) {
    return connection->session.queued_bytes + connection->session.output.len >= UNREAD_REPLY_BYTES;
}

static bool can_run(const struct connection *connection) {
    return session_runnable(&connection->session) && !clogged(connection);
}

static void pace_input(struct connection *connection) {
    const struct session *session = &connection->session;
    /* A close lies behind all the input, and a blocked command must not miss it. */
    bool blocked = session->batch.blocked;
    size_t limit = blocked || clogged(connection) ? WAITING_REQUEST_BYTES : BATCH_REQUEST_BYTES;
    /* A starved session is inside one request, which the reader bounds. */
    bool pause = session->state == SESSION_OPEN && (!session->starved || session->server->draining) &&
                 reader_unparsed_bytes(&session->reader) >= limit;
    if (pause && blocked) {
        txn_unblock(session->batch.txn,
                    "ERR too large: 128 MiB of commands may wait behind a blocked one at most");
    }
    if (pause == connection->paused) return;
    connection->paused = pause;
    connection->held_input = connection->fed = true;
    connection->io->stream_pause(connection->io, connection->stream, pause);
}

static void advance(struct connection *connection) {
    if (can_run(connection)) session_run(&connection->session);
    pace_input(connection);
    make_due(connection);
}

static void on_change(struct session *session) {
    if (session->state == SESSION_DEAD) txn_hang_up(session->batch.txn);
    advance(connection_of(session));
}

static void on_data(void *ctx, struct slice bytes) {
    struct connection *connection = ctx;
    struct session *session = &connection->session;
    session->server->stats.input_bytes += bytes.len;
    connection->fed = true;
    connection->fed_ms = session->server->now_ms;
    if (session->state != SESSION_OPEN) return;
    reader_feed(&session->reader, bytes);
    session->starved = false;
    advance(connection);
}

static void on_drain(void *ctx) {
    struct connection *connection = ctx;
    connection->session.queued_bytes = 0;
    connection->stuck_since_ms = 0;
    advance(connection);
}

static void on_end(void *ctx, const char *why) {
    struct connection *connection = ctx;
    connection->input_ended = true;
    txn_hang_up(connection->session.batch.txn);
    if (why != NULL) connection->session.state = SESSION_DEAD;
    make_due(connection);
}

void connection_open(struct server *server, struct list *due, struct io_stream *stream) {
    static const struct io_stream_events events = {
        .on_data = on_data, .on_drain = on_drain, .on_end = on_end};
    struct io *io = server->io;
    struct connection *connection = NEW(struct connection);
    session_init(&connection->session, server, on_change);
    connection->session.address = io->stream_address(io, stream, false);
    connection->session.local_address = io->stream_address(io, stream, true);
    connection->io = io;
    connection->stream = stream;
    connection->due = due;
    list_init(&connection->due_link);
    io->stream_watch(io, stream, &events, connection);
}

void connection_free(struct session *session) {
    struct connection *connection = connection_of(session);
    list_remove(&connection->due_link);
    session_free(session);
    connection->io->stream_close(connection->io, connection->stream);
    free(connection);
}

static void send_output(struct connection *connection) {
    struct io *io = connection->io;
    struct buf *output = &connection->session.output;
    if (output->len == 0 || post_holds_output(&connection->session.batch.post)) return;
    connection->session.server->stats.output_bytes += output->len;
    io->stream_write(io, connection->stream, output);
    connection->session.queued_bytes = io->stream_queued(io, connection->stream);
}

static bool all_answered(const struct connection *connection) {
    const struct session *session = &connection->session;
    return batch_empty(&session->batch) && !session->deferred && !post_holds_output(&session->batch.post) &&
           (session->starved || session->state != SESSION_OPEN) && connection->session.queued_bytes == 0;
}

static void flush_again_soon(struct connection *connection) {
    make_due(connection);
    connection->io->wake(connection->io);
}

/* Rule T4: a failure lasts until the client can have seen it before sending more. */
static void end_failure(struct connection *connection) {
    if (!all_answered(connection) || !reader_drained(&connection->session.reader)) return;
    if (connection->held_input) {
        REACHED(connection->io, "a failed pipeline may go on in input that was held back");
        flush_again_soon(connection);
        return;
    }
    connection->session.batch.failing = false;
}

static bool should_linger(struct connection *connection) {
    if (connection->session.state != SESSION_GARBLED || connection->input_ended) return false;
    uint64_t now_ms = connection->session.server->now_ms;
    if (connection->lingering_since_ms == 0) connection->lingering_since_ms = now_ms;
    return now_ms - connection->fed_ms < LINGER_QUIET_MS &&
           now_ms - connection->lingering_since_ms < LINGER_MS;
}

void connection_flush(struct list *link) {
    struct connection *connection = CONTAINER_OF(link, struct connection, due_link);
    struct session *session = &connection->session;
    if (can_run(connection)) {
        session_run(session);
        /* The front has had its turn, and there may be more to take. */
        flush_again_soon(connection);
    }
    if (session->state == SESSION_DEAD) {
        /* Its transaction may still commit, and then its messages must go out. */
        if (session->batch.running && post_has_letters(&session->batch.post)) return;
        connection_free(session);
        return;
    }
    send_output(connection);
    if (can_run(connection)) flush_again_soon(connection);
    pace_input(connection);
    if (!connection->fed && !connection->paused) connection->held_input = false;
    connection->fed = false;
    if (session->batch.failing) end_failure(connection);

    if ((session->state == SESSION_OPEN && !connection->input_ended) || !all_answered(connection)) return;
    if (should_linger(connection)) {
        make_due(connection);
    } else {
        connection_free(session);
    }
}

static void check_deadlock(struct connection *connection) {
    struct session *session = &connection->session;
    size_t queued_bytes = connection->io->stream_queued(connection->io, connection->stream);
    bool stuck =
        connection->paused && clogged(connection) && queued_bytes == connection->session.queued_bytes;
    connection->session.queued_bytes = queued_bytes;
    if (!stuck) {
        connection->stuck_since_ms = 0;
    } else if (connection->stuck_since_ms == 0) {
        connection->stuck_since_ms = session->server->now_ms;
    } else if (session->server->now_ms - connection->stuck_since_ms >= DEADLOCK_MS) {
        log_warning(connection->io,
                    "closed the connection from %s: it has %zu MiB of commands waiting, and read no reply "
                    "for %d s. Make the client read while it writes, or send shorter pipelines.",
                    session->address, WAITING_REQUEST_BYTES / MIB, DEADLOCK_MS / 1000);
        session->state = SESSION_DEAD;
    }
    make_due(connection);
}

void connection_inspect(struct session *session) {
    struct connection *connection = connection_of(session);
    if (connection->session.queued_bytes > 0) check_deadlock(connection);
    if (session->subscriber != NULL) subscriber_inspect(session);
    if (session->server->now_ms - session->active_ms >= IDLE_MS) session_trim(session);
}

/* stream.c: the io's network calls. */
#include "base/real/stream.h"

#include "base/log.h"
#include "base/real/secure.h"

#define COMPLAINT_INTERVAL_MS 10000

static bool is_heard(const struct io_stream *stream) {
    return !stream->closed && !stream->broken && !stream->real->stopped;
}

bool stream_wants_data(const struct io_stream *stream) {
    return is_heard(stream) && stream->open && !stream->paused && !stream->ended;
}

static void read_if_wanted(struct io_stream *stream) {
    if (stream_wants_data(stream)) (stream->tunnel != NULL ? secure_read : tcp_read)(stream);
}

static void report_failure(struct io_job *letter) {
    struct io_stream *stream = CONTAINER_OF(letter, struct io_stream, failure);
    stream->events.on_end(stream->ctx, stream->why);
}

struct io_stream *stream_new(struct real *real) {
    struct io_stream *stream = NEW(struct io_stream);
    *stream = (struct io_stream){.real = real, .failure.done = report_failure};
    list_init(&stream->failure.link);
    list_push(&real->streams, &stream->link);
    tcp_init(stream);
    return stream;
}

void stream_free(struct io_stream *stream) {
    if (stream->tunnel != NULL) tunnel_release(stream->tunnel);
    buf_free(&stream->sending);
    buf_free(&stream->waiting);
    free(stream->why);
    free(stream);
}

void stream_break(struct io_stream *stream, const char *why) {
    if (!is_heard(stream)) return;
    if (!stream->open && stream->tunnel != NULL && stream->tunnel->listener != NULL) {
        handshake_lost(stream->tunnel); /* It has no owner yet. */
        return;
    }
    stream->broken = true;
    stream->why = mem_strdup(why);
    mailbox_post(&stream->real->mailbox, &stream->failure);
}

/* Starts the next send, and returns false if nothing is left. */
static bool send_next(struct io_stream *stream) {
    if (stream->sent_bytes == stream->sending.len) {
        buf_free(&stream->sending);
        stream->sending = buf_take(&stream->waiting);
        stream->sent_bytes = 0;
    }
    if (stream->sending.len == 0) return false;
    struct slice rest = slice_skip(buf_slice(&stream->sending), stream->sent_bytes);
    (stream->tunnel != NULL ? secure_send : tcp_send)(stream, rest);
    return true;
}

void stream_sent(struct io_stream *stream, size_t bytes) {
    if (!is_heard(stream)) return;
    if (stream->tunnel != NULL) bytes = secure_sent(stream, bytes);
    if (bytes == 0) return;
    stream->sent_bytes += bytes;
    if (!send_next(stream) && stream->events.on_drain != NULL) stream->events.on_drain(stream->ctx);
}

void stream_accepted(struct io_stream *stream, struct listener *listener) {
    stream->open = true;
    listener->on_accept(listener->ctx, stream);
    read_if_wanted(stream);
}

void stream_opened(struct io_stream *stream) {
    if (!is_heard(stream)) return;
    stream->open = true;
    send_next(stream);
    if (stream->events.on_open != NULL) stream->events.on_open(stream->ctx);
    read_if_wanted(stream);
}

void stream_received(struct io_stream *stream, struct slice bytes) {
    if (is_heard(stream)) stream->events.on_data(stream->ctx, bytes);
}

void stream_ended(struct io_stream *stream) {
    stream->ended = true;
    if (!is_heard(stream)) return;
    if (stream->open)
        stream->events.on_end(stream->ctx, NULL);
    else
        handshake_lost(stream->tunnel);
}

void listener_complain(struct listener *listener, const char *why) {
    struct io *io = &listener->real->io;
    uint64_t now_ms = io->now_ms(io);
    if (now_ms < listener->quiet_until_ms) return;
    listener->quiet_until_ms = now_ms + COMPLAINT_INTERVAL_MS;
    log_warning(io,
                "cannot accept a connection: %s. Open connections go on; close some, or raise the limit on "
                "open files (ulimit -n), which is %llu.",
                why, (unsigned long long)listener->real->descriptor_limit);
}

static int listen_on(struct io *io, enum io_network network, const char *text, io_accept_fn *on_accept,
                     void *ctx, struct err *err) {
    struct real *real = real_of(io);
    struct address address;
    if (address_parse(text, &address, err) != 0) return err_wrap(err, "cannot listen on %s", text);
    struct listener *listener = NEW(struct listener);
    *listener = (struct listener){.real = real, .network = network, .on_accept = on_accept, .ctx = ctx};
    if (tcp_listen(listener, &address, err) != 0) return err_wrap(err, "cannot listen on %s", text);
    list_push(&real->listeners, &listener->link);
    return 0;
}

static void stream_watch(struct io *io, struct io_stream *stream, const struct io_stream_events *events,
                         void *ctx) {
    (void)io;
    stream->events = *events;
    stream->ctx = ctx;
}

static struct io_stream *dial(struct io *io, enum io_network network, const char *text,
                              const struct io_stream_events *events, void *ctx) {
    struct io_stream *stream = stream_new(real_of(io));
    stream_watch(io, stream, events, ctx);
    struct address address;
    struct err err;
    if (address_parse(text, &address, &err) != 0) {
        stream_break(stream, err.text);
    } else {
        const struct secure *secure = stream->real->secure;
        if (network == IO_CLIENTS && secure != NULL && !secure->serves)
            handshake_prepare(stream, address.host);
        tcp_dial(stream, &address);
    }
    return stream;
}

static void stream_write(struct io *io, struct io_stream *stream, struct buf *bytes) {
    (void)io;
    if (bytes->len == 0 || !is_heard(stream)) {
        buf_clear(bytes);
    } else if (!stream->open || stream->sending.len > 0) {
        buf_add_slice(&stream->waiting, buf_slice(bytes));
        buf_clear(bytes);
    } else {
        size_t taken = (stream->tunnel != NULL ? secure_try_send : tcp_try_send)(stream, buf_slice(bytes));
        if (taken == bytes->len) {
            buf_clear(bytes);
            return;
        }
        stream->sending = buf_take(bytes);
        stream->sent_bytes = taken;
        send_next(stream);
    }
}

static size_t stream_queued(struct io *io, struct io_stream *stream) {
    (void)io;
    return stream->broken ? 0 : stream->sending.len - stream->sent_bytes + stream->waiting.len;
}

static void stream_pause(struct io *io, struct io_stream *stream, bool paused) {
    (void)io;
    stream->paused = paused;
    read_if_wanted(stream);
}

static const char *stream_address(struct io *io, struct io_stream *stream, bool local) {
    (void)io;
    return local ? stream->local : stream->remote;
}

static void stream_close(struct io *io, struct io_stream *stream) {
    stream->closed = true;
    list_remove(&stream->link);
    if (stream->broken) mailbox_withdraw(&real_of(io)->mailbox, &stream->failure);
    if (stream->tunnel != NULL) secure_close(stream);
    tcp_close(stream);
}

void streams_init(struct real *real) {
    list_init(&real->listeners);
    list_init(&real->streams);
    list_init(&real->lookups);
    real->io.listen = listen_on;
    real->io.dial = dial;
    real->io.stream_watch = stream_watch;
    real->io.stream_write = stream_write;
    real->io.stream_queued = stream_queued;
    real->io.stream_pause = stream_pause;
    real->io.stream_address = stream_address;
    real->io.stream_close = stream_close;
}

void streams_close_listeners(struct real *real) {
    while (!list_empty(&real->listeners)) {
        struct listener *listener = CONTAINER_OF(list_pop(&real->listeners), struct listener, link);
        tcp_unlisten(listener);
    }
}

void streams_close_all(struct real *real) {
    LIST_EACH(link, &real->streams) stream_close(&real->io, CONTAINER_OF(link, struct io_stream, link));
    lookups_cancel(real);
}

/* transport_nng.c: peer connections, on nng streams.
 *
 * N1. nng's callbacks run on its own threads, and do nothing but post a letter to the loop.
 * N2. An operation is busy from its start until the loop has taken its result, and is not restarted before.
 * N3. Nothing is started on a closed nng stream, where it would stay pending for ever. */
#include "base/real/stream.h"

#include "base/check.h"

#include <nng/nng.h>

#define ACCEPT_RETRY_MS 100
#define EXTRA_READS_MAX 16 /* In one turn, so that a fast sender cannot hold the loop. */

struct operation {
    nng_aio *aio;
    struct mailbox *mailbox;
    struct io_job letter;
    bool busy;
};

struct peer_listener {
    struct listener base;
    nng_stream_listener *nng;
    struct operation accept;
    uv_timer_t retry;
};

struct peer_stream {
    struct io_stream base;
    nng_stream_dialer *dialer;
    nng_stream *nng;
    struct operation dial, receive, send;
    nng_aio *immediate; /* Has no callback: see transfer_now(). */
    char *received;     /* REAL_READ_BYTES. */
    bool held;          /* `receive` has finished, but the stream is paused. */
    uv_idle_t reaper;   /* Never started: closing it frees the stream after the callbacks under way. */
};

typedef void transfer_fn(nng_stream *stream, nng_aio *aio);

static struct peer_stream *peer_of(struct io_stream *stream) {
    return CONTAINER_OF(stream, struct peer_stream, base);
}

static nng_aio *new_aio(void (*callback)(void *), void *arg) {
    nng_aio *aio = NULL;
    int status = nng_aio_alloc(&aio, callback, arg);
    ASSERT(status == 0, "nng has the memory and the threads that it needs");
    return aio;
}

/* nng reports a reset by the other end as if we had closed the stream. */
static const char *describe(int status) {
    return status == NNG_ECLOSED || status == NNG_ECONNSHUT ? "the connection was broken off"
                                                            : nng_strerror(status);
}

static void post_result(void *arg) {
    struct operation *operation = arg;
    mailbox_post(operation->mailbox, &operation->letter);
}

static void operation_init(struct operation *operation, struct real *real, void (*done)(struct io_job *)) {
    *operation = (struct operation){
        .aio = new_aio(post_result, operation), .mailbox = &real->mailbox, .letter.done = done};
    list_init(&operation->letter.link);
}

/* With `connects`, a stream that the operation made, and that the loop has not taken, goes too. */
static void operation_free(struct operation *operation, bool connects) {
    nng_aio_stop(operation->aio);
    mailbox_withdraw(operation->mailbox, &operation->letter);
    if (connects && operation->busy && nng_aio_result(operation->aio) == 0)
        nng_stream_free(nng_aio_get_output(operation->aio, 0));
    nng_aio_free(operation->aio);
}

static void transfer(struct peer_stream *peer, transfer_fn *start, nng_aio *aio, struct slice bytes) {
    nng_aio_set_iov(aio, 1, &(nng_iov){.iov_buf = (void *)bytes.data, .iov_len = bytes.len});
    start(peer->nng, aio);
}

/* nng makes the system call on the caller's thread, and an aio without a callback finishes there too. So
 * starting one and cancelling it at once moves what can move now, and wakes no other thread. */
static size_t transfer_now(struct peer_stream *peer, transfer_fn *start, struct slice bytes) {
    transfer(peer, start, peer->immediate, bytes);
    nng_aio_cancel(peer->immediate);
    nng_aio_wait(peer->immediate);
    return nng_aio_count(peer->immediate);
}

static size_t try_send(struct io_stream *stream, struct slice bytes) {
    return transfer_now(peer_of(stream), nng_stream_send, bytes);
}

static void send_bytes(struct io_stream *stream, struct slice bytes) {
    transfer(peer_of(stream), nng_stream_send, peer_of(stream)->send.aio, bytes);
}

static void on_sent(struct io_job *letter) {
    struct peer_stream *peer = CONTAINER_OF(letter, struct peer_stream, send.letter);
    int status = nng_aio_result(peer->send.aio);
    if (status != 0) {
        stream_break(&peer->base, describe(status));
    } else {
        stream_sent(&peer->base, nng_aio_count(peer->send.aio));
    }
}

static void start_reading(struct io_stream *stream) {
    struct peer_stream *peer = peer_of(stream);
    if (peer->held) {
        peer->held = false;
        post_result(&peer->receive);
    } else if (!peer->receive.busy) {
        peer->receive.busy = true;
        transfer(peer, nng_stream_recv, peer->receive.aio, (struct slice){peer->received, REAL_READ_BYTES});
    }
}

static void deliver(struct peer_stream *peer, size_t bytes) {
    struct io_stream *stream = &peer->base;
    for (int reads = 0; bytes > 0; reads++) {
        stream_received(stream, (struct slice){peer->received, bytes});
        if (bytes < REAL_READ_BYTES || reads == EXTRA_READS_MAX || !stream_wants_data(stream)) break;
        bytes = transfer_now(peer, nng_stream_recv, (struct slice){peer->received, REAL_READ_BYTES});
    }
    peer->receive.busy = false;
    if (stream_wants_data(stream)) start_reading(stream);
}

static void on_received(struct io_job *letter) {
    struct peer_stream *peer = CONTAINER_OF(letter, struct peer_stream, receive.letter);
    int status = nng_aio_result(peer->receive.aio);
    if (status == NNG_ECONNSHUT) {
        stream_ended(&peer->base);
    } else if (status != 0) {
        stream_break(&peer->base, describe(status));
    } else if (peer->base.paused) {
        peer->held = true;
    } else {
        deliver(peer, nng_aio_count(peer->receive.aio));
    }
}

static void name_end(nng_stream *nng, const char *option, char text[ADDRESS_TEXT_BYTES]) {
    nng_sockaddr end;
    if (nng_stream_get_addr(nng, option, &end) != 0) return;
    if (end.s_family == NNG_AF_INET) {
        address_format(text, AF_INET, &end.s_in.sa_addr, end.s_in.sa_port);
    } else {
        address_format(text, AF_INET6, end.s_in6.sa_addr, end.s_in6.sa_port);
    }
}

static void take_stream(struct peer_stream *peer, struct operation *from) {
    peer->nng = nng_aio_get_output(from->aio, 0);
    peer->received = mem_alloc(REAL_READ_BYTES);
    nng_stream_set_bool(peer->nng, NNG_OPT_TCP_NODELAY, true);
    name_end(peer->nng, NNG_OPT_LOCADDR, peer->base.local);
    name_end(peer->nng, NNG_OPT_REMADDR, peer->base.remote);
}

static void on_dialed(struct io_job *letter) {
    struct peer_stream *peer = CONTAINER_OF(letter, struct peer_stream, dial.letter);
    peer->dial.busy = false;
    int status = nng_aio_result(peer->dial.aio);
    if (status != 0) {
        stream_break(&peer->base, describe(status));
        return;
    }
    take_stream(peer, &peer->dial);
    stream_opened(&peer->base);
}

static struct io_stream *create(struct real *real) {
    struct peer_stream *peer = NEW(struct peer_stream);
    stream_init(&peer->base, real, &transport_nng);
    operation_init(&peer->dial, real, on_dialed);
    operation_init(&peer->receive, real, on_received);
    operation_init(&peer->send, real, on_sent);
    peer->immediate = new_aio(NULL, NULL);
    uv_idle_init(&real->loop, &peer->reaper);
    return &peer->base;
}

static void on_closed(uv_handle_t *handle) {
    struct peer_stream *peer = CONTAINER_OF(handle, struct peer_stream, reaper);
    stream_release(&peer->base);
    free(peer->received);
    free(peer);
}

static void close_stream(struct io_stream *stream) {
    struct peer_stream *peer = peer_of(stream);
    if (peer->nng != NULL) nng_stream_close(peer->nng);
    operation_free(&peer->dial, true);
    operation_free(&peer->receive, false);
    operation_free(&peer->send, false);
    nng_aio_free(peer->immediate);
    if (peer->nng != NULL) nng_stream_free(peer->nng);
    if (peer->dialer != NULL) {
        nng_stream_dialer_close(peer->dialer);
        nng_stream_dialer_free(peer->dialer);
    }
    uv_close((uv_handle_t *)&peer->reaper, on_closed);
}

static struct buf url_of(const struct address *address) {
    struct buf url = {0};
    buf_printf(&url, strchr(address->host, ':') != NULL ? "tcp://[%s]:%s" : "tcp://%s:%s", address->host,
               address->port);
    return url;
}

static void dial(struct io_stream *stream, const struct address *address) {
    struct peer_stream *peer = peer_of(stream);
    struct buf url = url_of(address);
    int status = nng_stream_dialer_alloc(&peer->dialer, url.data);
    buf_free(&url);
    if (status != 0) {
        stream_break(stream, nng_strerror(status));
        return;
    }
    peer->dial.busy = true;
    nng_stream_dialer_dial(peer->dialer, peer->dial.aio);
}

static void accept_next(struct peer_listener *server) {
    server->accept.busy = true;
    nng_stream_listener_accept(server->nng, server->accept.aio);
}

static void on_retry(uv_timer_t *timer) {
    accept_next(CONTAINER_OF(timer, struct peer_listener, retry));
}

static void on_accepted(struct io_job *letter) {
    struct peer_listener *server = CONTAINER_OF(letter, struct peer_listener, accept.letter);
    server->accept.busy = false;
    int status = nng_aio_result(server->accept.aio);
    if (status != 0) {
        listener_complain(&server->base, nng_strerror(status));
        uv_timer_start(&server->retry, on_retry, ACCEPT_RETRY_MS, 0);
        return;
    }
    struct io_stream *stream = create(server->base.real);
    take_stream(peer_of(stream), &server->accept);
    accept_next(server);
    stream_accepted(stream, &server->base);
}

static void on_unlistened(uv_handle_t *handle) {
    free(CONTAINER_OF(handle, struct peer_listener, retry));
}

static void unlisten(struct listener *listener) {
    struct peer_listener *server = CONTAINER_OF(listener, struct peer_listener, base);
    nng_stream_listener_close(server->nng);
    operation_free(&server->accept, true);
    nng_stream_listener_free(server->nng);
    uv_close((uv_handle_t *)&server->retry, on_unlistened);
}

static int listen_on(struct real *real, const struct address *address, struct listener **listener,
                     struct err *err) {
    nng_stream_listener *nng = NULL;
    struct buf url = url_of(address);
    int status = nng_stream_listener_alloc(&nng, url.data);
    buf_free(&url);
    if (status == 0) status = nng_stream_listener_listen(nng);
    if (status != 0) {
        if (nng != NULL) nng_stream_listener_free(nng);
        return err_set(err, ERR_IO, "%s", nng_strerror(status));
    }
    struct peer_listener *server = NEW(struct peer_listener);
    server->nng = nng;
    operation_init(&server->accept, real, on_accepted);
    uv_timer_init(&real->loop, &server->retry);
    accept_next(server);
    *listener = &server->base;
    return 0;
}

const struct transport transport_nng = {
    .listen = listen_on,
    .unlisten = unlisten,
    .create = create,
    .dial = dial,
    .read = start_reading,
    .try_send = try_send,
    .send = send_bytes,
    .close = close_stream,
};

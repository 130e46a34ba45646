/* handshake.c: TLS handshakes, computed on threads of their own, and bounded in number and time. */
#include "base/log.h"
#include "base/real/secure.h"

#define HANDSHAKES_MAX 1024
#define HANDSHAKE_MS 10000
/* For a client that is told to use TLS; and for one that stalls while others wait for a place. */
#define SHORT_PATIENCE_MS 1000
#define SWEEP_MS 100
#define COMPLAINT_INTERVAL_MS 10000
#define USE_TLS "-" TLS_NEEDED ": connect with --tls, or with a rediss:// URL\r\n"

static uint64_t now_of(const struct secure *secure) {
    return secure->real->io.now_ms(&secure->real->io);
}

bool handshakes_have_room(const struct secure *secure) {
    return secure->handshake_count < min_u64(HANDSHAKES_MAX, secure->real->descriptor_limit / 4);
}

static void leave_handshakes(struct tunnel *tunnel) {
    if (list_empty(&tunnel->link)) return;
    list_remove(&tunnel->link);
    tunnel->secure->handshake_count--;
    tcp_accept_waiting(tunnel->secure->real);
}

static void free_tunnel(struct tunnel *tunnel) {
    leave_handshakes(tunnel);
    tls_free(tunnel->tls);
    buf_free(&tunnel->wire);
    free(tunnel);
}

void tunnel_release(struct tunnel *tunnel) {
    tunnel->stream = NULL;
    if (tunnel->phase != TUNNEL_COMPUTING) free_tunnel(tunnel);
}

static void complain(struct tunnel *tunnel, const char *why) {
    struct secure *secure = tunnel->secure;
    uint64_t now_ms = now_of(secure);
    if (now_ms < secure->quiet_until_ms) return;
    secure->quiet_until_ms = now_ms + COMPLAINT_INTERVAL_MS;
    log_warning(&secure->real->io, "no TLS handshake with the client at %s: %s. This is logged once in %d s.",
                tunnel->stream->remote, why, COMPLAINT_INTERVAL_MS / 1000);
}

/* A client that just leaves, as a port check does, has no `why`. */
static void give_up(struct tunnel *tunnel, const char *why) {
    struct io_stream *stream = tunnel->stream;
    if (stream == NULL || stream->closed) return;
    if (tunnel->listener == NULL) {
        stream_break(stream, why != NULL ? why : "it closed the connection during the TLS handshake");
        return;
    }
    if (why != NULL) complain(tunnel, why);
    stream->real->io.stream_close(&stream->real->io, stream);
}

void handshake_lost(struct tunnel *tunnel) {
    give_up(tunnel, NULL);
}

static void wait_in(struct tunnel *tunnel, enum tunnel_phase phase) {
    tunnel->phase = phase;
    tunnel->waiting_since_ms = now_of(tunnel->secure);
}

static void listen_to(struct tunnel *tunnel) {
    wait_in(tunnel, TUNNEL_LISTENING);
    tcp_read(tunnel->stream);
}

void handshake_sent(struct tunnel *tunnel) {
    if (tunnel->state == TLS_FAILED) {
        give_up(tunnel, tunnel->failure.text);
    } else if (tunnel->state == TLS_HUNGRY) {
        listen_to(tunnel);
    } else {
        tunnel->phase = TUNNEL_OPEN;
        leave_handshakes(tunnel);
        if (tunnel->listener != NULL)
            stream_accepted(tunnel->stream, tunnel->listener);
        else
            stream_opened(tunnel->stream);
    }
}

static void run_step(struct io_job *job) {
    struct tunnel *tunnel = CONTAINER_OF(job, struct tunnel, job);
    tunnel->state = tls_shake(tunnel->tls, &tunnel->failure);
}

static void end_step(struct io_job *job) {
    struct tunnel *tunnel = CONTAINER_OF(job, struct tunnel, job);
    wait_in(tunnel, TUNNEL_SPEAKING);
    if (tunnel->stream == NULL) {
        free_tunnel(tunnel);
    } else if (!tunnel->stream->closed && !tunnel->stream->broken) {
        (tls_output(tunnel->tls)->len > 0 ? tunnel_flush : handshake_sent)(tunnel);
    }
}

static void compute(struct tunnel *tunnel) {
    tcp_stop_reading(tunnel->stream);
    tunnel->job = (struct io_job){.run = run_step, .done = end_step};
    struct err err;
    if (pool_submit(&tunnel->secure->threads, &tunnel->job, true, &err) != 0)
        give_up(tunnel, err.text);
    else
        tunnel->phase = TUNNEL_COMPUTING;
}

void handshake_received(struct tunnel *tunnel, struct slice bytes) {
    if (tunnel->listener != NULL && !tunnel->heard && bytes.data[0] != TLS_HANDSHAKE_BYTE) {
        complain(tunnel, "it does not use TLS");
        wait_in(tunnel, TUNNEL_REFUSING);
    }
    tunnel->heard = true;
    /* Each request is answered: libraries ignore an error from the greeting that they send first. */
    if (tunnel->phase == TUNNEL_REFUSING) {
        tcp_try_send(tunnel->stream, SLICE(USE_TLS));
        return;
    }
    /* A backlog of clients that have given up must not cost a signature each, or the next give up too. */
    if (tunnel->tls == NULL && tcp_is_at_end(tunnel->stream)) {
        handshake_lost(tunnel);
        return;
    }
    if (tunnel->tls == NULL) tunnel->tls = tls_accept(tunnel->secure->context);
    tls_feed(tunnel->tls, bytes);
    compute(tunnel);
}

/* Runs only at a server: whoever dials has a timeout of their own. */
static void sweep(uv_timer_t *timer) {
    struct secure *secure = CONTAINER_OF(timer, struct secure, timer);
    if (secure->real->stopped) return;
    if (secure->handshake_count == 0) uv_timer_stop(timer);
    uint64_t now_ms = now_of(secure);
    bool crowded = !handshakes_have_room(secure);
    LIST_EACH(link, &secure->handshakes) {
        struct tunnel *tunnel = CONTAINER_OF(link, struct tunnel, link);
        bool late = now_ms - tunnel->began_ms >= HANDSHAKE_MS;
        bool stalls =
            tunnel->phase != TUNNEL_COMPUTING && now_ms - tunnel->waiting_since_ms >= SHORT_PATIENCE_MS;
        if (tunnel->phase == TUNNEL_REFUSING && stalls)
            give_up(tunnel, NULL);
        else if (late)
            give_up(tunnel, "it took too long");
        else if (crowded && stalls)
            give_up(tunnel, "it stalled while too many others waited");
    }
}

static struct tunnel *make_tunnel(struct io_stream *stream) {
    struct tunnel *tunnel = stream->tunnel = NEW(struct tunnel);
    *tunnel = (struct tunnel){.secure = stream->real->secure, .stream = stream};
    list_init(&tunnel->link);
    return tunnel;
}

static void join_handshakes(struct tunnel *tunnel) {
    list_push(&tunnel->secure->handshakes, &tunnel->link);
    tunnel->secure->handshake_count++;
}

void handshake_accept(struct io_stream *stream, struct listener *listener) {
    struct tunnel *tunnel = make_tunnel(stream);
    struct secure *secure = tunnel->secure;
    tunnel->listener = listener;
    tunnel->began_ms = now_of(secure);
    join_handshakes(tunnel);
    if (!uv_is_active((uv_handle_t *)&secure->timer))
        uv_timer_start(&secure->timer, sweep, SWEEP_MS, SWEEP_MS);
    listen_to(tunnel);
}

void handshake_prepare(struct io_stream *stream, const char *host) {
    struct tunnel *tunnel = make_tunnel(stream);
    tunnel->tls = tls_connect(tunnel->secure->context, host, tunnel->secure->trusts_loopback);
}

void handshake_connected(struct tunnel *tunnel) {
    join_handshakes(tunnel);
    compute(tunnel);
}

void handshakes_init(struct secure *secure) {
    list_init(&secure->handshakes);
    uv_timer_init(&secure->real->loop, &secure->timer);
    /* Half of the cores stay free for the loop and the journal, however many clients knock. */
    size_t threads = min_u64(max_u64(uv_available_parallelism() / 2, 1), POOL_THREADS_MAX);
    pool_init(&secure->threads, "tls", threads, &secure->real->mailbox);
}

void handshakes_free(struct secure *secure) {
    LIST_EACH(link, &secure->handshakes) free_tunnel(CONTAINER_OF(link, struct tunnel, link));
}

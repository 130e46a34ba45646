/* tcp.c: connections on libuv's TCP handles. */
#include "base/real/secure.h"

#define BACKLOG 4096
#define KEEPALIVE_SECONDS 300
/* Clients never get the last descriptors: a node that cannot open its files would have to stop. */
#define RESERVED_DESCRIPTORS_MAX 1024
#define ACCEPTS_PER_TURN_MAX 256

static uv_stream_t *handle_of(struct io_stream *stream) {
    return (uv_stream_t *)&stream->tcp;
}

static void name_end(const uv_tcp_t *tcp, int (*get)(const uv_tcp_t *, struct sockaddr *, int *),
                     char text[ADDRESS_TEXT_BYTES]) {
    union {
        struct sockaddr any;
        struct sockaddr_in v4;
        struct sockaddr_in6 v6;
    } end;
    if (get(tcp, &end.any, &(int){sizeof end}) != 0) return;
    if (end.any.sa_family == AF_INET) {
        address_format(text, AF_INET, &end.v4.sin_addr, end.v4.sin_port);
    } else {
        address_format(text, AF_INET6, &end.v6.sin6_addr, end.v6.sin6_port);
    }
}

static void set_up(struct io_stream *stream) {
    uv_tcp_t *tcp = &stream->tcp;
    uv_tcp_nodelay(tcp, 1);
    uv_tcp_keepalive(tcp, 1, KEEPALIVE_SECONDS);
    name_end(tcp, uv_tcp_getsockname, stream->local);
    name_end(tcp, uv_tcp_getpeername, stream->remote);
}

void tcp_init(struct io_stream *stream) {
    uv_tcp_init(&stream->real->loop, &stream->tcp);
    stream->tcp.data = stream;
    list_init(&stream->seeker.link);
}

static void on_closed(uv_handle_t *handle) {
    stream_free(handle->data);
}

void tcp_close(struct io_stream *stream) {
    list_remove(&stream->seeker.link);
    uv_close((uv_handle_t *)handle_of(stream), on_closed);
}

static size_t bytes_wanted(const struct io_stream *stream) {
    if (stream->tunnel == NULL) return stream_wants_data(stream) ? REAL_READ_BYTES : 0;
    bool shaking_hands = !stream->open && !stream->broken && !stream->real->stopped;
    return shaking_hands || stream_wants_data(stream) ? SECURE_READ_BYTES : 0;
}

/* A pause takes effect only here, when data comes. One that ends sooner costs no system call. */
static void on_alloc(uv_handle_t *handle, size_t suggested_bytes, uv_buf_t *buffer) {
    (void)suggested_bytes;
    struct io_stream *stream = handle->data;
    *buffer = (uv_buf_t){.base = stream->real->read_buffer, .len = bytes_wanted(stream)};
}

void tcp_stop_reading(struct io_stream *stream) {
    uv_read_stop(handle_of(stream));
    stream->reading = false;
}

bool tcp_is_at_end(struct io_stream *stream) {
    uv_os_fd_t fd = -1;
    uv_fileno((uv_handle_t *)handle_of(stream), &fd);
    return recv(fd, &(char){0}, 1, MSG_PEEK | MSG_DONTWAIT) == 0;
}

static void on_read(uv_stream_t *handle, ssize_t result, const uv_buf_t *buffer) {
    struct io_stream *stream = handle->data;
    if (result > 0) {
        struct slice bytes = {buffer->base, (size_t)result};
        (stream->tunnel != NULL ? secure_received : stream_received)(stream, bytes);
    }
    if (result >= 0) return;
    tcp_stop_reading(stream);
    if (result == UV_EOF) {
        stream_ended(stream);
    } else if (buffer->len > 0) {
        stream_break(stream, uv_strerror((int)result));
    }
}

void tcp_read(struct io_stream *stream) {
    if (stream->reading) return;
    stream->reading = true;
    int status = uv_read_start(handle_of(stream), on_alloc, on_read);
    if (status != 0) stream_break(stream, uv_strerror(status));
}

size_t tcp_try_send(struct io_stream *stream, struct slice bytes) {
    int taken = uv_try_write(handle_of(stream), &(uv_buf_t){.base = (char *)bytes.data, .len = bytes.len}, 1);
    return taken > 0 ? (size_t)taken : 0;
}

static void on_written(uv_write_t *request, int status) {
    struct io_stream *stream = request->handle->data;
    if (status != 0) {
        stream_break(stream, uv_strerror(status));
    } else {
        stream_sent(stream, stream->write_bytes);
    }
}

void tcp_send(struct io_stream *stream, struct slice bytes) {
    /* In parts, so that stream_queued() falls as a slow reader advances. */
    stream->write_bytes = min_u64(bytes.len, MIB);
    uv_buf_t part = {.base = (char *)bytes.data, .len = stream->write_bytes};
    int status = uv_write(&stream->write, handle_of(stream), &part, 1, on_written);
    if (status != 0) stream_break(stream, uv_strerror(status));
}

static void on_connected(uv_connect_t *request, int status) {
    struct io_stream *stream = request->handle->data;
    if (status != 0) {
        stream_break(stream, uv_strerror(status));
        return;
    }
    set_up(stream);
    if (stream->tunnel != NULL)
        handshake_connected(stream->tunnel);
    else
        stream_opened(stream);
}

static void on_found(struct seeker *seeker, int status, const struct sockaddr *found) {
    struct io_stream *stream = CONTAINER_OF(seeker, struct io_stream, seeker);
    if (status == 0) status = uv_tcp_connect(&stream->connect, &stream->tcp, found, on_connected);
    if (status != 0) stream_break(stream, uv_strerror(status));
}

void tcp_dial(struct io_stream *stream, const struct address *address) {
    stream->seeker.done = on_found;
    lookup_start(stream->real, address, &stream->seeker);
}

/* The system hands out the lowest free descriptor, so its number tells how many are in use. */
static bool took_reserved_descriptor(struct io_stream *stream) {
    uint64_t limit = stream->real->descriptor_limit;
    uv_os_fd_t fd = 0;
    uv_fileno((uv_handle_t *)handle_of(stream), &fd);
    return (uint64_t)fd >= limit - min_u64(limit / 2, RESERVED_DESCRIPTORS_MAX);
}

static bool uses_tls(const struct listener *listener) {
    const struct secure *secure = listener->real->secure;
    return listener->network == IO_CLIENTS && secure != NULL && secure->serves;
}

/* The connections that newcomers push out keep their descriptors until the turn ends, so a burst is taken in
 * portions. */
static bool may_accept(const struct listener *listener) {
    const struct real *real = listener->real;
    if (listener->accepted_in_turn > min_u64(real->descriptor_limit / 16, ACCEPTS_PER_TURN_MAX)) return false;
    return !uses_tls(listener) || handshakes_have_room(real->secure);
}

static void accept_one(struct listener *listener) {
    struct real *real = listener->real;
    listener->holds_one = false;
    listener->accepted_in_turn++;
    struct io_stream *stream = stream_new(real);
    int status = uv_accept((uv_stream_t *)&listener->tcp, handle_of(stream));
    if (status == 0 && listener->network == IO_CLIENTS && took_reserved_descriptor(stream))
        status = UV_EMFILE;
    if (status != 0) {
        listener_complain(listener, uv_strerror(status));
        real->io.stream_close(&real->io, stream);
        return;
    }
    set_up(stream);
    (uses_tls(listener) ? handshake_accept : stream_accepted)(stream, listener);
}

static void on_connection(uv_stream_t *server, int status) {
    struct listener *listener = server->data;
    if (listener->real->stopped) return;
    if (status != 0)
        listener_complain(listener, uv_strerror(status));
    else if (!may_accept(listener))
        listener->holds_one = true; /* libuv takes no other until this one is accepted. */
    else
        accept_one(listener);
}

void tcp_accept_waiting(struct real *real) {
    LIST_EACH(link, &real->listeners) {
        struct listener *listener = CONTAINER_OF(link, struct listener, link);
        if (!real->stopped && listener->holds_one && may_accept(listener)) accept_one(listener);
    }
}

void tcp_turn(struct real *real) {
    LIST_EACH(link, &real->listeners) CONTAINER_OF(link, struct listener, link)->accepted_in_turn = 0;
    tcp_accept_waiting(real);
}

static void on_unlistened(uv_handle_t *handle) {
    free(handle->data);
}

void tcp_unlisten(struct listener *listener) {
    uv_close((uv_handle_t *)&listener->tcp, on_unlistened);
}

int tcp_listen(struct listener *listener, const struct address *address, struct err *err) {
    uv_tcp_init(&listener->real->loop, &listener->tcp);
    listener->tcp.data = listener;
    struct sockaddr_storage found;
    int status = lookup_now(listener->real, address, &found);
    if (status == 0) status = uv_tcp_bind(&listener->tcp, (struct sockaddr *)&found, 0);
    if (status == 0) status = uv_listen((uv_stream_t *)&listener->tcp, BACKLOG, on_connection);
    if (status == 0) return 0;
    tcp_unlisten(listener);
    return err_set(err, ERR_IO, "%s", uv_strerror(status));
}

/* transport_uv.c: client connections, on libuv's TCP handles. */
#include "base/real/stream.h"

#include "base/check.h"

#define BACKLOG 4096
#define KEEPALIVE_SECONDS 300
/* Clients never get the last descriptors: a node that cannot open its files would have to stop. */
#define RESERVED_DESCRIPTORS_MAX 1024

struct client_listener {
    struct listener base;
    uv_tcp_t tcp;
};

struct client_stream {
    struct io_stream base;
    uv_tcp_t tcp;
    uv_write_t write;
    size_t write_bytes;
    uv_connect_t connect;
    uv_getaddrinfo_t *lookup; /* It may outlive the stream, which then clears its `data`. */
    bool reading;
};

static const struct addrinfo tcp_hints = {.ai_socktype = SOCK_STREAM, .ai_flags = AI_NUMERICSERV};

static struct client_stream *client_of(struct io_stream *stream) {
    return CONTAINER_OF(stream, struct client_stream, base);
}

static uv_stream_t *handle_of(struct io_stream *stream) {
    return (uv_stream_t *)&client_of(stream)->tcp;
}

/* IPv4 goes first, so that "localhost" meets a server on 127.0.0.1. */
static const struct sockaddr *best_of(const struct addrinfo *found) {
    ASSERT(found != NULL, "a lookup that succeeds finds an address");
    for (const struct addrinfo *at = found; at != NULL; at = at->ai_next) {
        if (at->ai_family == AF_INET) return at->ai_addr;
    }
    return found->ai_addr;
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
    uv_tcp_t *tcp = &client_of(stream)->tcp;
    uv_tcp_nodelay(tcp, 1);
    uv_tcp_keepalive(tcp, 1, KEEPALIVE_SECONDS);
    name_end(tcp, uv_tcp_getsockname, stream->local);
    name_end(tcp, uv_tcp_getpeername, stream->remote);
}

static struct io_stream *create(struct real *real) {
    struct client_stream *client = NEW(struct client_stream);
    stream_init(&client->base, real, &transport_uv);
    uv_tcp_init(&real->loop, &client->tcp);
    client->tcp.data = &client->base;
    return &client->base;
}

static void on_closed(uv_handle_t *handle) {
    stream_release(handle->data);
    free(client_of(handle->data));
}

static void close_stream(struct io_stream *stream) {
    uv_getaddrinfo_t *lookup = client_of(stream)->lookup;
    if (lookup != NULL) {
        lookup->data = NULL;
        uv_cancel((uv_req_t *)lookup);
    }
    uv_close((uv_handle_t *)handle_of(stream), on_closed);
}

/* A pause takes effect only here, when data comes. One that ends sooner costs no system call. */
static void on_alloc(uv_handle_t *handle, size_t suggested_bytes, uv_buf_t *buffer) {
    (void)suggested_bytes;
    struct io_stream *stream = handle->data;
    *buffer =
        (uv_buf_t){.base = stream->real->read_buffer, .len = stream_wants_data(stream) ? REAL_READ_BYTES : 0};
}

static void on_read(uv_stream_t *handle, ssize_t result, const uv_buf_t *buffer) {
    struct io_stream *stream = handle->data;
    if (result > 0) stream_received(stream, (struct slice){buffer->base, (size_t)result});
    if (result >= 0) return;
    uv_read_stop(handle);
    client_of(stream)->reading = false;
    if (result == UV_EOF) {
        stream_ended(stream);
    } else if (buffer->len > 0) {
        stream_break(stream, uv_strerror((int)result));
    }
}

static void start_reading(struct io_stream *stream) {
    if (client_of(stream)->reading) return;
    client_of(stream)->reading = true;
    int status = uv_read_start(handle_of(stream), on_alloc, on_read);
    if (status != 0) stream_break(stream, uv_strerror(status));
}

static size_t try_send(struct io_stream *stream, struct slice bytes) {
    int taken = uv_try_write(handle_of(stream), &(uv_buf_t){.base = (char *)bytes.data, .len = bytes.len}, 1);
    return taken > 0 ? (size_t)taken : 0;
}

static void on_written(uv_write_t *request, int status) {
    struct io_stream *stream = request->handle->data;
    if (status != 0) {
        stream_break(stream, uv_strerror(status));
    } else {
        stream_sent(stream, client_of(stream)->write_bytes);
    }
}

static void send_bytes(struct io_stream *stream, struct slice bytes) {
    struct client_stream *client = client_of(stream);
    /* In parts, so that stream_queued() falls as a slow reader advances. */
    client->write_bytes = min_u64(bytes.len, MIB);
    uv_buf_t part = {.base = (char *)bytes.data, .len = client->write_bytes};
    int status = uv_write(&client->write, handle_of(stream), &part, 1, on_written);
    if (status != 0) stream_break(stream, uv_strerror(status));
}

static void on_connected(uv_connect_t *request, int status) {
    struct io_stream *stream = request->handle->data;
    if (status != 0) {
        stream_break(stream, uv_strerror(status));
        return;
    }
    set_up(stream);
    stream_opened(stream);
}

static void on_resolved(uv_getaddrinfo_t *lookup, int status, struct addrinfo *found) {
    struct client_stream *client = lookup->data;
    if (client != NULL) {
        client->lookup = NULL;
        if (status == 0)
            status = uv_tcp_connect(&client->connect, &client->tcp, best_of(found), on_connected);
        if (status != 0) stream_break(&client->base, uv_strerror(status));
    }
    uv_freeaddrinfo(found);
    free(lookup);
}

static void dial(struct io_stream *stream, const struct address *address) {
    uv_getaddrinfo_t *lookup = NEW(uv_getaddrinfo_t);
    lookup->data = client_of(stream);
    client_of(stream)->lookup = lookup;
    int status =
        uv_getaddrinfo(&stream->real->loop, lookup, on_resolved, address->host, address->port, &tcp_hints);
    if (status != 0) on_resolved(lookup, status, NULL);
}

/* The system hands out the lowest free descriptor, so its number tells how many are in use. */
static bool took_reserved_descriptor(struct io_stream *stream) {
    uint64_t limit = stream->real->descriptor_limit;
    uv_os_fd_t fd = 0;
    uv_fileno((uv_handle_t *)handle_of(stream), &fd);
    return (uint64_t)fd >= limit - min_u64(limit / 2, RESERVED_DESCRIPTORS_MAX);
}

static void on_connection(uv_stream_t *server, int status) {
    struct listener *listener = server->data;
    struct real *real = listener->real;
    if (real->stopped) return;
    struct io_stream *stream = create(real);
    if (status == 0) status = uv_accept(server, handle_of(stream));
    if (status == 0 && took_reserved_descriptor(stream)) status = UV_EMFILE;
    if (status != 0) {
        listener_complain(listener, uv_strerror(status));
        real->io.stream_close(&real->io, stream);
        return;
    }
    set_up(stream);
    stream_accepted(stream, listener);
}

static void on_unlistened(uv_handle_t *handle) {
    free(CONTAINER_OF(handle, struct client_listener, tcp));
}

static void unlisten(struct listener *listener) {
    uv_close((uv_handle_t *)&CONTAINER_OF(listener, struct client_listener, base)->tcp, on_unlistened);
}

static int listen_on(struct real *real, const struct address *address, struct listener **listener,
                     struct err *err) {
    uv_getaddrinfo_t lookup;
    int status = uv_getaddrinfo(&real->loop, &lookup, NULL, address->host, address->port, &tcp_hints);
    if (status != 0) return err_set(err, ERR_IO, "%s", uv_strerror(status));
    struct client_listener *server = NEW(struct client_listener);
    uv_tcp_init(&real->loop, &server->tcp);
    server->tcp.data = &server->base;
    status = uv_tcp_bind(&server->tcp, best_of(lookup.addrinfo), 0);
    uv_freeaddrinfo(lookup.addrinfo);
    if (status == 0) status = uv_listen((uv_stream_t *)&server->tcp, BACKLOG, on_connection);
    if (status != 0) {
        unlisten(&server->base);
        return err_set(err, ERR_IO, "%s", uv_strerror(status));
    }
    *listener = &server->base;
    return 0;
}

const struct transport transport_uv = {
    .listen = listen_on,
    .unlisten = unlisten,
    .create = create,
    .dial = dial,
    .read = start_reading,
    .try_send = try_send,
    .send = send_bytes,
    .close = close_stream,
};

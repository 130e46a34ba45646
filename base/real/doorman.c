#include "base/real/doorman.h"

#include "base/buf.h"
#include "base/check.h"
#include "base/list.h"
#include "base/mem.h"

#include <uv.h>

#define BACKLOG 512
#define SWEEP_EVERY_MS 250

enum stage {
    HEARING,   /* The request is not whole yet. */
    ASKING,    /* The server has it. */
    ANSWERING, /* The answer is on its way. */
    ANSWERED,  /* Closing before the client does could reset the connection, and destroy the answer. */
    GONE,
};

struct visit {
    struct doorman *doorman;
    struct list link;
    enum stage stage;
    uint64_t deadline_ms;
    bool client_ended;
    unsigned open_handles;
    uv_tcp_t client, server;
    uv_connect_t connect;
    uv_write_t request_write, answer_write;
    uv_shutdown_t request_end, answer_end;
    struct buf request, answer;
};

struct doorman {
    uv_thread_t thread;
    uv_loop_t loop;
    uv_tcp_t listener;
    uv_timer_t sweeper;
    uv_async_t stop;
    struct sockaddr_in inner;
    struct list visits; /* Oldest first. */
    size_t visit_count;
    char read_buffer[DOORMAN_REQUEST_BYTES_MAX];
};

static void on_closed(uv_handle_t *handle) {
    struct visit *visit = handle->data;
    if (--visit->open_handles > 0) return;
    buf_free(&visit->request);
    buf_free(&visit->answer);
    free(visit);
}

static void end_visit(struct visit *visit) {
    if (visit->stage == GONE) return;
    visit->stage = GONE;
    list_remove(&visit->link);
    visit->doorman->visit_count--;
    uv_close((uv_handle_t *)&visit->client, on_closed);
    uv_close((uv_handle_t *)&visit->server, on_closed);
}

static void on_alloc(uv_handle_t *handle, size_t suggested_bytes, uv_buf_t *buffer) {
    (void)suggested_bytes;
    struct visit *visit = handle->data;
    *buffer = uv_buf_init(visit->doorman->read_buffer, sizeof visit->doorman->read_buffer);
}

/* Sends `text`, and then the stream's end. A failure shows in `done`, or when the stream is read. */
static bool send_all(uv_tcp_t *tcp, const struct buf *text, uv_write_t *write, uv_shutdown_t *end,
                     uv_shutdown_cb done) {
    uv_stream_t *stream = (uv_stream_t *)tcp;
    return uv_write(write, stream, &(uv_buf_t){.base = text->data, .len = text->len}, 1, NULL) == 0 &&
           uv_shutdown(end, stream, done) == 0;
}

static void on_answered(uv_shutdown_t *request, int status) {
    struct visit *visit = request->handle->data;
    if (status != 0 || visit->client_ended) end_visit(visit);
    if (visit->stage == ANSWERING) visit->stage = ANSWERED;
}

static void send_answer(struct visit *visit) {
    visit->stage = ANSWERING;
    if (!send_all(&visit->client, &visit->answer, &visit->answer_write, &visit->answer_end, on_answered))
        end_visit(visit);
}

static void refuse(struct visit *visit, const char *status, const char *why) {
    buf_printf(
        &visit->answer,
        "HTTP/1.1 %s\r\nContent-Type: text/plain\r\nContent-Length: %zu\r\nConnection: close\r\n\r\n%s",
        status, strlen(why), why);
    send_answer(visit);
}

/* libuv tries a write at once, so the reason goes out before the connection closes. */
static void turn_away(struct visit *visit, const char *status, const char *why) {
    if (visit->stage == HEARING) refuse(visit, status, why);
    end_visit(visit);
}

static void on_server_read(uv_stream_t *stream, ssize_t result, const uv_buf_t *buffer) {
    struct visit *visit = stream->data;
    if (result > 0) buf_add(&visit->answer, buffer->base, (size_t)result);
    if (result >= 0) return;
    uv_read_stop(stream);
    if (visit->answer.len > 0) {
        send_answer(visit);
    } else {
        refuse(visit, "400 Bad Request", "This is not an HTTP request.\n");
    }
}

static void on_connected(uv_connect_t *request, int status) {
    struct visit *visit = request->handle->data;
    if (visit->stage == GONE) return;
    bool asked =
        status == 0 &&
        send_all(&visit->server, &visit->request, &visit->request_write, &visit->request_end, NULL) &&
        uv_read_start(request->handle, on_alloc, on_server_read) == 0;
    if (!asked) refuse(visit, "503 Service Unavailable", "unavailable: the HTTP server cannot be reached\n");
}

static void ask_server(struct visit *visit) {
    visit->stage = ASKING;
    const struct sockaddr *inner = (const struct sockaddr *)&visit->doorman->inner;
    int status = uv_tcp_connect(&visit->connect, &visit->server, inner, on_connected);
    if (status != 0)
        refuse(visit, "503 Service Unavailable", "unavailable: this node has no socket to spare\n");
}

static bool ends_in_empty_line(const struct buf *request) {
    const char *end = request->data + request->len;
    return (request->len >= 2 && memcmp(end - 2, "\n\n", 2) == 0) ||
           (request->len >= 3 && memcmp(end - 3, "\n\r\n", 3) == 0);
}

static void hear(struct visit *visit, struct slice bytes) {
    for (size_t i = 0; i < bytes.len && visit->stage == HEARING; i++) {
        buf_add(&visit->request, &bytes.data[i], 1);
        if (ends_in_empty_line(&visit->request)) {
            ask_server(visit);
        } else if (visit->request.len == DOORMAN_REQUEST_BYTES_MAX) {
            refuse(visit, "431 Request Header Fields Too Large", "The request's headers are over 8 KiB.\n");
        }
    }
}

static void on_client_read(uv_stream_t *stream, ssize_t result, const uv_buf_t *buffer) {
    struct visit *visit = stream->data;
    if (result > 0) hear(visit, (struct slice){buffer->base, (size_t)result});
    if (result >= 0) return;
    uv_read_stop(stream);
    visit->client_ended = true;
    if (visit->stage == HEARING || visit->stage == ANSWERED) end_visit(visit);
}

/* The newcomer is last in the list, and is not asking yet. */
static void make_room(struct doorman *doorman) {
    LIST_EACH(link, &doorman->visits) {
        struct visit *visit = CONTAINER_OF(link, struct visit, link);
        if (visit->stage == ASKING) continue;
        turn_away(visit, "503 Service Unavailable", "unavailable: there are over 64 HTTP connections\n");
        return;
    }
}

static void on_connection(uv_stream_t *listener, int status) {
    struct doorman *doorman = listener->data;
    if (status != 0) return;
    struct visit *visit = NEW(struct visit);
    *visit = (struct visit){
        .doorman = doorman, .deadline_ms = uv_now(&doorman->loop) + DOORMAN_CONNECTION_MS, .open_handles = 2};
    uv_tcp_init(&doorman->loop, &visit->client);
    uv_tcp_init(&doorman->loop, &visit->server);
    visit->client.data = visit->server.data = visit;
    list_push(&doorman->visits, &visit->link);
    doorman->visit_count++;
    uv_stream_t *client = (uv_stream_t *)&visit->client;
    if (uv_accept(listener, client) != 0 || uv_read_start(client, on_alloc, on_client_read) != 0)
        end_visit(visit);
    if (doorman->visit_count > DOORMAN_CONNECTIONS_MAX) make_room(doorman);
}

static void on_sweep(uv_timer_t *timer) {
    struct doorman *doorman = timer->data;
    LIST_EACH(link, &doorman->visits) {
        struct visit *visit = CONTAINER_OF(link, struct visit, link);
        if (visit->deadline_ms > uv_now(&doorman->loop)) break;
        turn_away(visit, "408 Request Timeout", "No whole request came within 10 s.\n");
    }
}

static void on_stop(uv_async_t *stop) {
    struct doorman *doorman = stop->data;
    LIST_EACH(link, &doorman->visits) end_visit(CONTAINER_OF(link, struct visit, link));
    uv_close((uv_handle_t *)&doorman->listener, NULL);
    uv_close((uv_handle_t *)&doorman->sweeper, NULL);
    uv_close((uv_handle_t *)stop, NULL);
}

static void run(void *arg) {
    struct doorman *doorman = arg;
    uv_run(&doorman->loop, UV_RUN_DEFAULT);
    uv_loop_close(&doorman->loop);
}

int doorman_open(const struct sockaddr *outer, const struct sockaddr_in *inner, struct doorman **doorman,
                 struct err *err) {
    struct doorman *made = NEW(struct doorman);
    int status = uv_loop_init(&made->loop);
    if (status != 0) {
        free(made);
        return err_set(err, ERR_IO, "%s", uv_strerror(status));
    }
    made->inner = *inner;
    list_init(&made->visits);
    uv_tcp_init(&made->loop, &made->listener);
    uv_timer_init(&made->loop, &made->sweeper);
    uv_async_init(&made->loop, &made->stop, on_stop);
    made->listener.data = made->sweeper.data = made->stop.data = made;
    uv_timer_start(&made->sweeper, on_sweep, SWEEP_EVERY_MS, SWEEP_EVERY_MS);

    status = uv_tcp_bind(&made->listener, outer, 0);
    if (status == 0) status = uv_listen((uv_stream_t *)&made->listener, BACKLOG, on_connection);
    if (status == 0) status = uv_thread_create(&made->thread, run, made);
    if (status != 0) {
        on_stop(&made->stop);
        run(made);
        free(made);
        return err_set(err, ERR_IO, "%s", uv_strerror(status));
    }
    *doorman = made;
    return 0;
}

void doorman_close(struct doorman *doorman) {
    if (doorman == NULL) return;
    uv_async_send(&doorman->stop);
    uv_thread_join(&doorman->thread);
    free(doorman);
}

#include "tests/sim/client.h"

#include "base/check.h"
#include "tests/sim/wire.h"

#include <stdarg.h>

struct client {
    struct cluster *cluster;
    struct io_stream *stream;
    struct buf output, input, described;
    size_t taken_bytes;
    bool connected, closed;
    void (*on_change)(void *ctx);
    void *ctx;
};

static void flush(struct client *client) {
    struct io *io = client->cluster->client_io;
    if (client->connected && client->output.len > 0) io->stream_write(io, client->stream, &client->output);
}

static void on_open(void *ctx) {
    struct client *client = ctx;
    client->connected = true;
    flush(client);
}

static void on_data(void *ctx, struct slice bytes) {
    struct client *client = ctx;
    buf_drop_front(&client->input, client->taken_bytes);
    client->taken_bytes = 0;
    buf_add_slice(&client->input, bytes);
    if (client->on_change != NULL) client->on_change(client->ctx);
}

static void on_end(void *ctx, const char *why) {
    (void)why;
    struct client *client = ctx;
    client->closed = true;
    if (client->on_change != NULL) client->on_change(client->ctx);
}

struct client *client_new(struct cluster *cluster, size_t node) {
    static const struct io_stream_events events = {.on_open = on_open, .on_data = on_data, .on_end = on_end};
    struct client *client = NEW(struct client);
    struct io *io = cluster->client_io;
    client->cluster = cluster;
    client->stream = io->dial(io, IO_CLIENTS, cluster->nodes[node].options.client_address, &events, client);
    return client;
}

void client_free(struct client *client) {
    if (client == NULL) return;
    struct io *io = client->cluster->client_io;
    io->stream_close(io, client->stream);
    buf_free(&client->output);
    buf_free(&client->input);
    buf_free(&client->described);
    free(client);
}

static size_t send_lines(struct client *client, struct slice lines) {
    size_t count = 0;
    for (; lines.len > 0; count++) {
        const char *end = memchr(lines.data, '\n', lines.len);
        size_t len = end != NULL ? (size_t)(end - lines.data) : lines.len;
        wire_put_command(&client->output, (struct slice){lines.data, len});
        lines = slice_skip(lines, len + (end != NULL));
    }
    flush(client);
    return count;
}

void client_send_lines(struct client *client, struct slice lines) {
    send_lines(client, lines);
}

__attribute__((format(printf, 2, 0))) static size_t send_formatted(struct client *client, const char *format,
                                                                   va_list arguments) {
    char *lines;
    ASSERT(vasprintf(&lines, format, arguments) >= 0, "the format is valid");
    size_t count = send_lines(client, slice_of(lines));
    free(lines);
    return count;
}

void client_send(struct client *client, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    send_formatted(client, format, arguments);
    va_end(arguments);
}

bool client_take(struct client *client, struct slice *reply) {
    struct slice unread = slice_skip(buf_slice(&client->input), client->taken_bytes);
    if (!wire_take_reply(&unread, reply)) return false;
    client->taken_bytes += reply->len;
    return true;
}

static bool has_news(void *ctx) {
    const struct client *client = ctx;
    struct slice unread = slice_skip(buf_slice(&client->input), client->taken_bytes);
    struct slice reply;
    return client->closed || wire_take_reply(&unread, &reply);
}

const char *client_wait(struct client *client, uint64_t limit_ms) {
    struct slice reply;
    cluster_run_until(client->cluster, has_news, client, limit_ms);
    if (!client_take(client, &reply)) return client->closed ? REPLY_CLOSED : REPLY_NONE;
    client->described.len = 0;
    wire_describe(&client->described, reply);
    return client->described.data;
}

const char *client_ask(struct client *client, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    size_t count = send_formatted(client, format, arguments);
    va_end(arguments);
    const char *reply;
    do {
        reply = client_wait(client, CLIENT_PATIENCE_MS);
    } while (count-- > 1 && strcmp(reply, REPLY_NONE) != 0);
    return reply;
}

void client_watch(struct client *client, void (*on_change)(void *ctx), void *ctx) {
    client->on_change = on_change;
    client->ctx = ctx;
}

void client_stop_reading(struct client *client) {
    struct io *io = client->cluster->client_io;
    io->stream_pause(io, client->stream, true);
}

bool client_connected(const struct client *client) {
    return client->connected;
}

bool client_closed(const struct client *client) {
    return client->closed;
}

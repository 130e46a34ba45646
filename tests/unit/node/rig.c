#include "tests/unit/node/rig.h"

#include <stdio.h>

#define READ_BYTES (64 * KIB)
#define TICK_MS 100

static struct rig *rig_of(struct io *io) {
    return CONTAINER_OF(io, struct rig, io);
}

static uint64_t now_ms(struct io *io) {
    return rig_of(io)->now_ms;
}

static uint64_t now_us(struct io *io) {
    return 1000 * now_ms(io);
}

static struct io_usage no_usage(struct io *io) {
    (void)io;
    return (struct io_usage){0};
}

static int64_t wall_ms(struct io *io) {
    return 1700000000000 + (int64_t)now_ms(io);
}

static int64_t wall_us(struct io *io) {
    return 1000 * wall_ms(io);
}

static void fill_random(struct io *io, void *out, size_t bytes) {
    (void)io;
    memset(out, 4, bytes);
}

static void keep_log(struct io *io, enum log_level level, const char *line) {
    (void)level;
    buf_printf(&rig_of(io)->log, "%s\n", line);
}

static void wake(struct io *io) {
    rig_of(io)->woken = true;
}

static int listen_on(struct io *io, enum io_network network, const char *address, io_accept_fn *on_accept,
                     void *ctx, struct err *err) {
    (void)network;
    (void)address;
    (void)err;
    rig_of(io)->on_accept = on_accept;
    rig_of(io)->accept_ctx = ctx;
    return 0;
}

static void stream_watch(struct io *io, struct io_stream *stream, const struct io_stream_events *events,
                         void *ctx) {
    (void)io;
    stream->events = *events;
    stream->ctx = ctx;
}

static void stream_write(struct io *io, struct io_stream *stream, struct buf *bytes) {
    (void)io;
    cr_assert_not(stream->closed);
    stream->writes++;
    buf_add_slice(stream->deaf || stream->queued.len > 0 ? &stream->queued : &stream->received,
                  buf_slice(bytes));
    buf_clear(bytes);
}

static size_t stream_queued(struct io *io, struct io_stream *stream) {
    (void)io;
    return stream->queued.len;
}

static void stream_pause(struct io *io, struct io_stream *stream, bool paused) {
    (void)io;
    stream->paused = paused;
}

static const char *stream_address(struct io *io, struct io_stream *stream, bool local) {
    (void)io;
    return local ? "node:6379" : stream->address;
}

static void stream_close(struct io *io, struct io_stream *stream) {
    (void)io;
    cr_assert_not(stream->closed);
    stream->closed = true;
}

static void view_status(void *ctx, struct buf *out) {
    (void)ctx;
    buf_printf(out, "{}");
}

static bool view_locate(void *ctx, struct slice key, uint32_t *segment, const char **owner) {
    *segment = (uint32_t)key.len;
    *owner = "n2";
    return ((struct rig *)ctx)->member_count > 0;
}

static void view_key_counts(void *ctx, uint64_t keys[LIMIT_DATABASES], uint64_t expiring[LIMIT_DATABASES]) {
    (void)ctx;
    keys[9] = 5;
    expiring[9] = 2;
}

static void view_info(void *ctx, enum info_section section, struct buf *out) {
    (void)ctx;
    if (section != INFO_REDOUBT) return;
    buf_printf(out, "segments:2\r\n");
}

static uint32_t view_member_count(void *ctx) {
    return ((struct rig *)ctx)->member_count;
}

struct rig *rig_new(void) {
    return rig_with_password(NULL);
}

struct rig *rig_with_password(const char *password) {
    struct rig *rig = NEW(struct rig);
    rig->io = (struct io){.now_ms = now_ms,
                          .now_us = now_us,
                          .usage = no_usage,
                          .wall_ms = wall_ms,
                          .wall_us = wall_us,
                          .random = fill_random,
                          .log = keep_log,
                          .wake = wake,
                          .listen = listen_on,
                          .stream_watch = stream_watch,
                          .stream_write = stream_write,
                          .stream_queued = stream_queued,
                          .stream_pause = stream_pause,
                          .stream_address = stream_address,
                          .stream_close = stream_close};
    rig->now_ms = 1;
    rig->member_count = 1;
    list_init(&rig->front.started);
    struct clients_options options = {
        .address = "node:6379", .node_name = "n1", .password = password, .max_clients = RIG_MAX_CLIENTS};
    struct cluster_view view = {.status_json = view_status,
                                .locate = view_locate,
                                .key_counts = view_key_counts,
                                .info = view_info,
                                .member_count = view_member_count};
    struct err err;
    cr_assert_eq(clients_open(&rig->io, &options, &rig->front, &view, rig, &rig->clients, &err), 0);
    return rig;
}

void rig_free(struct rig *rig) {
    clients_free(rig->clients);
    for (size_t i = 0; i < rig->streams.count; i++) {
        struct io_stream *stream = rig->streams.items[i];
        cr_assert(stream->closed);
        buf_free(&stream->input);
        buf_free(&stream->queued);
        buf_free(&stream->received);
        free(stream);
    }
    VEC_FREE(&rig->streams);
    buf_free(&rig->front.history);
    buf_free(&rig->log);
    free(rig);
}

struct io_stream *rig_connect(struct rig *rig) {
    struct io_stream *stream = NEW(struct io_stream);
    stream->rig = rig;
    *VEC_PUSH(&rig->streams) = stream;
    (void)snprintf(stream->address, sizeof stream->address, "client:%zu", rig->streams.count);
    rig->on_accept(rig->accept_ctx, stream);
    return stream;
}

/* Gives the node one event of this stream, if one is due. */
static bool poll_stream(struct io_stream *stream) {
    if (stream->closed) return false;
    if (!stream->deaf && stream->queued.len > 0) {
        buf_add_slice(&stream->received, buf_slice(&stream->queued));
        buf_clear(&stream->queued);
        stream->events.on_drain(stream->ctx);
        return true;
    }
    if (stream->paused) return false;
    struct slice bytes = slice_skip(buf_slice(&stream->input), stream->delivered);
    bytes.len = min_u64(bytes.len, READ_BYTES);
    if (bytes.len > 0) {
        stream->delivered += bytes.len;
        stream->events.on_data(stream->ctx, bytes);
        return true;
    }
    if (!stream->half_closed || stream->end_delivered) return false;
    stream->end_delivered = true;
    stream->events.on_end(stream->ctx, NULL);
    return true;
}

static bool poll_streams(struct rig *rig) {
    bool any = false;
    for (size_t i = 0; i < rig->streams.count; i++) any |= poll_stream(rig->streams.items[i]);
    return any;
}

void rig_settle(struct rig *rig) {
    /* A turn with no event may still resume a stream, whose events then come in the next. */
    for (int quiet_turns = 0; quiet_turns < 2;) {
        rig->woken = false;
        bool busy = poll_streams(rig);
        busy |= front_turn(&rig->front);
        clients_flush(rig->clients);
        quiet_turns = busy || rig->woken ? 0 : quiet_turns + 1;
    }
}

void rig_pass_ms(struct rig *rig, uint64_t ms) {
    for (uint64_t passed_ms = 0; passed_ms < ms; passed_ms += TICK_MS) {
        rig->now_ms += TICK_MS;
        clients_tick(rig->clients);
        rig_settle(rig);
    }
}

void client_write(struct io_stream *client, const char *text, size_t times) {
    struct slice bytes = slice_of(text);
    for (size_t i = 0; i < times; i++) buf_add_slice(&client->input, bytes);
}

static void expect_text(struct buf *text, const char *expected) {
    *buf_reserve(text, 1) = '\0';
    cr_assert(strcmp(text->data, expected) == 0, "\n     got %.2000s\nexpected %s", text->data, expected);
    buf_free(text);
}

void client_expect(struct io_stream *client, const char *text, const char *replies) {
    client_write(client, text, 1);
    rig_settle(client->rig);
    struct buf shown = {0};
    for (size_t i = 0; i < client->received.len; i++) {
        const char *at = &client->received.data[i];
        bool line_ends = i + 1 < client->received.len && at[0] == '\r' && at[1] == '\n';
        buf_add(&shown, line_ends ? "|" : at, 1);
        i += line_ends;
    }
    buf_clear(&client->received);
    expect_text(&shown, replies);
}

void rig_expect_history(struct rig *rig, const char *history) {
    expect_text(&rig->front.history, history);
}

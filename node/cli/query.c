/* query.c: one REDOUBT STATUS, over a connection and a loop of its own. */
#include "node/cli/query.h"

#include "base/io_real.h"
#include "base/limits.h"
#include "node/cli/options.h"
#include "node/resp/reply.h"

#include <ctype.h>

#define FIRST_LINE_BYTES 1024
#define NOT_REDOUBT "Is this the client port of a Redoubt node?"

struct query {
    struct io *io;
    struct io_stream *stream;
    const char *password;
    uint64_t deadline_ms;
    struct buf reply;
    bool connected, authenticating, finished;
    json_t *status; /* Once finished, this is set, or else `err` is. */
    struct err *err;
};

static void finish(struct query *query) {
    query->finished = true;
    query->io->stop(query->io, 0);
}

static void fail(struct query *query, const char *why, const char *advice) {
    if (query->finished) return;
    err_fill(query->err, ERR_IO, "%s. %s", why, advice);
    finish(query);
}

static void on_open(void *ctx) {
    struct query *query = ctx;
    struct buf request = {0};
    query->connected = true;
    query->authenticating = query->password[0] != '\0';
    if (query->authenticating) {
        /* With the user named, a node that has no password agrees too. */
        reply_array(&request, 3);
        reply_bulk_text(&request, "AUTH");
        reply_bulk_text(&request, "default");
        reply_bulk_text(&request, query->password);
    }
    buf_add_slice(&request, SLICE("*2\r\n$7\r\nREDOUBT\r\n$6\r\nSTATUS\r\n"));
    query->io->stream_write(query->io, query->stream, &request);
    buf_free(&request);
}

static bool starts_with(struct slice text, struct slice start) {
    return text.len >= start.len && memcmp(text.data, start.data, start.len) == 0;
}

static void take_error(struct query *query, struct slice text) {
    struct buf why = {0};
    buf_printf(&why, "it answered \"%.*s\"", (int)min_u64(text.len, 160), text.data);
    for (size_t i = 0; i < why.len; i++)
        if (!isprint((unsigned char)why.data[i])) why.data[i] = '?';
    if (starts_with(text, SLICE("NOAUTH")))
        fail(query, "it asks for a password", "Give it with --password-file");
    else if (starts_with(text, SLICE("WRONGPASS")))
        fail(query, "it refused the password", "Give the same --password-file as the node has");
    else
        fail(query, why.data, NOT_REDOUBT);
    buf_free(&why);
}

static void take_status(struct query *query, struct slice text) {
    json_t *status = json_loadb(text.data, text.len, 0, NULL);
    if (json_is_boolean(json_object_get(status, "healthy"))) {
        query->status = status;
        finish(query);
    } else {
        json_decref(status);
        fail(query, "its answer is not a status", NOT_REDOUBT);
    }
}

static void on_data(void *ctx, struct slice bytes) {
    struct query *query = ctx;
    if (query->finished) return;
    buf_add_slice(&query->reply, bytes);
    if (query->authenticating && starts_with(buf_slice(&query->reply), SLICE("+OK\r\n"))) {
        query->authenticating = false;
        buf_drop_front(&query->reply, strlen("+OK\r\n"));
    }
    struct slice reply = buf_slice(&query->reply);
    const char *line_end = memmem(reply.data, reply.len, "\r\n", 2);
    if (line_end == NULL && reply.len < FIRST_LINE_BYTES) return;

    uint32_t length = 0;
    size_t line_len = line_end == NULL ? 0 : (size_t)(line_end - reply.data);
    struct slice after_type = {reply.data + 1, line_len > 0 ? line_len - 1 : 0};
    if (reply.data[0] == '-')
        take_error(query, after_type);
    else if (reply.data[0] != '$' || !options_read_number(after_type, 0, LIMIT_VALUE_BYTES, &length))
        fail(query, "its answer is not a status", NOT_REDOUBT);
    else if (reply.len >= line_len + 2 + length)
        take_status(query, (struct slice){reply.data + line_len + 2, length});
}

static void on_end(void *ctx, const char *why) {
    struct query *query = ctx;
    fail(query, why != NULL ? why : "it closed the connection",
         query->connected ? NOT_REDOUBT : "Is a node running there? Choose another with --host and --port");
}

static void on_tick(void *ctx) {
    struct query *query = ctx;
    if (query->io->now_ms(query->io) >= query->deadline_ms)
        fail(query, "it did not answer in time", "It may be paused or cut off: ask another node");
}

static void ignore(void *ctx) {
    (void)ctx;
}

int query_status(const char *address, const char *password, uint32_t timeout_ms, json_t **status,
                 struct err *err) {
    static const struct io_loop_events loop_events = {.on_tick = on_tick, .on_turn = ignore};
    static const struct io_stream_events stream_events = {
        .on_open = on_open, .on_data = on_data, .on_drain = ignore, .on_end = on_end};
    struct io *io = NULL;
    if (io_real_open(&(struct io_real_options){0}, &io, err) != 0) return -1;
    struct query query = {
        .io = io, .password = password, .deadline_ms = io->now_ms(io) + timeout_ms, .err = err};
    io->watch_loop(io, &loop_events, &query);
    query.stream = io->dial(io, IO_CLIENTS, address, &stream_events, &query);
    io_real_run(io);
    io_real_close(io);
    buf_free(&query.reply);
    *status = query.status;
    return query.status != NULL ? 0 : err_wrap(err, "no status from %s", address);
}

bool query_says_healthy(const json_t *status) {
    return json_is_true(json_object_get(status, "healthy"));
}

void query_print_problems(const json_t *status) {
    const json_t *problems = json_object_get(status, "problems");
    for (size_t i = 0; i < json_array_size(problems); i++) {
        const char *problem = json_string_value(json_array_get(problems, i));
        if (problem != NULL) printf("  - %s\n", problem);
    }
}

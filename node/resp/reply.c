#include "node/resp/reply.h"

#include "node/resp/args.h"

#include <stdarg.h>
#include <stdio.h>

#define HEADER_BYTES 24 /* A type, a sign, 20 digits and CRLF. */
#define ERROR_BYTES 1024

/* Writes a line that holds one number, into space already reserved. */
static void put_header(struct buf *out, char type, bool negative, uint64_t magnitude) {
    char *at = out->data + out->len;
    *at++ = type;
    if (negative) *at++ = '-';
    size_t digits = 1;
    for (uint64_t rest = magnitude; rest >= 10; rest /= 10) digits++;
    for (size_t i = digits; i-- > 0; magnitude /= 10) at[i] = (char)('0' + magnitude % 10);
    at[digits] = '\r';
    at[digits + 1] = '\n';
    out->len = (size_t)(at - out->data) + digits + 2;
}

static void add_header(struct buf *out, char type, size_t count) {
    buf_reserve(out, HEADER_BYTES);
    put_header(out, type, false, count);
}

static void end_line(struct buf *out) {
    buf_add_slice(out, SLICE("\r\n"));
}

void reply_status(struct buf *out, const char *text) {
    buf_add_slice(out, SLICE("+"));
    buf_add_slice(out, slice_of(text));
    end_line(out);
}

void reply_error(struct buf *out, const char *text) {
    buf_add_slice(out, SLICE("-"));
    size_t start = out->len;
    buf_add_slice(out, slice_of(text));
    for (size_t i = start; i < out->len; i++) {
        if (out->data[i] == '\r' || out->data[i] == '\n') out->data[i] = ' ';
    }
    end_line(out);
}

void reply_errorf(struct buf *out, const char *format, ...) {
    char text[ERROR_BYTES];
    va_list args;
    va_start(args, format);
    (void)vsnprintf(text, sizeof text, format, args);
    va_end(args);
    reply_error(out, text);
}

void reply_wrong_arity(struct buf *out, const char *command_name) {
    reply_errorf(out, "ERR wrong number of arguments for '%s' command", command_name);
}

void reply_integer(struct buf *out, int64_t value) {
    buf_reserve(out, HEADER_BYTES);
    put_header(out, ':', value < 0, value < 0 ? 0 - (uint64_t)value : (uint64_t)value);
}

void reply_bulk(struct buf *out, struct slice bytes) {
    buf_reserve(out, HEADER_BYTES + bytes.len + 2);
    put_header(out, '$', false, bytes.len);
    buf_add_slice(out, bytes);
    end_line(out);
}

void reply_bulk_text(struct buf *out, const char *text) {
    reply_bulk(out, slice_of(text));
}

void reply_text_pair(struct buf *out, const char *key, const char *value) {
    reply_bulk_text(out, key);
    reply_bulk_text(out, value);
}

void reply_verbatim(struct buf *out, bool resp3, struct slice text) {
    struct slice format = resp3 ? SLICE("txt:") : SLICE("");
    add_header(out, resp3 ? '=' : '$', format.len + text.len);
    buf_add_slice(out, format);
    buf_add_slice(out, text);
    end_line(out);
}

void reply_null(struct buf *out, bool resp3) {
    buf_add_slice(out, resp3 ? SLICE("_\r\n") : SLICE("$-1\r\n"));
}

void reply_null_array(struct buf *out, bool resp3) {
    buf_add_slice(out, resp3 ? SLICE("_\r\n") : SLICE("*-1\r\n"));
}

void reply_array(struct buf *out, size_t items) {
    add_header(out, '*', items);
}

void reply_set(struct buf *out, bool resp3, size_t items) {
    add_header(out, resp3 ? '~' : '*', items);
}

void reply_push(struct buf *out, bool resp3, size_t items) {
    add_header(out, resp3 ? '>' : '*', items);
}

void reply_map(struct buf *out, bool resp3, size_t pairs) {
    add_header(out, resp3 ? '%' : '*', resp3 ? pairs : 2 * pairs);
}

int64_t reply_read_integer(struct slice reply) {
    int64_t value = 0;
    if (reply.len < 4 || reply.data[0] != ':') return 0;
    return arg_int64((struct slice){reply.data + 1, reply.len - 3}, &value) ? value : 0;
}

bool reply_read_bulk(struct slice reply, struct slice *bytes) {
    if (reply.len < 6 || reply.data[0] != '$' || reply.data[1] == '-') return false;
    const char *start = (const char *)memchr(reply.data, '\n', reply.len) + 1;
    *bytes = (struct slice){start, reply.len - (size_t)(start - reply.data) - 2};
    return true;
}

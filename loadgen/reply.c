/* reply.c: the RESP2 reader. */
#include "loadgen/reply.h"

#include "base/mem.h"

#define MAX_DEPTH 8
#define MAX_LINE_BYTES (64 * KIB)
#define MAX_LENGTH (512 * (int64_t)MIB)

bool reply_parse_decimal(struct slice text, int64_t *number) {
    bool negative = text.len > 0 && text.data[0] == '-';
    int64_t value = 0;
    for (size_t i = negative; i < text.len; i++) {
        int digit = text.data[i] - '0';
        if (digit < 0 || digit > 9 || __builtin_mul_overflow(value, 10, &value) ||
            __builtin_add_overflow(value, negative ? -digit : digit, &value))
            return false;
    }
    *number = value;
    return text.len > (size_t)negative;
}

/* Gives what lies between the type byte and the line's end. */
static enum reply_result read_line(struct slice *input, struct slice *line) {
    const char *newline = input->len > 0 ? memchr(input->data, '\n', input->len) : NULL;
    if (newline == NULL) return input->len > MAX_LINE_BYTES ? REPLY_MALFORMED : REPLY_INCOMPLETE;
    size_t bytes = (size_t)(newline - input->data) + 1;
    if (bytes < 3 || newline[-1] != '\r') return REPLY_MALFORMED;
    *line = (struct slice){input->data + 1, bytes - 3};
    *input = slice_skip(*input, bytes);
    return REPLY_READ;
}

static enum reply_result read_string(struct slice *input, struct reply *reply) {
    size_t bytes = (size_t)reply->number;
    if (input->len < bytes + 2) return REPLY_INCOMPLETE;
    if (memcmp(input->data + bytes, "\r\n", 2) != 0) return REPLY_MALFORMED;
    reply->type = REPLY_STRING;
    reply->text = (struct slice){input->data, bytes};
    *input = slice_skip(*input, bytes + 2);
    return REPLY_READ;
}

static enum reply_result read_value(struct slice *input, struct reply *reply, int depth);

static enum reply_result read_elements(struct slice *input, struct reply *reply, int depth) {
    if (depth == MAX_DEPTH) return REPLY_MALFORMED;
    struct slice start = *input;
    for (int64_t i = 0; i < reply->number; i++) {
        enum reply_result result = read_value(input, &(struct reply){0}, depth + 1);
        if (result != REPLY_READ) return result;
    }
    reply->type = REPLY_ARRAY;
    reply->text = (struct slice){start.data, start.len - input->len};
    return REPLY_READ;
}

static enum reply_result read_value(struct slice *input, struct reply *reply, int depth) {
    enum reply_result result = read_line(input, &reply->text);
    if (result != REPLY_READ) return result;
    char mark = reply->text.data[-1];
    if (mark == '+' || mark == '-') {
        reply->type = mark == '+' ? REPLY_STATUS : REPLY_ERROR;
        return REPLY_READ;
    }
    if (!reply_parse_decimal(reply->text, &reply->number)) return REPLY_MALFORMED;
    if (mark == ':') {
        reply->type = REPLY_INTEGER;
        return REPLY_READ;
    }
    if ((mark != '$' && mark != '*') || reply->number < -1 || reply->number > MAX_LENGTH)
        return REPLY_MALFORMED;
    if (reply->number == -1) {
        reply->type = REPLY_NULL;
        return REPLY_READ;
    }
    return mark == '$' ? read_string(input, reply) : read_elements(input, reply, depth);
}

enum reply_result reply_read(struct slice *input, struct reply *reply) {
    struct slice rest = *input;
    enum reply_result result = read_value(&rest, reply, 0);
    if (result == REPLY_READ) *input = rest;
    return result;
}

#include "node/resp/reader.h"

#include "base/limits.h"
#include "node/resp/args.h"
#include "node/resp/words.h"

#include <stdarg.h>
#include <stdio.h>

#define REDIS_BULK_BYTES (512 * MIB)
#define UNAUTHENTICATED_ARGS 10
#define UNAUTHENTICATED_BULK_BYTES (16 * KIB)

__attribute__((format(printf, 2, 3))) static enum read_result refuse(struct reader *reader,
                                                                     const char *format, ...) {
    size_t used = (size_t)snprintf(reader->error, sizeof reader->error, "ERR Protocol error: ");
    va_list args;
    va_start(args, format);
    (void)vsnprintf(reader->error + used, sizeof reader->error - used, format, args);
    va_end(args);
    return READ_ERROR;
}

/* The bytes that were at the address `from`, which may have been freed since, are at `to`. */
static void move_args(struct reader *reader, uintptr_t from, const char *to) {
    for (size_t i = 0; i < reader->args.count; i++) {
        reader->args.items[i].data = to + ((uintptr_t)reader->args.items[i].data - from);
    }
}

void reader_feed(struct reader *reader, struct slice bytes) {
    uintptr_t before = (uintptr_t)reader->input.data;
    buf_add_slice(&reader->input, bytes);
    if ((uintptr_t)reader->input.data != before) move_args(reader, before, reader->input.data);
}

static void consume(struct reader *reader, size_t bytes) {
    reader->parsed += bytes;
    reader->weight += bytes;
    reader->searched = 0;
}

static void add_arg(struct reader *reader, struct slice arg) {
    *VEC_PUSH(&reader->args) = arg;
    reader->args_read++;
    reader->weight += sizeof arg;
}

/* Finds `end` in the unparsed input, within the longest line allowed, and gives the bytes before it. */
static bool find_line(struct reader *reader, char end, size_t *len) {
    const char *start = reader->input.data + reader->parsed;
    size_t limit = min_u64(reader_unparsed_bytes(reader), LIMIT_INLINE_BYTES + 1);
    const char *found = memchr(start + reader->searched, end, limit - reader->searched);
    reader->searched = found != NULL ? (size_t)(found - start) : limit;
    *len = reader->searched;
    return found != NULL;
}

static enum read_result line_is_open(struct reader *reader, const char *too_long) {
    return reader->searched > LIMIT_INLINE_BYTES ? refuse(reader, "%s", too_long) : READ_MORE;
}

struct header {
    size_t bytes; /* Of the whole line. */
    int64_t number;
    bool valid;
};

/* Reads a line of one type character and a number, without consuming it. False if it is not whole. */
static inline bool peek_header(struct reader *reader, struct header *header) {
    const char *line = reader->input.data + reader->parsed;
    size_t available = reader_unparsed_bytes(reader);

    /* Nearly every header is a small positive number. */
    size_t len = 1;
    int64_t number = 0;
    while (len < available && len < 10 && line[len] >= '0' && line[len] <= '9') {
        number = number * 10 + (line[len++] - '0');
    }
    if (number > 0 && len + 2 <= available && line[len] == '\r' && line[1] != '0') {
        *header = (struct header){len + 2, number, true};
        return true;
    }

    if (!find_line(reader, '\r', &len) || len + 2 > available) return false;
    header->bytes = len + 2;
    header->valid = len > 0 && arg_int64((struct slice){line + 1, len - 1}, &header->number);
    return true;
}

static enum read_result read_inline(struct reader *reader) {
    size_t len;
    if (!find_line(reader, '\n', &len)) return line_is_open(reader, "too big inline request");
    struct words words = {reader->input.data + reader->parsed, reader->input.data + reader->parsed + len};
    consume(reader, len + 1);
    for (;;) {
        struct slice word;
        enum word_result result = words_next(&words, &word);
        if (result == WORD_END) return READ_REQUEST;
        if (result == WORD_UNBALANCED) return refuse(reader, "unbalanced quotes in request");
        add_arg(reader, word);
    }
}

/* Of the array that is partly read. A restore sends what took several commands to build. */
static size_t most_bytes(const struct reader *reader) {
    if (reader->args_read < 2) return LIMIT_REQUEST_BYTES;
    const struct slice *argv = reader->args.items + reader->args.count - reader->args_read;
    bool restores = arg_is(argv[0], "redoubt") && arg_is(argv[1], "restore-load");
    return restores ? LIMIT_RESTORE_BYTES : LIMIT_REQUEST_BYTES;
}

/* READ_REQUEST if it read one more argument. */
static enum read_result read_bulk(struct reader *reader) {
    struct header header;
    if (!peek_header(reader, &header)) return line_is_open(reader, "too big bulk count string");
    const char *line = reader->input.data + reader->parsed;
    if (line[0] != '$') return refuse(reader, "expected '$', got '%c'", line[0] != '\0' ? line[0] : ' ');
    if (!header.valid || header.number < 0 || header.number > (int64_t)REDIS_BULK_BYTES) {
        return refuse(reader, "invalid bulk length");
    }
    size_t len = (size_t)header.number;
    if (reader->unauthenticated && len > UNAUTHENTICATED_BULK_BYTES) {
        return refuse(reader, "unauthenticated bulk length");
    }
    if (len > LIMIT_VALUE_BYTES) {
        return refuse(reader, "invalid bulk length: an argument may have %zu MiB at most",
                      LIMIT_VALUE_BYTES / MIB);
    }
    size_t bytes = header.bytes + len + 2;
    uint64_t weight = reader->weight - reader->weight_before + bytes;
    if (weight > LIMIT_REQUEST_BYTES && weight > most_bytes(reader)) {
        return refuse(reader, "too big request: a command may have %zu MiB at most",
                      most_bytes(reader) / MIB);
    }
    if (bytes > reader_unparsed_bytes(reader)) return READ_MORE;
    add_arg(reader, (struct slice){line + header.bytes, len});
    consume(reader, bytes);
    return READ_REQUEST;
}

static enum read_result read_array(struct reader *reader) {
    if (reader->args_missing == 0) {
        struct header header;
        if (!peek_header(reader, &header)) return line_is_open(reader, "too big mbulk count string");
        if (!header.valid || header.number > INT32_MAX) return refuse(reader, "invalid multibulk length");
        if (reader->unauthenticated && header.number > UNAUTHENTICATED_ARGS) {
            return refuse(reader, "unauthenticated multibulk length");
        }
        reader->weight_before = reader->weight;
        consume(reader, header.bytes);
        reader->args_missing = header.number > 0 ? (size_t)header.number : 0;
    }
    for (; reader->args_missing > 0; reader->args_missing--) {
        if (reader_unparsed_bytes(reader) == 0) return READ_MORE;
        enum read_result result = read_bulk(reader);
        if (result != READ_REQUEST) return result;
    }
    return READ_REQUEST;
}

enum read_result reader_next(struct reader *reader, struct request *request) {
    if (reader_unparsed_bytes(reader) == 0) return READ_MORE;
    bool array = reader->args_missing > 0 || reader->input.data[reader->parsed] == '*';
    enum read_result result = array ? read_array(reader) : read_inline(reader);
    if (result != READ_REQUEST) return result;
    request->argc = reader->args_read;
    request->first_arg = reader->args_released + reader->args.count - reader->args_read;
    reader->args_read = 0;
    return READ_REQUEST;
}

void reader_release(struct reader *reader, const struct request *keep) {
    size_t args =
        keep != NULL ? keep->first_arg - reader->args_released : reader->args.count - reader->args_read;
    if (args > 0) {
        reader->args.count -= args;
        reader->args_released += args;
        memmove(reader->args.items, reader->args.items + args, reader->args.count * sizeof(struct slice));
    }

    struct buf *input = &reader->input;
    size_t bytes =
        reader->args.count > 0 ? (size_t)(reader->args.items[0].data - input->data) : reader->parsed;
    /* Moving no more than is dropped keeps a long backlog linear. */
    if (bytes == 0 || bytes < input->len - bytes) return;
    move_args(reader, (uintptr_t)(input->data + bytes), input->data);
    buf_drop_front(input, bytes);
    reader->parsed -= bytes;
}

void reader_trim(struct reader *reader) {
    if (reader->input.len > 0 || reader->args.count > 0) return;
    reader_free(reader);
}

void reader_free(struct reader *reader) {
    buf_free(&reader->input);
    VEC_FREE(&reader->args);
}

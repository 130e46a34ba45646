/* reader.h: cuts one connection's bytes into requests, in RESP or inline, however the bytes arrive.
 *
 * Arguments are not copied: they point into the reader's input, and are numbered from 0 over its life, so
 * that a request can be found again after the input has moved. Memory follows the bytes that have arrived,
 * never a declared length. All zeroes is a new reader. */
#pragma once

#include "base/buf.h"
#include "base/mem.h"

struct request {
    uint64_t first_arg;
    size_t argc; /* 0 for an empty line or an empty array, which get no reply. */
};

struct reader {
    struct buf input;
    size_t parsed;   /* Bytes of the input that are understood. */
    size_t searched; /* Bytes after those that are known to end no line. */
    VEC(struct slice) args;
    uint64_t args_released;
    uint64_t weight; /* Of all that was ever parsed: its bytes, and a slice for each argument. */

    /* The array that is partly read. */
    size_t args_read, args_missing;
    uint64_t weight_before;

    bool unauthenticated; /* The caller's to set: holds arrays to Redis's limits before AUTH. */
    char error[112];
};

enum read_result {
    READ_REQUEST,
    READ_MORE,  /* The input ends inside a request, or is used up. */
    READ_ERROR, /* `error` has the reply. The reader must not be asked again. */
};

/* Copies `bytes`. */
void reader_feed(struct reader *reader, struct slice bytes);
enum read_result reader_next(struct reader *reader, struct request *request);

/* Borrowed until the reader is next fed, asked or released. */
static inline const struct slice *reader_argv(const struct reader *reader, struct request request) {
    return reader->args.items + (request.first_arg - reader->args_released);
}

static inline size_t reader_unparsed_bytes(const struct reader *reader) {
    return reader->input.len - reader->parsed;
}

/* Whether every byte so far belongs to a request that has been returned. */
static inline bool reader_drained(const struct reader *reader) {
    return reader_unparsed_bytes(reader) == 0 && reader->args_missing == 0;
}

/* Forgets the requests returned before `keep`, or all of them if it is NULL. */
void reader_release(struct reader *reader, const struct request *keep);
/* Gives back spare memory, if the reader holds nothing. */
void reader_trim(struct reader *reader);
void reader_free(struct reader *reader);

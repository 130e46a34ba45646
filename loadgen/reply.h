/* reply.h: reads RESP2 replies in place, with no allocation. */
#pragma once

#include "base/slice.h"

enum reply_type {
    REPLY_STATUS,
    REPLY_ERROR,
    REPLY_INTEGER,
    REPLY_STRING,
    REPLY_ARRAY,
    REPLY_NULL,
};

struct reply {
    enum reply_type type;
    int64_t number;    /* An integer's value, or an array's length. */
    struct slice text; /* Borrowed. Of an array: its elements, each of which reply_read() will take. */
};

enum reply_result {
    REPLY_READ,
    REPLY_INCOMPLETE,
    REPLY_MALFORMED,
};

/* Takes one reply off `*input`, which otherwise stays as it was. */
enum reply_result reply_read(struct slice *input, struct reply *reply);
/* Decimal, with perhaps a minus sign. */
bool reply_parse_decimal(struct slice text, int64_t *number);

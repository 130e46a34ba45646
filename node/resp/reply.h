/* reply.h: appends replies in RESP2 or RESP3, and reads back the simple ones that steps return. */
#pragma once

#include "base/buf.h"

#define ERROR_SYNTAX "ERR syntax error"
#define ERROR_NOT_INTEGER "ERR value is not an integer or out of range"
#define ERROR_WRONG_TYPE "WRONGTYPE Operation against a key holding the wrong kind of value"

static inline void reply_ok(struct buf *out) {
    buf_add_slice(out, SLICE("+OK\r\n"));
}

/* `text` has no line break. */
void reply_status(struct buf *out, const char *text);
/* The text starts with its code: "ERR ...". Line breaks in it become spaces. */
void reply_error(struct buf *out, const char *text);
__attribute__((format(printf, 2, 3))) void reply_errorf(struct buf *out, const char *format, ...);
void reply_wrong_arity(struct buf *out, const char *command_name);

void reply_integer(struct buf *out, int64_t value);
void reply_bulk(struct buf *out, struct slice bytes);
void reply_bulk_text(struct buf *out, const char *text);
/* One entry of a map. */
void reply_text_pair(struct buf *out, const char *key, const char *value);
/* Text for people to read: a verbatim string in RESP3, else a bulk string. */
void reply_verbatim(struct buf *out, bool resp3, struct slice text);
void reply_null(struct buf *out, bool resp3);
void reply_null_array(struct buf *out, bool resp3);

/* Headers: the caller appends the items, or the keys and values in turn. RESP2 has only arrays. */
void reply_array(struct buf *out, size_t items);
void reply_set(struct buf *out, bool resp3, size_t items);
void reply_push(struct buf *out, bool resp3, size_t items);
void reply_map(struct buf *out, bool resp3, size_t pairs);

/* Each of these takes one whole reply that the functions above wrote. */
static inline bool reply_is_error(struct slice reply) {
    return reply.len > 0 && reply.data[0] == '-';
}
/* 0 for anything but an integer. */
int64_t reply_read_integer(struct slice reply);
/* False for anything but a bulk string, a null included. `*bytes` points into `reply`. */
bool reply_read_bulk(struct slice reply, struct slice *bytes);

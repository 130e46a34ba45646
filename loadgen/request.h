/* request.h: writes the commands that the load generator sends. Each function appends to `out`. */
#pragma once

#include "base/buf.h"
#include "loadgen/workload.h"

/* The parts of keys and values, made once so that a command is a few copies. */
struct request_parts {
    const struct plan *plan;
    /* Added to the number in each key's name. Raising it by the count of keys gives unused names. */
    uint64_t first_key;
    struct buf key_head, value_head, value_pool;
    size_t key_name_at; /* Where in `key_head` the name begins. */
};

void request_parts_init(struct request_parts *parts, const struct plan *plan);
void request_parts_free(struct request_parts *parts);

/* Returns how many replies it will get. Of OP_READ_THEN_WRITE, it is the read. */
uint32_t request_op(struct request_parts *parts, const struct op *op, struct chooser *chooser,
                    struct buf *out);
/* One MSET, of the first values of `count` keys. */
void request_preload(struct request_parts *parts, uint32_t first, uint32_t count, struct chooser *chooser,
                     struct buf *out);
/* One MGET, of every key. */
void request_read_all(const struct request_parts *parts, struct buf *out);
void request_wait(const struct plan *plan, struct buf *out);
/* AUTH if there is a password, or else PING. */
void request_greeting(const struct plan *plan, struct buf *out);
/* As text, for messages. */
void request_key_name(const struct request_parts *parts, uint32_t key, struct buf *out);

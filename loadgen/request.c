/* request.c: RESP commands. Keys have a fixed width, such as load:key:0000000042. */
#include "loadgen/request.h"

#include "base/mem.h"

#include <inttypes.h>

#define KEY_DIGITS 10
#define VALUE_OFFSETS 4096 /* A value is a window on the pool, at one of this many places. */

void request_parts_init(struct request_parts *parts, const struct plan *plan) {
    static const char *const nouns[] = {
        [DATA_RECORDS] = "key:", [DATA_ACCOUNTS] = "account:", [DATA_COUNTER] = "counter:"};
    const char *noun = nouns[plan->workload->data];
    *parts = (struct request_parts){.plan = plan};
    buf_printf(&parts->key_head, "$%zu\r\n", strlen(plan->prefix) + strlen(noun) + KEY_DIGITS);
    parts->key_name_at = parts->key_head.len;
    buf_printf(&parts->key_head, "%s%s", plan->prefix, noun);
    buf_printf(&parts->value_head, "$%u\r\n", plan->value_bytes);

    struct chooser chooser = chooser_make(~plan->seed, 1, false);
    size_t bytes = (size_t)plan->value_bytes + VALUE_OFFSETS;
    char *pool = buf_reserve(&parts->value_pool, bytes);
    for (size_t i = 0; i < bytes; i++) pool[i] = (char)('a' + chooser_below(&chooser, 26));
    parts->value_pool.len = bytes;
}

void request_parts_free(struct request_parts *parts) {
    buf_free(&parts->key_head);
    buf_free(&parts->value_head);
    buf_free(&parts->value_pool);
}

static void add_key(const struct request_parts *parts, uint32_t key, struct buf *out) {
    buf_add_slice(out, buf_slice(&parts->key_head));
    char *digits = buf_reserve(out, KEY_DIGITS);
    uint64_t number = parts->first_key + key;
    for (size_t i = KEY_DIGITS; i-- > 0; number /= 10) digits[i] = (char)('0' + number % 10);
    out->len += KEY_DIGITS;
    buf_add_slice(out, SLICE("\r\n"));
}

static void add_value(const struct request_parts *parts, struct chooser *chooser, struct buf *out) {
    buf_add_slice(out, buf_slice(&parts->value_head));
    buf_add(out, parts->value_pool.data + chooser_below(chooser, VALUE_OFFSETS), parts->plan->value_bytes);
    buf_add_slice(out, SLICE("\r\n"));
}

static void add_number(uint32_t number, struct buf *out) {
    char digits[10];
    size_t at = sizeof digits;
    do digits[--at] = (char)('0' + number % 10);
    while ((number /= 10) > 0);
    size_t len = sizeof digits - at;
    if (len == 10) buf_add_slice(out, SLICE("$10\r\n"));
    if (len < 10) buf_add(out, (char[]){'$', (char)('0' + len), '\r', '\n'}, 4);
    buf_add(out, digits + at, len);
    buf_add_slice(out, SLICE("\r\n"));
}

static void add_transfer(const struct request_parts *parts, const struct op *op, struct buf *out) {
    buf_add_slice(out, SLICE("*1\r\n$5\r\nMULTI\r\n*3\r\n$6\r\nDECRBY\r\n"));
    add_key(parts, op->payer, out);
    add_number(op->amount, out);
    buf_add_slice(out, SLICE("*3\r\n$6\r\nINCRBY\r\n"));
    add_key(parts, op->key, out);
    add_number(op->amount, out);
    buf_add_slice(out, SLICE("*1\r\n$4\r\nEXEC\r\n"));
}

uint32_t request_op(struct request_parts *parts, const struct op *op, struct chooser *chooser,
                    struct buf *out) {
    switch (op->kind) {
    case OP_READ:
    case OP_READ_THEN_WRITE:
        buf_add_slice(out, SLICE("*2\r\n$3\r\nGET\r\n"));
        add_key(parts, op->key, out);
        break;
    case OP_WRITE:
        buf_add_slice(out, SLICE("*3\r\n$3\r\nSET\r\n"));
        add_key(parts, op->key, out);
        add_value(parts, chooser, out);
        break;
    case OP_INCREMENT:
        buf_add_slice(out, SLICE("*2\r\n$4\r\nINCR\r\n"));
        add_key(parts, op->key, out);
        break;
    case OP_TRANSFER:
        add_transfer(parts, op, out);
        return 4;
    }
    return 1;
}

void request_preload(struct request_parts *parts, uint32_t first, uint32_t count, struct chooser *chooser,
                     struct buf *out) {
    enum workload_data data = parts->plan->workload->data;
    buf_printf(out, "*%u\r\n$4\r\nMSET\r\n", 1 + 2 * count);
    for (uint32_t i = 0; i < count; i++) {
        add_key(parts, first + i, out);
        if (data == DATA_RECORDS)
            add_value(parts, chooser, out);
        else
            add_number(data == DATA_ACCOUNTS ? BANK_OPENING_BALANCE : 0, out);
    }
}

void request_read_all(const struct request_parts *parts, struct buf *out) {
    buf_printf(out, "*%u\r\n$4\r\nMGET\r\n", 1 + parts->plan->keys);
    for (uint32_t key = 0; key < parts->plan->keys; key++) add_key(parts, key, out);
}

void request_wait(const struct plan *plan, struct buf *out) {
    buf_add_slice(out, SLICE("*3\r\n$4\r\nWAIT\r\n"));
    add_number(plan->wait_replicas, out);
    add_number(plan->timeout_ms / 2, out); /* So that the server gives up before the client does. */
}

void request_greeting(const struct plan *plan, struct buf *out) {
    if (plan->password.len == 0) {
        buf_add_slice(out, SLICE("*1\r\n$4\r\nPING\r\n"));
        return;
    }
    buf_printf(out, "*2\r\n$4\r\nAUTH\r\n$%zu\r\n", plan->password.len);
    buf_add_slice(out, plan->password);
    buf_add_slice(out, SLICE("\r\n"));
}

void request_key_name(const struct request_parts *parts, uint32_t key, struct buf *out) {
    buf_printf(out, "%s%0*" PRIu64, parts->key_head.data + parts->key_name_at, KEY_DIGITS,
               parts->first_key + key);
}

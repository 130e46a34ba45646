/* orders.h: the workload's commands: how each is drawn, how it is spelt, and what its reply means. */
#pragma once

#include "tests/sim/errands.h"

#define ORDER_DATABASES 2

enum order_kind {
    ORDER_GET,
    ORDER_MGET,
    ORDER_EXISTS,
    ORDER_SET,
    ORDER_SWAP, /* SET ... GET */
    ORDER_MSET,
    ORDER_APPEND,
    ORDER_ERRAND, /* Any command on collections. */
    ORDER_INCRBY, /* From here to ORDER_FLUSHALL, an order can take effect without a token to show for it. */
    ORDER_SET_EXPIRING,
    ORDER_DEL,
    ORDER_GETDEL,
    ORDER_EXPIRE,
    ORDER_PERSIST,
    ORDER_FLUSHDB,
    ORDER_FLUSHALL,
    ORDER_MSETNX, /* This and those below are never inside a transaction. */
    ORDER_SURVEY,
    ORDER_CHECKPOINT,
    ORDER_DEADLINE, /* This and those below are never drawn. */
    ORDER_WATCH,
    ORDER_RECEIPT,
    ORDER_KIND_COUNT,
};

/* One seed's keys and habits. */
struct menu {
    uint32_t weights[ORDER_KIND_COUNT];
    uint32_t key_count;
    key_set counters, collections; /* The others hold strings. */
    struct pantry pantry;
    bool has_receipts;             /* See stage.h. A flush would delete them, so there is none then. */
    key_set keys[ORDER_DATABASES]; /* Database 0 has a string at least, and so has any other that is used. */
    char names[MODEL_KEYS][KEY_NAME_BYTES];
    uint32_t large_one_in, large_bytes; /* Of tokens. */
    uint64_t last_token;
};

struct order {
    enum order_kind kind;
    key_set keys;
    struct cell cells[MODEL_KEYS]; /* For each key, what is written. */
    struct action errand;
};

struct order_context {
    uint32_t db;
    bool in_transaction;
    enum errand_freedom freedom;
    bool only_traceable; /* Leave out what can take effect without a token to show for it. */
    int64_t wall_ms;
};

void menu_draw(struct menu *menu, struct dice *dice, bool with_flushall);

/* Appends the order to `line`, with its newline. */
struct order order_draw(struct menu *menu, struct dice *dice, const struct order_context *context,
                        struct buf *line);
/* The same for an order that only reads. ORDER_GET reads all of a key, whatever it holds. */
struct order order_read(const struct menu *menu, enum order_kind kind, key_set keys, struct buf *line);
/* The same for a given command on collections. */
struct order order_errand(const struct menu *menu, struct action errand, struct buf *line);

/* Adds the order's actions to the operation, taking its reply off `*reply`. With no reply it adds what the
 * order does if it takes effect. False: the order never has such a reply. */
bool order_interpret(const struct menu *menu, const struct order *order, struct slice *reply,
                     struct history *history, struct operation *operation);

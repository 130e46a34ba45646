#include "tests/sim/orders.h"

#include "tests/sim/wire.h"

#include <inttypes.h>
#include <stdio.h>

#define EACH_KEY(key, set) /* NOLINTNEXTLINE(bugprone-macro-parentheses): it declares `key` */               \
    for (uint32_t key = next_key(set, 0); (key) < MODEL_KEYS; (key) = next_key(set, (key) + 1))

static uint32_t next_key(key_set keys, uint32_t from) {
    while (from < MODEL_KEYS && (keys >> from & 1) == 0) from++;
    return from;
}

enum takes {
    TAKES_NO_KEY,
    TAKES_ANY,
    TAKES_PLAIN,
    TAKES_COLLECTIONS,
    TAKES_STRINGS,
    TAKES_COUNTERS,
};

static const struct order_row {
    const char *verb;
    enum takes takes;
    uint32_t most_keys, usual_weight;
    bool has_token, has_deadline;
} rows[ORDER_KIND_COUNT] = {
    [ORDER_GET] = {"GET", TAKES_PLAIN, 1, 200, false, false},
    [ORDER_MGET] = {"MGET", TAKES_PLAIN, 6, 200, false, false},
    [ORDER_EXISTS] = {"EXISTS", TAKES_ANY, 3, 20, false, false},
    [ORDER_SET] = {"SET", TAKES_STRINGS, 1, 60, true, false},
    [ORDER_SWAP] = {"SET", TAKES_STRINGS, 1, 120, true, false},
    [ORDER_MSET] = {"MSET", TAKES_STRINGS, 4, 120, true, false},
    [ORDER_APPEND] = {"APPEND", TAKES_STRINGS, 1, 150, true, false},
    [ORDER_ERRAND] = {"", TAKES_COLLECTIONS, 1, 1200, false, false},
    [ORDER_INCRBY] = {"INCRBY", TAKES_COUNTERS, 1, 60, false, false},
    [ORDER_SET_EXPIRING] = {"SET", TAKES_STRINGS, 1, 20, true, true},
    [ORDER_DEL] = {"DEL", TAKES_ANY, 3, 20, false, false},
    [ORDER_GETDEL] = {"GETDEL", TAKES_PLAIN, 1, 10, false, false},
    [ORDER_EXPIRE] = {"PEXPIREAT", TAKES_ANY, 1, 15, false, true},
    [ORDER_PERSIST] = {"PERSIST", TAKES_ANY, 1, 5, false, false},
    [ORDER_FLUSHDB] = {"FLUSHDB", TAKES_NO_KEY, 0, 3, false, false},
    [ORDER_FLUSHALL] = {"FLUSHALL", TAKES_NO_KEY, 0, 3, false, false},
    [ORDER_MSETNX] = {"MSETNX", TAKES_STRINGS, 2, 20, true, false},
    [ORDER_SURVEY] = {"", TAKES_NO_KEY, 0, 6, false, false},
    [ORDER_CHECKPOINT] = {"REDOUBT CHECKPOINT", TAKES_NO_KEY, 0, 4, false, false},
    [ORDER_DEADLINE] = {"PEXPIRETIME", TAKES_ANY, 1, 0, false, false},
    [ORDER_WATCH] = {"WATCH", TAKES_ANY, 3, 0, false, false},
};

static void draw_collections(struct menu *menu, struct dice *dice, key_set among) {
    if (dice_one_in(dice, 4)) return;
    EACH_KEY(key, among) menu->collections |= dice_one_in(dice, 3) ? 0 : 1U << key;
    menu->counters &= ~menu->collections;
    pantry_draw(&menu->pantry, dice, menu->collections);
    menu->has_receipts = menu->collections != 0 && !dice_one_in(dice, 4);
    if (menu->has_receipts) menu->weights[ORDER_FLUSHDB] = menu->weights[ORDER_FLUSHALL] = 0;
}

void menu_draw(struct menu *menu, struct dice *dice, bool with_flushall) {
    *menu = (struct menu){.key_count = dice_between(dice, 2, MODEL_KEYS),
                          .large_one_in = dice_one_in(dice, 3) ? 0 : dice_scale(dice, 4, 100),
                          .large_bytes = dice_scale(dice, 200, 12000)};
    for (size_t kind = 0; kind < ORDER_KIND_COUNT; kind++) {
        bool left_out = kind > ORDER_ERRAND && dice_one_in(dice, 3);
        menu->weights[kind] = left_out ? 0 : rows[kind].usual_weight * dice_between(dice, 1, 4);
    }
    if (!with_flushall) menu->weights[ORDER_FLUSHALL] = 0;
    uint32_t in_first_db =
        menu->key_count > 6 && dice_one_in(dice, 2) ? menu->key_count - 3 : menu->key_count;
    uint32_t tagged_one_in = dice_between(dice, 1, 6);
    for (uint32_t key = 0; key < menu->key_count; key++) {
        /* The second database repeats the first one's names. */
        uint32_t db = key >= in_first_db;
        menu->keys[db] |= 1U << key;
        if (key != 0 && key != in_first_db && dice_one_in(dice, 4)) menu->counters |= 1U << key;
        if (db > 0) {
            memcpy(menu->names[key], menu->names[key - in_first_db], sizeof menu->names[key]);
        } else {
            snprintf(menu->names[key], sizeof menu->names[key], "%s%c%u",
                     dice_one_in(dice, tagged_one_in) ? "{t}" : "", 'a' + key, dice_between(dice, 0, 9));
        }
    }
    draw_collections(menu, dice, (menu->keys[0] | menu->keys[1]) & ~(1U | 1U << in_first_db));
}

static key_set keys_for(const struct menu *menu, enum order_kind kind, uint32_t db) {
    if (kind == ORDER_FLUSHALL) return menu->keys[0] | menu->keys[1];
    if (rows[kind].takes == TAKES_STRINGS) return menu->keys[db] & ~menu->counters & ~menu->collections;
    if (rows[kind].takes == TAKES_PLAIN) return menu->keys[db] & ~menu->collections;
    if (rows[kind].takes == TAKES_COLLECTIONS) return menu->keys[db] & menu->collections;
    return rows[kind].takes == TAKES_COUNTERS ? menu->keys[db] & menu->counters : menu->keys[db];
}

static enum order_kind draw_kind(const struct menu *menu, struct dice *dice,
                                 const struct order_context *context) {
    enum order_kind chosen = ORDER_GET;
    uint32_t total = 0;
    for (enum order_kind kind = 0; kind < ORDER_KIND_COUNT; kind++) {
        if (context->in_transaction && kind >= ORDER_MSETNX) continue;
        if (context->only_traceable && kind >= ORDER_INCRBY && kind <= ORDER_FLUSHALL) continue;
        if (keys_for(menu, kind, context->db) == 0) continue;
        total += menu->weights[kind];
        if (dice_below(dice, total) < menu->weights[kind]) chosen = kind;
    }
    return chosen;
}

static struct cell add_token(struct menu *menu, struct dice *dice, struct buf *line) {
    size_t start = line->len + 1;
    size_t padding = dice_one_in(dice, menu->large_one_in) ? dice_below(dice, menu->large_bytes) : 0;
    buf_printf(line, " v%" PRIu64, ++menu->last_token);
    memset(buf_reserve(line, padding), '_', padding);
    line->len += padding;
    buf_printf(line, ";");
    return cell_of_token((struct slice){line->data + start, line->len - start});
}

struct order order_errand(const struct menu *menu, struct action errand, struct buf *line) {
    errand_spell(&errand.deed, menu->names, line);
    return (struct order){.kind = ORDER_ERRAND, .keys = errand.keys, .errand = errand};
}

struct order order_draw(struct menu *menu, struct dice *dice, const struct order_context *context,
                        struct buf *line) {
    static const char *const surveys[] = {"DBSIZE", "KEYS *", "SCAN 0"};
    struct order order = {.kind = draw_kind(menu, dice, context)};
    const struct order_row *row = &rows[order.kind];
    order.keys = keys_for(menu, order.kind, context->db);
    if (order.kind == ORDER_ERRAND) {
        return order_errand(menu, errand_draw(&menu->pantry, dice, order.keys, context->freedom), line);
    }
    if (row->takes != TAKES_NO_KEY) order.keys = keys_draw(dice, order.keys, row->most_keys);
    buf_printf(line, "%s", order.kind == ORDER_SURVEY ? surveys[dice_below(dice, 3)] : row->verb);
    EACH_KEY(key, row->takes != TAKES_NO_KEY ? order.keys : 0) {
        struct cell *cell = &order.cells[key];
        buf_printf(line, " %s", menu->names[key]);
        if (row->has_token) *cell = add_token(menu, dice, line);
        if (order.kind == ORDER_INCRBY) {
            /* So large that no two sums are the same. */
            cell->value = 1 + dice_below(dice, UINT64_C(1) << 40);
            buf_printf(line, " %" PRIu64, cell->value);
        }
        if (row->has_deadline) {
            cell->deadline_ms = context->wall_ms + dice_scale(dice, 1, 2000) - 5;
            buf_printf(line, "%s %" PRId64, row->has_token ? " PXAT" : "", cell->deadline_ms);
        }
    }
    buf_printf(line, "%s\n", order.kind == ORDER_SWAP ? " GET" : "");
    return order;
}

struct order order_read(const struct menu *menu, enum order_kind kind, key_set keys, struct buf *line) {
    if (kind == ORDER_GET && (keys & menu->collections) != 0) {
        return order_errand(menu, errand_read_all(&menu->pantry, (uint32_t)__builtin_ctz(keys)), line);
    }
    buf_printf(line, "%s", rows[kind].verb);
    EACH_KEY(key, keys) buf_printf(line, " %s", menu->names[key]);
    buf_printf(line, "\n");
    return (struct order){.kind = kind, .keys = keys};
}

struct reading {
    const struct menu *menu;
    const struct order *order;
    struct slice *reply;
    struct history *history;
    struct operation *operation;
    bool malformed;
};

static struct wire_item take(struct reading *reading, char type) {
    struct wire_item item = {0};
    if (wire_take_item(reading->reply, &item) && item.type == type) return item;
    reading->malformed = true;
    return (struct wire_item){.null = true};
}

static void add(struct reading *reading, enum action_kind kind, uint32_t key, struct cell cell) {
    *VEC_PUSH(&reading->operation->actions) = (struct action){.kind = kind, .key = key, .cell = cell};
}

static void add_writes(struct reading *reading, enum action_kind kind) {
    EACH_KEY(key, reading->order->keys) add(reading, kind, key, reading->order->cells[key]);
}

static void add_count(struct reading *reading, int64_t fewest, int64_t most) {
    *VEC_PUSH(&reading->operation->actions) = (struct action){.kind = ACTION_COUNT,
                                                              .keys = reading->order->keys,
                                                              .fewest = (uint32_t)fewest,
                                                              .most = (uint32_t)most};
}

static void read_values(struct reading *reading) {
    EACH_KEY(key, reading->order->keys) {
        struct wire_item item = take(reading, '$');
        struct cell cell = {0};
        if (!item.null && (reading->menu->counters >> key & 1) != 0) {
            cell.value = strtoull(item.text.data, NULL, 10);
            reading->malformed |= cell.value == 0;
        } else if (!item.null) {
            cell.value = history_see_within(reading->history, reading->operation, item.text);
        }
        add(reading, ACTION_READ, key, cell);
    }
}

/* What the reply says of the state before the order. Returns an integer reply. */
static int64_t read_reply(struct reading *reading) {
    const struct order *order = reading->order;
    uint32_t key = next_key(order->keys, 0);
    int64_t number = 0;
    switch (order->kind) {
    case ORDER_MGET:
        reading->malformed |= take(reading, '*').number != __builtin_popcount(order->keys);
        read_values(reading);
        break;
    case ORDER_GET:
    case ORDER_SWAP:
    case ORDER_GETDEL:
        read_values(reading);
        break;
    case ORDER_EXISTS:
    case ORDER_DEL:
    case ORDER_EXPIRE:
        number = take(reading, ':').number;
        add_count(reading, number, number);
        break;
    case ORDER_INCRBY:
        number = take(reading, ':').number;
        add(reading, ACTION_READ, key, (struct cell){.value = (uint64_t)number - order->cells[key].value});
        break;
    case ORDER_DEADLINE:
        number = take(reading, ':').number;
        if (number == -2) add(reading, ACTION_READ, key, (struct cell){0}); /* Not even an empty stream. */
        add(reading, ACTION_DEADLINE, key, (struct cell){.deadline_ms = number < 0 ? 0 : number});
        break;
    case ORDER_APPEND:
    case ORDER_PERSIST:
    case ORDER_MSETNX:
        return take(reading, ':').number;
    case ORDER_SURVEY:
        reading->malformed |= reading->reply->data[0] == '-';
        *reading->reply = (struct slice){0};
        break;
    default:
        reading->malformed |= !slice_equal(take(reading, '+').text, SLICE("OK"));
    }
    return number;
}

bool order_interpret(const struct menu *menu, const struct order *order, struct slice *reply,
                     struct history *history, struct operation *operation) {
    if (order->kind == ORDER_ERRAND) {
        struct action *action = VEC_PUSH(&operation->actions);
        *action = order->errand;
        return reply == NULL || errand_read_reply(&action->deed, reply);
    }
    struct reading reading = {menu, order, reply, history, operation, false};
    int64_t number = reply != NULL ? read_reply(&reading) : 1;
    switch (order->kind) {
    case ORDER_SET:
    case ORDER_SWAP:
    case ORDER_MSET:
    case ORDER_SET_EXPIRING:
        add_writes(&reading, ACTION_SET);
        break;
    case ORDER_MSETNX:
        if (number == 0) add_count(&reading, 1, MODEL_KEYS);
        EACH_KEY(key, number != 0 ? order->keys : 0) add(&reading, ACTION_READ, key, (struct cell){0});
        if (number != 0) add_writes(&reading, ACTION_SET);
        break;
    case ORDER_APPEND:
        add_writes(&reading, ACTION_APPEND);
        EACH_KEY(key, reply != NULL ? order->keys : 0) {
            add(&reading, ACTION_LENGTH, key, (struct cell){.bytes = (uint64_t)number});
        }
        break;
    case ORDER_INCRBY:
        add_writes(&reading, ACTION_ADD);
        break;
    case ORDER_DEL:
    case ORDER_GETDEL:
    case ORDER_FLUSHDB:
    case ORDER_FLUSHALL:
        add_writes(&reading, ACTION_DELETE);
        break;
    case ORDER_EXPIRE:
    case ORDER_PERSIST:
        add_writes(&reading, ACTION_EXPIRE);
        break;
    default:
        break;
    }
    return !reading.malformed;
}

#include "tests/sim/actor.h"

#include "tests/sim/wire.h"

static void record(struct actor *actor, struct unit *unit, enum outcome outcome, const char *reply) {
    unit->operation.follows = actor->last_done;
    size_t index = stage_record(actor->stage, &unit->operation, outcome, reply, &unit->receipt);
    if (outcome == OUTCOME_DONE) actor->last_done = index;
    actor->stage->bare_count -= unit->bare && outcome != OUTCOME_UNKNOWN;
}

/* With no reply, adds what the unit does if it takes effect. */
static bool interpret(struct actor *actor, struct unit *unit, struct slice *reply) {
    struct stage *stage = actor->stage;
    struct wire_item item;
    if (unit->kind == UNIT_SELECT || unit->kind == UNIT_WATCH) {
        return reply == NULL || slice_equal(*reply, SLICE("+OK\r\n"));
    }
    if (unit->kind == UNIT_MULTI && reply != NULL &&
        !(wire_take_item(reply, &item) && item.type == '*' && item.number == (int64_t)unit->order_count)) {
        return false;
    }
    for (size_t i = 0; i < unit->order_count; i++) {
        if (!order_interpret(&stage->menu, &unit->orders[i], reply, &stage->history, &unit->operation))
            return false;
    }
    for (size_t i = 0; unit->kind == UNIT_WATCHED_READ && i < unit->operation.actions.count; i++) {
        *VEC_PUSH(&actor->watched) = unit->operation.actions.items[i];
    }
    return true;
}

void actor_leave(struct actor *actor) {
    for (; actor->answered < actor->units.count; actor->answered++) {
        struct unit *unit = &actor->units.items[actor->answered];
        interpret(actor, unit, NULL);
        record(actor, unit, client_connected(actor->client) ? OUTCOME_UNKNOWN : OUTCOME_REFUSED,
               REPLY_CLOSED);
    }
    client_free(actor->client);
    actor->client = NULL;
    actor->answered = 0;
    actor->watching = false;
    actor->act_at_us = stage_now_us(actor->stage) + dice_below(&actor->stage->dice, 100000);
    VEC_FREE(&actor->units);
    VEC_FREE(&actor->watched);
}

static enum outcome outcome_of(const struct unit *unit, const char *reply) {
    bool watch_failed = unit->kind == UNIT_MULTI && unit->watched && strcmp(reply, "nil") == 0;
    return watch_failed ? OUTCOME_REFUSED : outcome_of_reply(reply);
}

static void take_reply(struct actor *actor, struct slice reply) {
    struct stage *stage = actor->stage;
    struct unit *unit = &actor->units.items[actor->answered];
    if (--unit->replies_due > 0) return;
    actor->answered++;
    struct buf text = {0};
    wire_describe(&text, reply);
    enum outcome outcome = outcome_of(unit, text.data);
    bool failed = reply.data[0] == '-';
    unit->operation.returned_us = stage_now_us(stage);
    if (!interpret(actor, unit, outcome == OUTCOME_DONE ? &reply : NULL) ||
        (failed && outcome != OUTCOME_DONE && !stage->faults)) {
        cluster_fail(stage->cluster, "an unexpected reply%s: %.*s-> %s",
                     stage->faults ? "" : " without faults", (int)unit->operation.text.len,
                     unit->operation.text.data, text.data);
    }
    record(actor, unit, outcome, text.data);
    buf_free(&text);
}

static void act(struct actor *actor);

static void on_change(void *ctx) {
    struct actor *actor = ctx;
    struct stage *stage = actor->stage;
    struct slice reply;
    while (client_take(actor->client, &reply)) {
        if (actor_idle(actor)) {
            cluster_fail(stage->cluster, "n%zu sent a reply to no command", actor->node + 1);
            return;
        }
        take_reply(actor, reply);
    }
    if (client_closed(actor->client)) {
        if (!stage->faults) cluster_fail(stage->cluster, "n%zu closed a connection", actor->node + 1);
        actor_leave(actor);
    } else if (actor_idle(actor)) {
        actor->act_at_us = stage_now_us(stage) + dice_below(&stage->dice, actor->habits.think_ms * 2000);
        if (dice_one_in(&stage->dice, actor->habits.hurry_one_in)) act(actor);
    }
}

static void begin_pipeline(struct actor *actor) {
    struct stage *stage = actor->stage;
    actor->units.count = actor->answered = 0;
    actor->act_at_us = stage_give_up_us(stage);
    stage->last_pipeline++;
    if (actor->client != NULL) return;
    actor->node = dice_below(&stage->dice, stage->cluster->options.node_count);
    if (actor->habits.stares) {
        actor->stared_at = keys_draw(&stage->dice, stage->menu.keys[0], 1);
        size_t owner = cluster_owner(stage->cluster, stage->menu.names[__builtin_ctz(actor->stared_at)]);
        if (owner != NO_NODE) actor->node = owner;
    }
    actor->client = client_new(stage->cluster, actor->node);
    actor->db = 0;
    actor->last_done = NO_OPERATION;
    client_watch(actor->client, on_change, actor);
}

/* Its lines are those from `start` on. */
static struct unit *add_unit(struct actor *actor, const struct unit *draft, const struct buf *lines,
                             size_t start) {
    struct unit *unit = VEC_PUSH(&actor->units);
    *unit = *draft;
    unit->replies_due = unit->kind == UNIT_MULTI && !unit->scripted ? unit->order_count + 2 : 1;
    unit->operation.called_us = stage_now_us(actor->stage);
    unit->operation.earliest_wall_ms = stage_wall_ms(actor->stage);
    buf_printf(&unit->operation.text, "c%zu on n%zu, db %u: ", actor->number, actor->node + 1, actor->db);
    add_briefly(&unit->operation.text, slice_skip(buf_slice(lines), start));
    return unit;
}

static void add_select(struct actor *actor, uint32_t db, struct buf *lines) {
    if (db == actor->db || actor->stage->menu.keys[db] == 0) return;
    size_t start = lines->len;
    buf_printf(lines, "SELECT %u\n", db);
    add_unit(actor, &(struct unit){.kind = UNIT_SELECT}, lines, start);
    actor->db = db;
}

static void add_read(struct actor *actor, enum unit_kind kind, enum order_kind order, key_set keys,
                     struct buf *lines) {
    size_t start = lines->len;
    struct unit unit = {.kind = kind, .order_count = 1};
    unit.orders[0] = order_read(&actor->stage->menu, order, keys, lines);
    add_unit(actor, &unit, lines, start);
}

/* Returns the collections that they may change. */
static key_set draw_orders(struct actor *actor, struct unit *unit, struct buf *lines) {
    struct stage *stage = actor->stage;
    struct order_context context = {
        .db = actor->db,
        .in_transaction = unit->kind == UNIT_MULTI,
        .freedom = stage->menu.has_receipts || stage_may_go_bare(stage) ? ERRAND_WRITES : ERRAND_READS,
        .only_traceable = !stage_may_hide(stage),
        .wall_ms = stage_wall_ms(stage)};
    key_set changed = 0;
    for (size_t i = 0; i < unit->order_count; i++) {
        unit->orders[i] = order_draw(&stage->menu, &stage->dice, &context, lines);
        if (unit->orders[i].errand.kind == ACTION_DEED) changed |= unit->orders[i].keys;
    }
    return changed;
}

/* Runs the commands among its arguments, each ended by a comma. Its own words are parted by tabs, because a
 * space would end it. A dot makes it compute for longer than a slice. */
#define SCRIPT                                                                                               \
    "local\treplies,words={},{}\tfor\t_,word\tin\tipairs(ARGV)do\t"                                          \
    "if\tword==','then\treplies[#replies+1],words=redis.pcall(unpack(words)),{}\t"                           \
    "elseif\tword=='.'then\tfor\ti=1,6e5\tdo\tend\telse\twords[#words+1]=word\tend\tend\treturn\treplies"

static void add_script(struct dice *dice, struct slice orders, struct buf *lines) {
    buf_printf(lines, "EVAL %s 0 ", SCRIPT);
    for (size_t at = 0; at < orders.len; at++) {
        if (orders.data[at] != '\n') {
            buf_add(lines, orders.data + at, 1);
        } else {
            buf_printf(lines, " ,%s%c", dice_one_in(dice, 200) ? " ." : "", at + 1 < orders.len ? ' ' : '\n');
        }
    }
}

static struct unit *add_drawn(struct actor *actor, bool multi, struct buf *lines) {
    struct stage *stage = actor->stage;
    struct unit unit = {.kind = multi ? UNIT_MULTI : UNIT_COMMAND,
                        .order_count = multi ? dice_between(&stage->dice, 1, MULTI_ORDERS) : 1};
    struct buf orders = {0};
    key_set changed = draw_orders(actor, &unit, &orders);
    if (changed != 0 && stage->menu.has_receipts && (multi || !stage_may_go_bare(stage))) {
        unit.kind = UNIT_MULTI;
        unit.receipt = stage_add_receipt(stage, actor->db, changed, &orders);
        unit.orders[unit.order_count++].kind = ORDER_RECEIPT;
    }
    unit.bare = changed != 0 && unit.receipt.number == 0;
    stage->bare_count += unit.bare;
    size_t start = lines->len;
    unit.scripted = multi && !actor->watching && dice_one_in(&stage->dice, actor->habits.script_one_in);
    if (unit.scripted) {
        add_script(&stage->dice, buf_slice(&orders), lines);
        start += sizeof "EVAL " SCRIPT " 0" - 1; /* The history tells it by its commas. */
    } else {
        if (unit.kind == UNIT_MULTI) buf_printf(lines, "MULTI\n");
        buf_add_slice(lines, buf_slice(&orders));
        if (unit.kind == UNIT_MULTI) buf_printf(lines, "EXEC\n");
    }
    buf_free(&orders);
    return add_unit(actor, &unit, lines, start);
}

static void add_watch(struct actor *actor, struct buf *lines) {
    key_set keys = keys_draw(&actor->stage->dice, actor->stage->menu.keys[actor->db], 3);
    add_read(actor, UNIT_WATCH, ORDER_WATCH, keys, lines);
    key_set plain = keys & ~actor->stage->menu.collections;
    if (plain != 0) add_read(actor, UNIT_WATCHED_READ, ORDER_MGET, plain, lines);
    for (key_set rest = keys & ~plain; rest != 0; rest &= rest - 1) {
        add_read(actor, UNIT_WATCHED_READ, ORDER_GET, rest & -rest, lines);
    }
    actor->watching = true;
}

static void add_watched_multi(struct actor *actor, struct buf *lines) {
    struct unit *unit = add_drawn(actor, true, lines);
    unit->watched = true;
    buf_printf(&unit->operation.text, "(watched) ");
    for (size_t i = 0; i < actor->watched.count; i++) {
        *VEC_PUSH(&unit->operation.actions) = actor->watched.items[i];
    }
    actor->watched.count = 0;
    actor->watching = false;
}

static void add_pipeline(struct actor *actor, struct buf *lines) {
    struct dice *dice = &actor->stage->dice;
    if (actor->watching) add_watched_multi(actor, lines);
    for (uint32_t count = dice_between(dice, 1, actor->habits.most_units); count > 0; count--) {
        if (dice_one_in(dice, 8)) add_select(actor, dice_one_in(dice, 3), lines);
        if (dice_one_in(dice, actor->habits.watch_one_in)) {
            add_watch(actor, lines);
            return;
        }
        add_drawn(actor, dice_one_in(dice, actor->habits.multi_one_in), lines);
    }
}

static void act(struct actor *actor) {
    if (actor->stage->resting) return;
    struct buf lines = {0};
    begin_pipeline(actor);
    if (actor->habits.stares) {
        add_read(actor, UNIT_COMMAND, ORDER_GET, actor->stared_at, &lines);
    } else {
        add_pipeline(actor, &lines);
    }
    client_send_lines(actor->client, buf_slice(&lines));
    buf_free(&lines);
    if (dice_one_in(&actor->stage->dice, actor->habits.leave_one_in)) actor_leave(actor);
}

static void add_stream_entry(struct actor *actor, uint32_t key, struct buf *lines) {
    struct menu *menu = &actor->stage->menu;
    size_t start = lines->len;
    struct unit unit = {.kind = UNIT_COMMAND, .order_count = 1};
    unit.orders[0] = order_errand(menu, errand_extend_stream(&menu->pantry, &actor->stage->dice, key), lines);
    add_unit(actor, &unit, lines, start);
}

void actor_read_all(struct actor *actor) {
    const struct menu *menu = &actor->stage->menu;
    struct buf lines = {0};
    begin_pipeline(actor);
    for (uint32_t key = 0; key < menu->key_count; key++) {
        add_select(actor, (menu->keys[0] >> key & 1) == 0, &lines);
        /* In this order, so that a lasting key cannot be taken for one that has just expired. */
        add_read(actor, UNIT_COMMAND, ORDER_DEADLINE, 1U << key, &lines);
        add_read(actor, UNIT_COMMAND, ORDER_GET, 1U << key, &lines);
        if ((menu->pantry.families[FAMILY_STREAM] >> key & 1) != 0) add_stream_entry(actor, key, &lines);
    }
    client_send_lines(actor->client, buf_slice(&lines));
    buf_free(&lines);
}

bool actor_idle(const struct actor *actor) {
    return actor->answered == actor->units.count;
}

void actor_tick(struct actor *actor) {
    struct stage *stage = actor->stage;
    if (stage_now_us(stage) < actor->act_at_us) return;
    if (actor_idle(actor)) {
        act(actor);
        return;
    }
    if (!stage->faults) {
        const struct buf *text = &actor->units.items[actor->answered].operation.text;
        cluster_fail(stage->cluster, "no reply, without faults, to %.*s", (int)text->len, text->data);
    }
    actor_leave(actor);
}

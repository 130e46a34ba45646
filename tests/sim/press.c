#include "tests/sim/press.h"

#include "base/check.h"
#include "tests/sim/client.h"
#include "tests/sim/wire.h"

#define PUBLISHERS 2
#define LISTENERS 3
#define NO_NOTICE SIZE_MAX
#define FAREWELL_MS 3000

enum fate {
    FATE_OPEN, /* It may be heard or not. */
    FATE_DUE,
    FATE_NEVER,
};

struct notice {
    enum fate fate;
    bool in_transaction; /* Which sets the notice's bit in the keys "left" and "right". */
    bool heard;
    size_t publisher;
    uint64_t connection, sent_us;
    uint64_t heard_on[LISTENERS]; /* Each listener's latest connection that did. */
};

struct line {
    struct press *press;
    struct client *client;
    uint64_t connection;
};

struct publisher {
    struct line line;
    VEC(size_t) decides; /* For each command sent, the notice whose fate its reply tells, or NO_NOTICE. */
    size_t answered;
    uint64_t next_us, give_up_us;
};

struct listener {
    struct line line, reader;
    uint64_t subscribed_us; /* 0 until then. */
    bool said_pong;
    size_t latest[PUBLISHERS];
};

struct press {
    struct stage *stage;
    struct dice dice;
    bool keys_vanish;
    uint32_t think_ms;
    uint64_t last_connection;
    VEC(struct notice) notices;
    struct publisher publishers[PUBLISHERS];
    struct listener listeners[LISTENERS];
    struct buf text;
};

static void hang_up(struct line *line) {
    client_free(line->client);
    line->client = NULL;
}

static void dial(struct press *press, struct line *line, void (*on_change)(void *ctx), void *ctx) {
    struct cluster *cluster = press->stage->cluster;
    *line = (struct line){press, client_new(cluster, dice_below(&press->dice, cluster->options.node_count)),
                          ++press->last_connection};
    client_watch(line->client, on_change, ctx);
}

/* NULL if there is none. Borrowed until the next call. */
static const char *next_reply(const struct line *line) {
    struct slice reply;
    if (!client_take(line->client, &reply)) return NULL;
    line->press->text.len = 0;
    wire_describe(&line->press->text, reply);
    return line->press->text.data;
}

static void expect_faults(const struct press *press, const char *event) {
    if (press->stage->faults || press->stage->resting) return;
    cluster_fail(press->stage->cluster, "without faults, a publisher or a listener gets: %s", event);
}

static void decide(struct press *press, size_t number, const char *reply) {
    struct notice *notice = &press->notices.items[number];
    bool aborted = strncmp(reply, "-ABORTED", strlen("-ABORTED")) == 0;
    if (reply[0] == '-' && !aborted) expect_faults(press, reply);
    if (reply[0] != '-') {
        if (!notice->in_transaction || !press->stage->faults) notice->fate = FATE_DUE;
    } else if (notice->in_transaction || outcome_of_reply(reply) != OUTCOME_UNKNOWN) {
        notice->fate = FATE_NEVER;
    }
    if (notice->fate == FATE_NEVER && notice->heard) {
        cluster_fail(press->stage->cluster, "notice %zu was heard, but its publisher gets: %s", number,
                     reply);
    }
}

static void on_publisher_change(void *ctx) {
    struct publisher *publisher = ctx;
    for (const char *reply; (reply = next_reply(&publisher->line)) != NULL;) {
        if (publisher->answered == publisher->decides.count) {
            cluster_fail(publisher->line.press->stage->cluster, "a publisher gets a spare reply: %s", reply);
            return;
        }
        size_t number = publisher->decides.items[publisher->answered++];
        if (number != NO_NOTICE) decide(publisher->line.press, number, reply);
    }
}

static size_t add_notice(struct publisher *publisher, enum fate fate, bool in_transaction) {
    struct press *press = publisher->line.press;
    *VEC_PUSH(&press->notices) = (struct notice){.fate = fate,
                                                 .in_transaction = in_transaction,
                                                 .publisher = (size_t)(publisher - press->publishers),
                                                 .connection = publisher->line.connection,
                                                 .sent_us = stage_now_us(press->stage)};
    return press->notices.count - 1;
}

/* Sends the lines, with the notice's number for each "#". With `decisive`, the last one's reply is its fate.
 */
static void say(struct publisher *publisher, const char *lines, size_t number, bool decisive) {
    struct buf text = {0};
    for (const char *at = lines; *at != '\0'; at++) {
        if (*at == '\n') *VEC_PUSH(&publisher->decides) = NO_NOTICE;
        if (*at == '#') {
            buf_printf(&text, "%zu", number);
        } else {
            buf_add(&text, at, 1);
        }
    }
    *VEC_PUSH(&publisher->decides) = decisive ? number : NO_NOTICE;
    client_send_lines(publisher->line.client, buf_slice(&text));
    buf_free(&text);
}

static void publish_something(struct publisher *publisher, struct dice *dice) {
    static const char *const doomed[] = {
        "MULTI\nPUBLISH news #\nDISCARD",
        "BEGIN\nPUBLISH news #\nROLLBACK",
        "WATCH watched\nSET watched #\nMULTI\nPUBLISH news #\nEXEC",
    };
    /* The two keys come in either order, so that transactions wound each other and are repeated. */
    static const char *const whole[] = {
        "MULTI\nSETBIT left # 1\nPUBLISH news #\nSETBIT right # 1\nEXEC",
        "MULTI\nPUBLISH news #\nSETBIT right # 1\nPUBSUB NUMPAT\nSETBIT left # 1\nEXEC",
        ("EVAL redis.call('setbit','left',#,1);redis.call('publish','news',#);"
         "redis.call('setbit','right',#,1) 0"),
    };
    uint64_t choice = dice_below(dice, 6);
    if (choice < 2) {
        size_t number = add_notice(publisher, FATE_OPEN, false);
        say(publisher, "PUBLISH news #", number, true);
    } else if (choice == 2) {
        /* A SET that is refused for lack of space leaves the watch intact. */
        size_t count = COUNT_OF(doomed) - publisher->line.press->stage->faults;
        say(publisher, doomed[dice_below(dice, count)], add_notice(publisher, FATE_NEVER, false), false);
    } else if (choice == 3) {
        size_t number = add_notice(publisher, FATE_OPEN, true);
        say(publisher, "BEGIN\nPUBLISH news #\nSETBIT left # 1\nSAVEPOINT s", number, false);
        say(publisher, "PUBLISH news #\nROLLBACK TO s", add_notice(publisher, FATE_NEVER, false), false);
        say(publisher, "SETBIT right # 1\nCOMMIT", number, true);
    } else {
        say(publisher, whole[dice_below(dice, COUNT_OF(whole))], add_notice(publisher, FATE_OPEN, true),
            true);
    }
}

static void tick_publisher(struct press *press, struct publisher *publisher) {
    uint64_t now_us = stage_now_us(press->stage);
    bool waiting = publisher->answered < publisher->decides.count;
    if (publisher->line.client != NULL &&
        (client_closed(publisher->line.client) || (waiting && now_us > publisher->give_up_us))) {
        expect_faults(press, REPLY_CLOSED);
        hang_up(&publisher->line);
        waiting = false;
    }
    if (waiting) return;
    publisher->answered = publisher->decides.count = 0;
    if (press->stage->resting || now_us < publisher->next_us) return;
    if (publisher->line.client == NULL || dice_one_in(&press->dice, 10)) {
        hang_up(&publisher->line);
        dial(press, &publisher->line, on_publisher_change, publisher);
        say(publisher, "SELECT 4", 0, false);
    }
    for (uint32_t i = dice_between(&press->dice, 1, 3); i > 0; i--)
        publish_something(publisher, &press->dice);
    publisher->next_us = now_us + 1000 * dice_below(&press->dice, 2 * (uint64_t)press->think_ms);
    publisher->give_up_us = stage_give_up_us(press->stage);
}

static void on_reader_change(void *ctx) {
    struct line *reader = ctx;
    for (const char *reply; (reply = next_reply(reader)) != NULL;) {
        if (strcmp(reply, "0") != 0) continue;
        cluster_fail(reader->press->stage->cluster, "a notice was heard, but its writes cannot be read");
    }
}

static void read_writes(struct press *press, struct line *reader, size_t number) {
    if (reader->client == NULL || client_closed(reader->client)) {
        hang_up(reader);
        dial(press, reader, on_reader_change, reader);
        client_send(reader->client, "SELECT 4");
    }
    client_send(reader->client, "GETBIT %s %zu", number % 2 == 0 ? "left" : "right", number);
}

static const char *hear(struct press *press, struct listener *listener, size_t number) {
    if (number >= press->notices.count) return "was never published";
    struct notice *notice = &press->notices.items[number];
    uint64_t *heard_on = &notice->heard_on[listener - press->listeners];
    size_t *latest = &listener->latest[notice->publisher];
    if (notice->fate == FATE_NEVER) return "belongs to a transaction that did not commit";
    if (*heard_on == listener->line.connection) return "came twice";
    if (*latest > number && press->notices.items[*latest].connection == notice->connection) {
        return "was overtaken";
    }
    notice->heard = true;
    *heard_on = listener->line.connection;
    *latest = number;
    if (notice->in_transaction && !press->keys_vanish) read_writes(press, &listener->reader, number);
    return NULL;
}

static void on_listener_change(void *ctx) {
    struct listener *listener = ctx;
    struct press *press = listener->line.press;
    for (const char *reply; (reply = next_reply(&listener->line)) != NULL;) {
        if (listener->subscribed_us == 0 && strstr(reply, "subscribe, ") != NULL) {
            listener->subscribed_us = stage_now_us(press->stage);
        } else if (listener->subscribed_us == 0 && outcome_of_reply(reply) == OUTCOME_REFUSED) {
            expect_faults(press, reply);
            hang_up(&listener->line);
            return;
        } else if (strcmp(reply, "[pong, ]") == 0) {
            listener->said_pong = true;
        } else {
            bool is_message = listener->subscribed_us != 0 && strstr(reply, "message, ") != NULL;
            const char *fault =
                is_message ? hear(press, listener, strtoull(strrchr(reply, ' '), NULL, 10)) : "is no message";
            if (fault != NULL)
                cluster_fail(press->stage->cluster, "a listener gets %s, which %s", reply, fault);
        }
    }
}

static void tick_listener(struct press *press, struct listener *listener) {
    if (listener->line.client != NULL && client_closed(listener->line.client)) {
        expect_faults(press, REPLY_CLOSED);
        hang_up(&listener->line);
    }
    if (listener->line.client != NULL || press->stage->resting || !dice_one_in(&press->dice, 5)) return;
    *listener = (struct listener){.reader = listener->reader};
    dial(press, &listener->line, on_listener_change, listener);
    client_send(listener->line.client, dice_one_in(&press->dice, 2) ? "SUBSCRIBE news" : "PSUBSCRIBE n*s");
}

void press_tick(struct press *press) {
    if (press->think_ms == 0) return;
    for (size_t i = 0; i < PUBLISHERS; i++) tick_publisher(press, &press->publishers[i]);
    for (size_t i = 0; i < LISTENERS; i++) tick_listener(press, &press->listeners[i]);
}

bool press_idle(const struct press *press) {
    for (size_t i = 0; i < PUBLISHERS; i++) {
        if (press->publishers[i].answered < press->publishers[i].decides.count) return false;
    }
    return true;
}

static bool has_answered(void *ctx) {
    const struct listener *listener = ctx;
    return listener->said_pong || listener->line.client == NULL || client_closed(listener->line.client);
}

static void check_listener(struct press *press, size_t index) {
    struct listener *listener = &press->listeners[index];
    if (listener->line.client == NULL || listener->subscribed_us == 0) return;
    client_send(listener->line.client, "PING");
    cluster_run_until(press->stage->cluster, has_answered, listener, FAREWELL_MS);
    for (size_t i = 0; listener->said_pong && i < press->notices.count; i++) {
        const struct notice *notice = &press->notices.items[i];
        if (notice->fate == FATE_DUE && notice->sent_us > listener->subscribed_us &&
            notice->heard_on[index] != listener->line.connection) {
            cluster_fail(press->stage->cluster, "a listener missed notice %zu, sent at %.6f", i,
                         (double)notice->sent_us / 1e6);
        }
    }
}

static void hang_up_all(struct press *press) {
    for (size_t i = 0; i < PUBLISHERS; i++) hang_up(&press->publishers[i].line);
    for (size_t i = 0; i < LISTENERS; i++) {
        hang_up(&press->listeners[i].line);
        hang_up(&press->listeners[i].reader);
    }
}

void press_check(struct press *press) {
    for (size_t i = 0; i < LISTENERS; i++) check_listener(press, i);
    hang_up_all(press);
}

struct press *press_new(struct stage *stage, struct dice *dice, bool keys_vanish) {
    struct press *press = NEW(struct press);
    *press = (struct press){.stage = stage, .dice = {dice_next(dice)}, .keys_vanish = keys_vanish};
    if (dice_one_in(&press->dice, 2)) press->think_ms = dice_scale(&press->dice, 40, 300);
    return press;
}

void press_free(struct press *press) {
    hang_up_all(press);
    for (size_t i = 0; i < PUBLISHERS; i++) VEC_FREE(&press->publishers[i].decides);
    VEC_FREE(&press->notices);
    buf_free(&press->text);
    free(press);
}

/* Broadcasts have channels of their own, under their own kind of message, so a release that does not know
 * them loses nothing else. A message is its kind, a number and some bytes; kinds unknown here are skipped.
 *
 * A node answers in the order asked, so an answer needs no name: it is for the oldest open question. */
#include "coordinator/broadcast.h"

#include "base/check.h"
#include "base/pack.h"
#include "base/ring.h"
#include "coordinator/channels.h"
#include "coordinator/patience.h"

#include <stdio.h>

#define QUESTION_OVERHEAD_BYTES 256
#define BUSY_EVERY_MS 250
#define FAILURE_BYTES 160
#define RECEIPT_TOPIC                                                                                        \
    BROADCAST_TOPICS /* Nobody listens to it. A refusal shows that all before it has arrived. */

enum note_kind {
    NOTE_QUESTION = 0, /* The number is the topic. */
    NOTE_ANSWER = 1,   /* The number is the verdict. */
    NOTE_BUSY = 2,     /* The sender is working through its questions. */
    NOTE_GAP = 3,      /* The number has a bit for each topic of which the receiver has missed questions. */
};

struct broadcast_ask {
    enum broadcast_topic topic;
    struct buf question; /* Until it is sent. */
    broadcast_done_fn *done;
    void *ctx;
    struct list link; /* In `unsent` or `ended`; in between, its hearers have it. */
    uint64_t asked_ms;
    uint64_t vouched_topics; /* The bit of its own, or none. */
    bool sent;
    size_t awaited;
    VEC(struct broadcast_answer) answers; /* Their bytes lie in turn in `answer_bytes`. */
    struct buf answer_bytes;
    char failure[FAILURE_BYTES];
};

struct open_question {
    struct broadcast_ask *ask; /* NULL if it has stopped waiting. */
    size_t bytes;
    uint64_t vouched_topics;
};

/* An incarnation that we have asked. */
struct hearer {
    member_id member;
    incarnation_id incarnation;
    RING(struct open_question) open;
    size_t open_bytes;
    uint64_t heard_ms;
    bool silent;
    uint64_t missed_topics;
    struct list link;
};

struct question {
    incarnation_id from;
    uint64_t topic;
    struct buf bytes;
};

struct broadcast {
    const struct site *site;
    struct channels *channels;
    struct {
        struct broadcast_listener listener;
        void *ctx;
    } topics[BROADCAST_TOPICS];

    struct list unsent, ended, hearers;
    uint64_t lost_topics; /* Of vouched questions that others may never get. They are yet to be told. */

    RING(struct question) inbox;
    struct buf answer; /* To the first in the inbox. */
    uint64_t missed_topics;
    uint64_t busy_at_ms;
};

static struct broadcast_ask *ask_at(struct list *link) {
    return CONTAINER_OF(link, struct broadcast_ask, link);
}

static struct hearer *hearer_at(struct list *link) {
    return CONTAINER_OF(link, struct hearer, link);
}

static void send_note(struct broadcast *broadcast, incarnation_id to, enum note_kind kind, uint64_t number,
                      struct slice bytes) {
    struct buf *out = channels_to(broadcast->channels, to);
    pack_uint(out, kind);
    pack_uint(out, number);
    pack_bytes(out, bytes);
}

static void ask_free(struct broadcast_ask *ask) {
    list_remove(&ask->link);
    buf_free(&ask->question);
    buf_free(&ask->answer_bytes);
    VEC_FREE(&ask->answers);
    free(ask);
}

static void blame(const struct broadcast *broadcast, struct broadcast_ask *ask, member_id member,
                  const char *fault) {
    (void)snprintf(ask->failure, sizeof ask->failure, "%s %s", ledger_name(broadcast->site->ledger, member),
                   fault);
}

static void await_one_less(struct broadcast *broadcast, struct broadcast_ask *ask) {
    if (--ask->awaited == 0) list_push(&broadcast->ended, &ask->link);
}

/* With a `fault`, the asks fail by that of `culprit`. */
static void stop_awaiting(struct broadcast *broadcast, struct hearer *hearer, member_id culprit,
                          const char *fault) {
    for (size_t i = 0; i < hearer->open.count; i++) {
        struct open_question *open = RING_AT(&hearer->open, i);
        if (open->ask == NULL) continue;
        if (fault != NULL) blame(broadcast, open->ask, culprit, fault);
        await_one_less(broadcast, open->ask);
        open->ask = NULL;
    }
}

static void drop_hearer(struct broadcast *broadcast, struct hearer *hearer, const char *own_fault) {
    stop_awaiting(broadcast, hearer, broadcast->site->self, own_fault);
    list_remove(&hearer->link);
    free(hearer->open.items);
    free(hearer);
}

static struct hearer *find_hearer(const struct broadcast *broadcast, incarnation_id incarnation) {
    LIST_EACH(link, &broadcast->hearers) {
        if (hearer_at(link)->incarnation == incarnation) return hearer_at(link);
    }
    return NULL;
}

static bool is_full(const struct hearer *hearer) {
    return hearer->open_bytes >= BROADCAST_BACKLOG_BYTES;
}

static struct hearer *hearer_for(struct broadcast *broadcast, const struct ledger_member *member) {
    struct hearer *hearer = find_hearer(broadcast, member->incarnation);
    if (hearer == NULL) {
        hearer = NEW(struct hearer);
        *hearer = (struct hearer){.member = member->id, .incarnation = member->incarnation};
        list_push(&broadcast->hearers, &hearer->link);
    }
    return hearer;
}

static void put_question(struct broadcast *broadcast, struct hearer *hearer, uint64_t topic,
                         struct slice question, struct broadcast_ask *waiting, uint64_t vouched_topics) {
    if (hearer->open.count == 0) hearer->heard_ms = site_now_ms(broadcast->site);
    size_t bytes = question.len + QUESTION_OVERHEAD_BYTES;
    *RING_PUSH(&hearer->open) = (struct open_question){waiting, bytes, vouched_topics};
    hearer->open_bytes += bytes;
    send_note(broadcast, hearer->incarnation, NOTE_QUESTION, topic, question);
}

/* The news of a gap can be lost to a fence like a question, so it is vouched for too. */
static void send_gap(struct broadcast *broadcast, struct hearer *hearer, uint64_t topics) {
    send_note(broadcast, hearer->incarnation, NOTE_GAP, topics, SLICE(""));
    put_question(broadcast, hearer, RECEIPT_TOPIC, SLICE(""), NULL, topics);
}

static bool may_tell_losses(const struct broadcast *broadcast) {
    return broadcast->lost_topics != 0 && broadcast->site->incarnation != 0;
}

static void tell_losses(struct broadcast *broadcast) {
    if (!may_tell_losses(broadcast)) return;
    const struct ledger *ledger = broadcast->site->ledger;
    for (size_t i = 0; i < ledger->member_count; i++) {
        const struct ledger_member *member = &ledger->members[i];
        if (member_live(member) && member->id != broadcast->site->self) {
            send_gap(broadcast, hearer_for(broadcast, member), broadcast->lost_topics);
        }
    }
    broadcast->lost_topics = 0;
}

static void send_to(struct broadcast *broadcast, struct broadcast_ask *ask,
                    const struct ledger_member *member) {
    struct hearer *hearer = hearer_for(broadcast, member);
    if (hearer->silent) blame(broadcast, ask, member->id, "does not answer");
    if (is_full(hearer)) {
        hearer->missed_topics |= (uint64_t)1 << ask->topic;
        return;
    }
    ask->awaited += !hearer->silent;
    put_question(broadcast, hearer, ask->topic, buf_slice(&ask->question), hearer->silent ? NULL : ask,
                 ask->vouched_topics);
}

static bool may_send(const struct broadcast *broadcast) {
    if (list_empty(&broadcast->unsent) || broadcast->site->incarnation == 0) return false;
    LIST_EACH(link, &broadcast->hearers) {
        if (is_full(hearer_at(link)) && !hearer_at(link)->silent) return false;
    }
    return true;
}

static void send_questions(struct broadcast *broadcast) {
    const struct ledger *ledger = broadcast->site->ledger;
    while (may_send(broadcast)) {
        struct broadcast_ask *ask = ask_at(list_pop(&broadcast->unsent));
        patience_ask(broadcast->site, ask->question.len);
        ask->sent = true;
        ask->awaited = 1;
        for (size_t i = 0; i < ledger->member_count; i++) {
            if (member_live(&ledger->members[i])) send_to(broadcast, ask, &ledger->members[i]);
        }
        buf_free(&ask->question);
        await_one_less(broadcast, ask);
    }
}

static void take_answer(struct broadcast *broadcast, struct hearer *hearer, uint64_t verdict,
                        struct slice bytes) {
    struct open_question open = *RING_AT(&hearer->open, 0);
    RING_POP(&hearer->open);
    hearer->open_bytes -= open.bytes;
    if (hearer->missed_topics != 0) {
        send_gap(broadcast, hearer, hearer->missed_topics);
        hearer->missed_topics = 0;
    }
    if (open.ask == NULL) return;
    if (verdict == BROADCAST_ANSWERED) {
        *VEC_PUSH(&open.ask->answers) = (struct broadcast_answer){hearer->member, {.len = bytes.len}};
        buf_add_slice(&open.ask->answer_bytes, bytes);
    } else {
        blame(broadcast, open.ask, hearer->member, "runs a release that does not know this request");
    }
    await_one_less(broadcast, open.ask);
}

static int on_packet(void *ctx, incarnation_id from, struct slice messages, struct err *err) {
    struct broadcast *broadcast = ctx;
    struct hearer *hearer = find_hearer(broadcast, from);
    for (struct unpacker in = unpacker_of(messages); unpack_more(&in);) {
        uint64_t kind = unpack_uint(&in), number = unpack_uint(&in);
        struct slice bytes = unpack_bytes(&in);
        if (in.failed || (kind == NOTE_ANSWER && (hearer == NULL || hearer->open.count == 0))) {
            return err_set(err, ERR_CORRUPT, "malformed broadcast");
        }
        if (kind == NOTE_QUESTION) {
            struct question *question = RING_PUSH(&broadcast->inbox);
            *question = (struct question){.from = from, .topic = number};
            buf_reserve(&question->bytes, bytes.len); /* An empty question needs an address too. */
            buf_add_slice(&question->bytes, bytes);
        }
        if (kind == NOTE_GAP) broadcast->missed_topics |= number;
        if (kind == NOTE_ANSWER) take_answer(broadcast, hearer, number, bytes);
        if (hearer != NULL && (kind == NOTE_ANSWER || kind == NOTE_BUSY)) {
            hearer->heard_ms = site_now_ms(broadcast->site);
            hearer->silent = false;
        }
    }
    return 0;
}

static void on_closed(void *ctx, incarnation_id other) {
    struct hearer *hearer = find_hearer(ctx, other);
    if (hearer != NULL) drop_hearer(ctx, hearer, NULL);
}

static void tell_gaps(struct broadcast *broadcast) {
    uint64_t missed = broadcast->missed_topics;
    broadcast->missed_topics = 0;
    for (size_t i = 0; missed != 0 && i < BROADCAST_TOPICS; i++) {
        if ((missed >> i & 1) == 0 || broadcast->topics[i].listener.on_gap == NULL) continue;
        broadcast->topics[i].listener.on_gap(broadcast->topics[i].ctx);
    }
}

static void answer_questions(struct broadcast *broadcast) {
    while (broadcast->inbox.count > 0) {
        struct question *question = RING_AT(&broadcast->inbox, 0);
        enum broadcast_verdict verdict = BROADCAST_REFUSED;
        if (question->topic < BROADCAST_TOPICS &&
            broadcast->topics[question->topic].listener.on_question != NULL) {
            verdict = broadcast->topics[question->topic].listener.on_question(
                broadcast->topics[question->topic].ctx, question->from, buf_slice(&question->bytes),
                &broadcast->answer);
        }
        if (verdict == BROADCAST_AGAIN) return;
        if (question->from != 0) {
            patience_ask(broadcast->site, broadcast->answer.len);
            send_note(broadcast, question->from, NOTE_ANSWER, verdict, buf_slice(&broadcast->answer));
        }
        buf_clear(&broadcast->answer);
        buf_free(&question->bytes);
        RING_POP(&broadcast->inbox);
    }
}

static void tell_askers(struct broadcast *broadcast) {
    for (struct list *link; (link = list_pop(&broadcast->ended)) != NULL;) {
        struct broadcast_ask *ask = ask_at(link);
        buf_reserve(&ask->answer_bytes, 0);
        for (size_t i = 0, at = 0; i < ask->answers.count; at += ask->answers.items[i++].bytes.len) {
            ask->answers.items[i].bytes.data = ask->answer_bytes.data + at;
        }
        struct broadcast_result result = {ask->answers.count, ask->answers.items,
                                          ask->failure[0] != '\0' ? ask->failure : NULL, ask->sent};
        if (ask->done != NULL) ask->done(ask->ctx, &result);
        ask_free(ask);
    }
}

void broadcast_turn(struct broadcast *broadcast) {
    if (!broadcast_has_work(broadcast)) return;
    tell_gaps(broadcast);
    tell_losses(broadcast);
    send_questions(broadcast);
    channels_deliver_own(broadcast->channels);
    answer_questions(broadcast);
    channels_deliver_own(broadcast->channels);
    tell_askers(broadcast);
    channels_flush(broadcast->channels);
}

bool broadcast_has_work(const struct broadcast *broadcast) {
    return broadcast->inbox.count > 0 || broadcast->missed_topics != 0 || !list_empty(&broadcast->ended) ||
           may_send(broadcast) || may_tell_losses(broadcast) || channels_have_work(broadcast->channels);
}

static void give_up_waiting(struct broadcast *broadcast, uint64_t now_ms) {
    LIST_EACH(link, &broadcast->hearers) {
        struct hearer *hearer = hearer_at(link);
        if (hearer->silent || hearer->open.count == 0 || hearer->member == broadcast->site->self) continue;
        uint64_t travel_ms = RING_AT(&hearer->open, 0)->bytes / BULK_BYTES_PER_MS;
        if (now_ms < hearer->heard_ms + BROADCAST_SILENCE_MS + travel_ms) continue;
        hearer->silent = true;
        stop_awaiting(broadcast, hearer, hearer->member, "did not answer in time");
    }
    if (broadcast->site->incarnation != 0) return;
    LIST_EACH(link, &broadcast->unsent) {
        struct broadcast_ask *ask = ask_at(link);
        if (now_ms < ask->asked_ms + BROADCAST_SILENCE_MS) break;
        (void)snprintf(ask->failure, sizeof ask->failure,
                       "this node is not in touch with a majority of the nodes");
        broadcast->lost_topics |= ask->vouched_topics;
        list_remove(link);
        list_push(&broadcast->ended, link);
    }
}

void broadcast_tick(struct broadcast *broadcast) {
    const struct ledger *ledger = broadcast->site->ledger;
    uint64_t now_ms = site_now_ms(broadcast->site);
    give_up_waiting(broadcast, now_ms);
    if (broadcast->site->incarnation == 0) return;
    channels_tick(broadcast->channels);
    if (broadcast->inbox.count == 0) broadcast->busy_at_ms = now_ms + BUSY_EVERY_MS;
    if (now_ms < broadcast->busy_at_ms) return;
    broadcast->busy_at_ms = now_ms + BUSY_EVERY_MS;
    for (size_t i = 0; i < ledger->member_count; i++) {
        send_note(broadcast, ledger->members[i].incarnation, NOTE_BUSY, 0, SLICE(""));
    }
}

void broadcast_listen(struct broadcast *broadcast, enum broadcast_topic topic,
                      const struct broadcast_listener *listener, void *ctx) {
    ASSERT(broadcast->topics[topic].listener.on_question == NULL, "a topic has one listener");
    broadcast->topics[topic].listener = *listener;
    broadcast->topics[topic].ctx = ctx;
}

struct broadcast_ask *broadcast_ask(struct broadcast *broadcast, enum broadcast_topic topic,
                                    struct slice question, broadcast_done_fn *done, void *ctx) {
    struct broadcast_ask *ask = NEW(struct broadcast_ask);
    *ask = (struct broadcast_ask){
        .topic = topic, .done = done, .ctx = ctx, .asked_ms = site_now_ms(broadcast->site)};
    buf_add_slice(&ask->question, question);
    list_push(&broadcast->unsent, &ask->link);
    return ask;
}

void broadcast_vouch(struct broadcast_ask *ask) {
    ask->vouched_topics = (uint64_t)1 << ask->topic;
}

void broadcast_abandon(struct broadcast_ask *ask) {
    ask->done = NULL;
}

void broadcast_ask_patience(const struct broadcast *broadcast) {
    broadcast_ask_patience_for(broadcast, BULK_BYTES / BULK_BYTES_PER_MS);
}

void broadcast_ask_patience_for(const struct broadcast *broadcast, uint64_t ms) {
    if (broadcast->site->ledger != NULL) patience_ask_for(broadcast->site, ms);
}

int broadcast_receive(struct broadcast *broadcast, member_id from, struct slice packet, struct err *err) {
    return channels_receive(broadcast->channels, from, packet, err);
}

void broadcast_on_route(struct broadcast *broadcast, member_id member) {
    channels_on_route(broadcast->channels, member);
}

void broadcast_follow_ledger(struct broadcast *broadcast) {
    channels_close_ended(broadcast->channels);
}

void broadcast_on_own_end(struct broadcast *broadcast) {
    LIST_EACH(link, &broadcast->hearers) {
        struct hearer *hearer = hearer_at(link);
        broadcast->lost_topics |= hearer->missed_topics;
        for (size_t i = 0; i < hearer->open.count; i++) {
            broadcast->lost_topics |= RING_AT(&hearer->open, i)->vouched_topics;
        }
        drop_hearer(broadcast, hearer, "lost touch with a majority of the nodes");
    }
    channels_reset(broadcast->channels);
    /* A listener may be in the middle of one, so they are seen through. Our next incarnation owes no answer.
     */
    for (size_t i = 0; i < broadcast->inbox.count; i++) RING_AT(&broadcast->inbox, i)->from = 0;
    broadcast->missed_topics = UINT64_MAX;
}

struct broadcast *broadcast_new(const struct site *site) {
    static const struct channels_events events = {on_packet, on_closed};
    struct broadcast *broadcast = NEW(struct broadcast);
    broadcast->site = site;
    broadcast->channels = channels_new(site, &events, broadcast);
    channels_set_apart(broadcast->channels, MESSAGE_BROADCAST);
    list_init(&broadcast->unsent);
    list_init(&broadcast->ended);
    list_init(&broadcast->hearers);
    return broadcast;
}

void broadcast_free(struct broadcast *broadcast) {
    LIST_EACH(link, &broadcast->hearers) drop_hearer(broadcast, hearer_at(link), NULL);
    list_move_all(&broadcast->ended, &broadcast->unsent);
    LIST_EACH(link, &broadcast->ended) ask_free(ask_at(link));
    for (size_t i = 0; i < broadcast->inbox.count; i++) buf_free(&RING_AT(&broadcast->inbox, i)->bytes);
    free(broadcast->inbox.items);
    buf_free(&broadcast->answer);
    channels_free(broadcast->channels);
    free(broadcast);
}

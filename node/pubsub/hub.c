#include "node/pubsub/hub.h"

#include "base/log.h"
#include "coordinator/broadcast.h"
#include "node/client/session.h"
#include "node/pubsub/limits.h"
#include "node/pubsub/subscriber.h"

#define WORK_PER_TURN (4 * MIB)
#define WORK_PER_ITEM 128
#define COMPILE_WORK_PER_BYTE 64
#define NAMES_PER_WARNING 8192

static void begin_letter(struct hub *hub) {
    struct hearing *hearing = &hub->hearing;
    struct registry *registry = &hub->registry;
    hearing->letter = letter_unpack(&hearing->in);
    if (hearing->letter.channel.len > CHANNEL_NAME_BYTES) unpack_fail(&hearing->in);
    if (hearing->in.failed) return;
    hearing->in_letter = true;
    hearing->last_serial = registry->last_serial;
    hearing->count = 0;
    hub->work += hearing->letter.channel.len;
    const struct subject *subject = registry_subject(registry, hearing->letter.kind, hearing->letter.channel);
    if (subject != NULL) registry->next_subscription = subscription_after(subject, &subject->subscriptions);
    struct list *patterns = &registry->subjects[SUBJECT_PATTERN];
    registry->next_subject = hearing->letter.kind == SUBJECT_CHANNEL ? patterns->next : patterns;
}

static void serve_subscription(struct hub *hub) {
    struct hearing *hearing = &hub->hearing;
    const struct subscription *subscription = hub->registry.next_subscription;
    hub->registry.next_subscription = subscription_after(subscription->subject, &subscription->in_subject);
    struct session *session = subscription->subscriber->session;
    if (session == NULL || session->state != SESSION_OPEN || subscription->serial > hearing->last_serial)
        return;
    hearing->count++;
    if (hearing->query == QUERY_AUDIENCE) return;
    hub->work += subscription->subject->name.len + hearing->letter.channel.len + hearing->letter.message.len;
    subscriber_push(session, subscription->subject, &hearing->letter);
}

static struct subject *take_subject(struct registry *registry) {
    struct list *link = registry->next_subject;
    registry->next_subject = link->next;
    return CONTAINER_OF(link, struct subject, link);
}

/* Each of these three does a little, and returns false when there was nothing left to do. */

static bool advance_letters(struct hub *hub, struct buf *answer) {
    struct hearing *hearing = &hub->hearing;
    struct registry *registry = &hub->registry;
    if (!hearing->in_letter) {
        if (!unpack_more(&hearing->in)) return false;
        begin_letter(hub);
    } else if (registry->next_subscription != NULL) {
        serve_subscription(hub);
    } else if (registry->next_subject != &registry->subjects[SUBJECT_PATTERN]) {
        struct subject *subject = take_subject(registry);
        if (subject->pattern == NULL) {
            subject->pattern = pattern_compile(subject->name);
            hub->work += COMPILE_WORK_PER_BYTE * subject->name.len;
        }
        if (pattern_matches_channel(subject->pattern, hearing->letter.channel, &hub->work)) {
            registry->next_subscription = subscription_after(subject, &subject->subscriptions);
        }
    } else {
        pack_uint(answer, hearing->count);
        hearing->in_letter = false;
    }
    return true;
}

static bool advance_subscribers(struct hub *hub, struct buf *answer) {
    if (!unpack_more(&hub->hearing.in)) return false;
    struct slice name = unpack_bytes(&hub->hearing.in);
    const struct subject *subject = registry_subject(&hub->registry, hub->hearing.kind, name);
    pack_uint(answer, subject != NULL ? subject->count : 0);
    hub->work += name.len;
    return true;
}

static bool advance_names(struct hub *hub, struct buf *answer) {
    struct hearing *hearing = &hub->hearing;
    if (hub->registry.next_subject == &hub->registry.subjects[hearing->kind] ||
        hearing->count > LISTED_NAMES || answer->len > LISTED_NAME_BYTES) {
        return false;
    }
    struct slice name = take_subject(&hub->registry)->name;
    if (hearing->filter != NULL && !pattern_matches_channel(hearing->filter, name, &hub->work)) return true;
    pack_bytes(answer, name);
    hearing->count++;
    hub->work += name.len;
    return true;
}

static void begin_hearing(struct hub *hub, struct slice question) {
    struct hearing *hearing = &hub->hearing;
    *hearing = (struct hearing){.begun = true, .in = unpacker_of(question)};
    if (unpack_uint(&hearing->in) != QUERY_VERSION) unpack_fail(&hearing->in);
    hearing->query = unpack_below(&hearing->in, QUERY_COUNT);
    hearing->kind = unpack_below(&hearing->in, SUBJECT_KINDS);
    if (hearing->query != QUERY_NAMES) return;
    hub->registry.next_subject = hub->registry.subjects[hearing->kind].next;
    if (!unpack_more(&hearing->in)) return;
    struct slice filter = unpack_bytes(&hearing->in);
    if (filter.len <= CHANNEL_PATTERN_BYTES) {
        hearing->filter = pattern_compile(filter);
    } else {
        unpack_fail(&hearing->in);
    }
}

static void end_hearing(struct hub *hub) {
    if (hub->hearing.filter != NULL) pattern_free(hub->hearing.filter);
    hub->hearing = (struct hearing){0};
    hub->registry.next_subject = NULL;
}

static enum broadcast_verdict on_question(void *ctx, incarnation_id from, struct slice question,
                                          struct buf *answer) {
    static bool (*const advance[QUERY_COUNT])(struct hub *, struct buf *) = {
        [QUERY_DELIVER] = advance_letters,
        [QUERY_AUDIENCE] = advance_letters,
        [QUERY_SUBSCRIBERS] = advance_subscribers,
        [QUERY_NAMES] = advance_names,
    };
    (void)from;
    struct hub *hub = ctx;
    struct hearing *hearing = &hub->hearing;
    if (!hearing->begun) begin_hearing(hub, question);
    while (!hearing->in.failed && advance[hearing->query](hub, answer)) {
        hub->work += WORK_PER_ITEM;
        if (hub->work < WORK_PER_TURN) continue;
        REACHED(hub->server->io, "a delivery gives way to the loop");
        hub->work = 0;
        return BROADCAST_AGAIN;
    }
    bool failed = hearing->in.failed;
    end_hearing(hub);
    return failed ? BROADCAST_REFUSED : BROADCAST_ANSWERED;
}

static void on_gap(void *ctx) {
    struct hub *hub = ctx;
    hub->introduced = false;
    hub->gaps++;
    size_t closed = 0;
    LIST_EACH(link, &hub->registry.subscribers) {
        struct session *session = CONTAINER_OF(link, struct subscriber, link)->session;
        if (session->state != SESSION_OPEN) continue;
        closed++;
        session->state = SESSION_DEAD;
        session->on_change(session);
    }
    if (closed == 0) return;
    REACHED(hub->server->io, "subscribers are closed because their node may have missed messages");
    hub->stats.cut_off_subscribers += closed;
    log_warning(
        hub->server->io,
        "closed the connections of %zu subscriber(s): this node was out of touch, and may have missed "
        "messages. They can subscribe again.",
        closed);
}

void hub_note_name(struct hub *hub) {
    if (hub->names_tick_ms != hub->server->now_ms) hub->names_in_tick = 0;
    hub->names_tick_ms = hub->server->now_ms;
    if (++hub->names_in_tick % NAMES_PER_WARNING == 0) broadcast_ask_patience(hub->server->broadcast);
}

struct hub *hub_new(struct server *server) {
    static const struct broadcast_listener listener = {on_question, on_gap};
    struct hub *hub = NEW(struct hub);
    hub->server = server;
    server->io->random(server->io, &hub->secret, sizeof hub->secret);
    registry_init(&hub->registry, &hub->secret);
    if (server->broadcast != NULL) broadcast_listen(server->broadcast, BROADCAST_PUBSUB, &listener, hub);
    return hub;
}

void hub_free(struct hub *hub) {
    end_hearing(hub);
    registry_free(&hub->registry);
    free(hub);
}

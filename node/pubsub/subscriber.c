#include "node/pubsub/subscriber.h"

#include "base/log.h"
#include "node/client/session.h"
#include "node/pubsub/hub.h"
#include "node/pubsub/limits.h"
#include "node/resp/reply.h"

static const struct {
    const char *subscribe, *unsubscribe, *message;
} words[SUBJECT_KINDS] = {
    [SUBJECT_CHANNEL] = {"subscribe", "unsubscribe", "message"},
    [SUBJECT_PATTERN] = {"psubscribe", "punsubscribe", "pmessage"},
    [SUBJECT_SHARD] = {"ssubscribe", "sunsubscribe", "smessage"},
};

size_t subscriber_count(const struct session *session, enum subject_kind kind) {
    return session->subscriber != NULL ? session->subscriber->counts[kind] : 0;
}

/* Channels and patterns are counted together, and shard channels apart. */
static size_t shown_count(const struct session *session, enum subject_kind kind) {
    if (kind == SUBJECT_SHARD) return subscriber_count(session, kind);
    return subscriber_count(session, SUBJECT_CHANNEL) + subscriber_count(session, SUBJECT_PATTERN);
}

static size_t total_count(const struct session *session) {
    return shown_count(session, SUBJECT_CHANNEL) + shown_count(session, SUBJECT_SHARD);
}

static void confirm(const struct session *session, const char *word, const struct slice *name, size_t count,
                    struct buf *out) {
    hub_note_name(session->server->hub);
    reply_push(out, session->resp3, 3);
    reply_bulk_text(out, word);
    if (name != NULL) {
        reply_bulk(out, *name);
    } else {
        reply_null(out, session->resp3);
    }
    reply_integer(out, (int64_t)count);
}

static struct subscription *find(const struct session *session, enum subject_kind kind, struct slice name) {
    if (session->subscriber == NULL) return NULL;
    return registry_subscription(&session->server->hub->registry, session->subscriber, kind, name);
}

/* Otherwise it writes the error. */
static bool names_fit(const struct session *session, enum subject_kind kind, size_t count,
                      const struct slice *names, struct buf *out) {
    size_t longest = kind == SUBJECT_PATTERN ? CHANNEL_PATTERN_BYTES : CHANNEL_NAME_BYTES;
    size_t total = total_count(session);
    size_t bytes = session->subscriber != NULL ? session->subscriber->name_bytes : 0;
    for (size_t i = 0; i < count; i++) {
        hub_note_name(session->server->hub);
        if (names[i].len > longest) {
            reply_error(out, kind == SUBJECT_PATTERN ? ERROR_LONG_PATTERN : ERROR_LONG_CHANNEL);
            return false;
        }
        if (find(session, kind, names[i]) == NULL) {
            total++;
            bytes += subject_bytes(kind, names[i]);
        }
        if (count > SUBSCRIPTIONS || total > SUBSCRIPTIONS || bytes > SUBSCRIPTION_BYTES) {
            reply_errorf(
                out,
                "ERR too large: a connection may have %d subscriptions, with %zu MiB of names and compiled "
                "patterns, at most",
                SUBSCRIPTIONS, SUBSCRIPTION_BYTES / MIB);
            return false;
        }
    }
    return true;
}

void subscriber_add(struct session *session, enum subject_kind kind, size_t count, const struct slice *names,
                    struct buf *out) {
    struct hub *hub = session->server->hub;
    if (!names_fit(session, kind, count, names, out)) return;
    if (session->subscriber == NULL) session->subscriber = registry_join(&hub->registry, session);
    size_t start = out->len;
    for (size_t i = 0; i < count; i++) {
        if (find(session, kind, names[i]) == NULL) {
            registry_add(&hub->registry, session->subscriber, kind, names[i]);
        }
        confirm(session, words[kind].subscribe, &names[i], shown_count(session, kind), out);
    }
    if (!hub->introduced) post_hold_confirmation(&session->batch.post, start, out);
}

void subscriber_remove(struct session *session, enum subject_kind kind, size_t count,
                       const struct slice *names, struct buf *out) {
    struct registry *registry = &session->server->hub->registry;
    const char *word = words[kind].unsubscribe;
    if (count > SUBSCRIPTIONS) {
        reply_errorf(out, "ERR too large: '%s' takes %d names at most", word, SUBSCRIPTIONS);
        return;
    }
    if (count == 0 && subscriber_count(session, kind) == 0) {
        confirm(session, word, NULL, shown_count(session, kind), out);
    }
    while (count == 0 && subscriber_count(session, kind) > 0) {
        struct subscription *oldest = subscriber_oldest(session->subscriber, kind);
        confirm(session, word, &oldest->subject->name, shown_count(session, kind) - 1, out);
        registry_remove(registry, oldest);
    }
    for (size_t i = 0; i < count; i++) {
        struct subscription *subscription = find(session, kind, names[i]);
        if (subscription != NULL) registry_remove(registry, subscription);
        confirm(session, word, &names[i], shown_count(session, kind), out);
    }
    if (total_count(session) == 0) subscriber_quit(session);
}

void subscriber_quit(struct session *session) {
    if (session->subscriber == NULL) return;
    registry_leave(&session->server->hub->registry, session->subscriber);
    session->subscriber = NULL;
}

static size_t unread_bytes(const struct session *session) {
    return session->output.len + session->queued_bytes;
}

static void drop(struct session *session, size_t limit_bytes, const char *how_long) {
    session->server->hub->stats.slow_subscribers++;
    log_warning(session->server->io,
                "closed the connection from %s: this subscriber was more than %zu MiB behind%s. Make it read "
                "faster, or publish less.",
                session->address, limit_bytes / MIB, how_long);
    session->state = SESSION_DEAD;
}

void subscriber_push(struct session *session, const struct subject *subject, const struct letter *letter) {
    struct buf *out = &session->output;
    if (unread_bytes(session) + letter->channel.len + letter->message.len > SUBSCRIBER_HARD_BYTES) {
        drop(session, SUBSCRIBER_HARD_BYTES, "");
    } else {
        if (unread_bytes(session) <= SUBSCRIBER_SOFT_BYTES) session->subscriber->behind_since_ms = 0;
        reply_push(out, session->resp3, subject->kind == SUBJECT_PATTERN ? 4 : 3);
        reply_bulk_text(out, words[subject->kind].message);
        if (subject->kind == SUBJECT_PATTERN) reply_bulk(out, subject->name);
        reply_bulk(out, letter->channel);
        reply_bulk(out, letter->message);
        session->server->hub->stats.pushes++;
    }
    session->on_change(session);
}

void subscriber_inspect(struct session *session) {
    struct subscriber *subscriber = session->subscriber;
    uint64_t now_ms = session->server->now_ms;
    if (unread_bytes(session) <= SUBSCRIBER_SOFT_BYTES) {
        subscriber->behind_since_ms = 0;
    } else if (subscriber->behind_since_ms == 0) {
        subscriber->behind_since_ms = now_ms;
    } else if (now_ms - subscriber->behind_since_ms >= SUBSCRIBER_SOFT_MS && session->state != SESSION_DEAD) {
        drop(session, SUBSCRIBER_SOFT_BYTES, " for a minute");
        session->on_change(session);
    }
}

/* registry.h: who on this node is subscribed to what. */
#pragma once

#include "base/idmap.h"
#include "base/list.h"
#include "node/commands/pattern.h"
#include "partition/hashtable.h"

struct session;

/* Each has names of its own. The numbers are part of the peer protocol. */
enum subject_kind {
    SUBJECT_CHANNEL,
    SUBJECT_PATTERN,
    SUBJECT_SHARD,
    SUBJECT_KINDS,
};

/* A name that has subscriptions. */
struct subject {
    enum subject_kind kind;
    struct slice name;
    struct pattern *pattern; /* Compiled when a delivery first needs it. */
    uint64_t serial;
    struct list subscriptions; /* Oldest first. */
    size_t count;
    struct list link;
};

struct subscription {
    struct subject *subject;
    struct subscriber *subscriber;
    uint64_t serial;
    struct list in_subject, in_subscriber;
};

struct subscriber {
    struct session *session;                  /* NULL once it has left. */
    struct list subscriptions[SUBJECT_KINDS]; /* Oldest first. */
    size_t counts[SUBJECT_KINDS], name_bytes;
    struct idmap by_subject;
    uint64_t behind_since_ms; /* Above the soft limit, or 0. */
    struct list link;
};

/* Others only read the fields, except for the two bookmarks and a subject's `pattern`. */
struct registry {
    struct hashtable names[SUBJECT_KINDS];
    struct list subjects[SUBJECT_KINDS]; /* Oldest first. */
    struct list subscribers, departed;
    size_t subscriber_count;
    uint64_t last_serial;
    size_t sweep_credit;

    /* For a walk that takes several turns. When what one points to is removed, it moves on to the next. */
    struct list *next_subject;
    struct subscription *next_subscription;
};

void registry_init(struct registry *registry, const struct hash_secret *secret);
/* Every subscriber must have left. */
void registry_free(struct registry *registry);
void registry_tick(struct registry *registry);

struct subscriber *registry_join(struct registry *registry, struct session *session);
/* Takes the subscriber. When very many subscriptions end at once, later ticks remove some of them. */
void registry_leave(struct registry *registry, struct subscriber *subscriber);

/* What a subscription adds to `name_bytes`. A pattern counts with its compiled form from the start. */
static inline size_t subject_bytes(enum subject_kind kind, struct slice name) {
    return name.len + (kind == SUBJECT_PATTERN ? pattern_bytes(name) : 0);
}

/* Both return NULL if there is none. */
struct subject *registry_subject(const struct registry *registry, enum subject_kind kind, struct slice name);
struct subscription *registry_subscription(const struct registry *registry,
                                           const struct subscriber *subscriber, enum subject_kind kind,
                                           struct slice name);
/* Copies the name, which the subscriber must not have yet. */
void registry_add(struct registry *registry, struct subscriber *subscriber, enum subject_kind kind,
                  struct slice name);
void registry_remove(struct registry *registry, struct subscription *subscription);

/* The subscription after `link` in the subject's list, whose head may be given; or NULL. */
static inline struct subscription *subscription_after(const struct subject *subject,
                                                      const struct list *link) {
    return link->next == &subject->subscriptions ? NULL
                                                 : CONTAINER_OF(link->next, struct subscription, in_subject);
}

/* The subscriber must have one of that kind. */
static inline struct subscription *subscriber_oldest(const struct subscriber *subscriber,
                                                     enum subject_kind kind) {
    return CONTAINER_OF(subscriber->subscriptions[kind].next, struct subscription, in_subscriber);
}

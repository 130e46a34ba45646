#include "node/pubsub/registry.h"

#include "base/check.h"
#include "base/mem.h"

#define SWEPT_PER_TICK 16384

void registry_init(struct registry *registry, const struct hash_secret *secret) {
    *registry = (struct registry){.sweep_credit = SWEPT_PER_TICK};
    for (size_t kind = 0; kind < SUBJECT_KINDS; kind++) {
        hashtable_init(&registry->names[kind], secret);
        list_init(&registry->subjects[kind]);
    }
    list_init(&registry->subscribers);
    list_init(&registry->departed);
}

struct subject *registry_subject(const struct registry *registry, enum subject_kind kind, struct slice name) {
    struct hashtable_item *item = hashtable_find(&registry->names[kind], name);
    return item != NULL ? (void *)item->bytes : NULL;
}

struct subscription *registry_subscription(const struct registry *registry,
                                           const struct subscriber *subscriber, enum subject_kind kind,
                                           struct slice name) {
    const struct subject *subject = registry_subject(registry, kind, name);
    return subject != NULL ? idmap_get(&subscriber->by_subject, 0, subject->serial) : NULL;
}

/* A subject is the value of its name's item. */
static struct subject *add_subject(struct registry *registry, enum subject_kind kind, struct slice name) {
    struct hashtable_item *item =
        hashtable_put(&registry->names[kind], name, (struct slice){NULL, sizeof(struct subject)});
    struct subject *subject = (void *)item->bytes;
    *subject =
        (struct subject){.kind = kind, .name = hashtable_name(item), .serial = ++registry->last_serial};
    list_init(&subject->subscriptions);
    list_push(&registry->subjects[kind], &subject->link);
    return subject;
}

static void remove_subject(struct registry *registry, struct subject *subject) {
    if (registry->next_subject == &subject->link) registry->next_subject = subject->link.next;
    list_remove(&subject->link);
    if (subject->pattern != NULL) pattern_free(subject->pattern);
    hashtable_remove(&registry->names[subject->kind], subject->name);
}

void registry_add(struct registry *registry, struct subscriber *subscriber, enum subject_kind kind,
                  struct slice name) {
    struct subject *subject = registry_subject(registry, kind, name);
    if (subject == NULL) subject = add_subject(registry, kind, name);
    struct subscription *subscription = NEW(struct subscription);
    *subscription = (struct subscription){
        .subject = subject, .subscriber = subscriber, .serial = ++registry->last_serial};
    list_push(&subject->subscriptions, &subscription->in_subject);
    list_push(&subscriber->subscriptions[kind], &subscription->in_subscriber);
    idmap_put(&subscriber->by_subject, 0, subject->serial, subscription);
    subject->count++;
    subscriber->counts[kind]++;
    subscriber->name_bytes += subject_bytes(kind, name);
}

void registry_remove(struct registry *registry, struct subscription *subscription) {
    struct subject *subject = subscription->subject;
    struct subscriber *subscriber = subscription->subscriber;
    if (registry->next_subscription == subscription) {
        registry->next_subscription = subscription_after(subject, &subscription->in_subject);
    }
    list_remove(&subscription->in_subject);
    list_remove(&subscription->in_subscriber);
    free(subscription);
    idmap_remove(&subscriber->by_subject, 0, subject->serial);
    subscriber->counts[subject->kind]--;
    subscriber->name_bytes -= subject_bytes(subject->kind, subject->name);
    if (--subject->count == 0) remove_subject(registry, subject);
}

struct subscriber *registry_join(struct registry *registry, struct session *session) {
    struct subscriber *subscriber = NEW(struct subscriber);
    subscriber->session = session;
    for (size_t kind = 0; kind < SUBJECT_KINDS; kind++) list_init(&subscriber->subscriptions[kind]);
    list_push(&registry->subscribers, &subscriber->link);
    registry->subscriber_count++;
    return subscriber;
}

static void sweep(struct registry *registry) {
    LIST_EACH(link, &registry->departed) {
        struct subscriber *subscriber = CONTAINER_OF(link, struct subscriber, link);
        for (enum subject_kind kind = 0; kind < SUBJECT_KINDS; kind++) {
            LIST_EACH(held, &subscriber->subscriptions[kind]) {
                if (registry->sweep_credit == 0) return;
                registry->sweep_credit--;
                registry_remove(registry, CONTAINER_OF(held, struct subscription, in_subscriber));
            }
        }
        list_remove(link);
        idmap_free(&subscriber->by_subject);
        free(subscriber);
    }
}

void registry_leave(struct registry *registry, struct subscriber *subscriber) {
    subscriber->session = NULL;
    list_remove(&subscriber->link);
    list_push(&registry->departed, &subscriber->link);
    registry->subscriber_count--;
    sweep(registry);
}

void registry_tick(struct registry *registry) {
    registry->sweep_credit = SWEPT_PER_TICK;
    sweep(registry);
}

void registry_free(struct registry *registry) {
    ASSERT(registry->subscriber_count == 0, "every subscriber has left");
    registry->sweep_credit = SIZE_MAX;
    sweep(registry);
    for (size_t kind = 0; kind < SUBJECT_KINDS; kind++) hashtable_dismantle(&registry->names[kind], SIZE_MAX);
}

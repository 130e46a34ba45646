/* subscriber.h: a connection as a subscriber: what it is told, and how far it may fall behind.
 *
 * A session has a `subscriber` exactly while it has subscriptions. */
#pragma once

#include "node/pubsub/queries.h"

/* These two append a confirmation for each name, or one error. `out` is the session's output. */
void subscriber_add(struct session *session, enum subject_kind kind, size_t count, const struct slice *names,
                    struct buf *out);
/* With no names, all of that kind. */
void subscriber_remove(struct session *session, enum subject_kind kind, size_t count,
                       const struct slice *names, struct buf *out);
/* Ends all its subscriptions, if it has any, without a word. */
void subscriber_quit(struct session *session);
size_t subscriber_count(const struct session *session, enum subject_kind kind);

/* Sends the letter, which the subject has matched, or drops a subscriber that is too far behind. */
void subscriber_push(struct session *session, const struct subject *subject, const struct letter *letter);
/* About once a second: drops one that has been behind for too long. */
void subscriber_inspect(struct session *session);

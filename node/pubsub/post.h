/* post.h: keeps the messages that a connection's transaction publishes, and sends them once it has committed.
 *
 * They go out as one broadcast. Until every node has answered it, the session takes no request and its output
 * is held, with *blanks* where the counts of subscribers will go. */
#pragma once

#include "base/buf.h"
#include "base/mem.h"
#include "node/pubsub/census.h"

struct blank;
struct broadcast_ask;
struct letter;
struct session;

struct post_mark {
    size_t bytes, letters;
};

struct post {
    struct session *session;
    struct buf question;
    struct post_mark end;
    struct post_mark kept; /* What the earlier statements of BEGIN have added. */
    VEC(struct post_mark) savepoints;
    struct census census; /* What the attempt has asked of the other nodes. */

    bool due; /* post_send() has something to do. */
    VEC(struct blank) blanks;
    struct broadcast_ask *ask;
    size_t replies_bytes; /* The output's length when it was sent. What follows is pushes. */
    uint64_t gaps;        /* The hub's, then. */
};

/* Messages that are on their way still arrive. */
void post_free(struct post *post);

/* For a program's `plan`. Copies the letter and gives its number; false if the transaction has too many. */
bool post_add(struct post *post, const struct letter *letter, uint64_t *number);
static inline struct post_mark post_mark(const struct post *post) {
    return post->end;
}
/* Forgets the letters added since. */
static inline void post_rewind(struct post *post, struct post_mark mark) {
    post->end = mark;
}

/* For a `reply` after the commit, where `out` is the session's output: leaves a blank for the letter's count.
 * If a node does not answer, an error goes there, or with `lenient` the count of the others. */
void post_leave_blank(struct post *post, uint64_t number, bool lenient, const struct buf *out);
/* The output from `start` on confirms subscriptions, and is held until that is true (hub.h, S1). Failing
 * that, an error replaces it and they end. */
void post_hold_confirmation(struct post *post, size_t start, const struct buf *out);

/* The rest is the batch's and the session's. */

static inline void post_begin_attempt(struct post *post) {
    post->end = post->kept;
    if (post->census.used) census_reset(&post->census);
}
/* The attempt has its replies. With `statement`, the transaction goes on. */
void post_end_attempt(struct post *post, bool committed, bool statement);
/* The numbers are those of txn.h. */
void post_savepoint(struct post *post, size_t savepoint);
void post_rollback_to(struct post *post, size_t savepoint);
void post_rollback(struct post *post);

static inline bool post_has_letters(const struct post *post) {
    return post->end.letters > 0;
}

static inline bool post_holds_output(const struct post *post) {
    return post->due || post->ask != NULL;
}

/* When it is `due`, and the output ends with a whole reply. The session's on_change() follows the release. */
void post_send(struct post *post);

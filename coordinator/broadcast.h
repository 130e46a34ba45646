/* broadcast.h: puts a question to every live incarnation, this one included, and gathers their answers.
 *
 * A node gets another's questions at most once and in the order asked, whatever their topics, and only when
 * its own ledger shows the asker's incarnation. A slow node slows the askers down. One that is silent for
 * BROADCAST_SILENCE_MS is no longer waited for, and misses whatever does not fit in its backlog.
 *
 * Callbacks come from the coordinator's turn, never from inside these calls, and may make any of them. */
#pragma once

#include "coordinator/site.h"

#define BROADCAST_SILENCE_MS 1800
#define BROADCAST_BACKLOG_BYTES (8 * MIB) /* Unanswered at one node. One question may exceed it. */

struct broadcast;
struct broadcast_ask;

/* The numbers are part of the peer protocol. A topic's questions start with a format version of their own. */
enum broadcast_topic {
    BROADCAST_PUBSUB = 0,
    BROADCAST_SCRIPTS = 1,
    BROADCAST_TOPICS = 16,
};

enum broadcast_verdict {
    BROADCAST_ANSWERED,
    BROADCAST_REFUSED, /* The question is malformed, or of another release. */
    BROADCAST_AGAIN,   /* Not finished: the next turn brings the same question, and the answer so far. */
};

struct broadcast_listener {
    /* Appends to `answer`. `question` is borrowed, and stays in place until the verdict is final. All other
     * questions wait meanwhile, so BROADCAST_AGAIN is for slicing work, not for awaiting something. */
    enum broadcast_verdict (*on_question)(void *ctx, incarnation_id from, struct slice question,
                                          struct buf *answer);
    /* Optional. This node has missed questions, or may have: it was silent, its incarnation has ended, or
     * an asker has lost one that it vouched for. */
    void (*on_gap)(void *ctx);
};

struct broadcast_answer {
    member_id member;
    struct slice bytes;
};

/* Borrowed for the callback. */
struct broadcast_result {
    size_t count;
    const struct broadcast_answer *answers; /* In order of arrival. */
    /* NULL if every node has answered or been fenced. Otherwise why not, for a client: "n2 did not answer in
     * time". A node that has not answered may have got the question, or may yet. */
    const char *failure;
    bool sent; /* If not, because this node had no incarnation for too long, nobody ever gets it. */
};

typedef void broadcast_done_fn(void *ctx, const struct broadcast_result *result);

/* `listener` is copied. A topic without one is refused. */
void broadcast_listen(struct broadcast *broadcast, enum broadcast_topic topic,
                      const struct broadcast_listener *listener, void *ctx);
/* Copies the question. `done` runs once, unless it is NULL, and the ask is gone by then. Questions queue
 * without limit, so a caller bounds how many it has under way. */
struct broadcast_ask *broadcast_ask(struct broadcast *broadcast, enum broadcast_topic topic,
                                    struct slice question, broadcast_done_fn *done, void *ctx);
/* Call it at once, for a question whose failure nobody will be told of. Should this node be fenced before all
 * have answered, or fail to send it, its next incarnation tells the others of a gap. */
void broadcast_vouch(struct broadcast_ask *ask);
/* The question still goes out, but `done` will not run. */
void broadcast_abandon(struct broadcast_ask *ask);
/* Warns all nodes at once that this one may not turn its loop for a second (patience.h). */
void broadcast_ask_patience(const struct broadcast *broadcast);
void broadcast_ask_patience_for(const struct broadcast *broadcast, uint64_t ms);

/* The rest is the coordinator's. */

struct broadcast *broadcast_new(const struct site *site);
/* Runs no callback. */
void broadcast_free(struct broadcast *broadcast);
int broadcast_receive(struct broadcast *broadcast, member_id from, struct slice packet, struct err *err);
void broadcast_on_route(struct broadcast *broadcast, member_id member);
/* The ledger's members or their incarnations may have changed. */
void broadcast_follow_ledger(struct broadcast *broadcast);
void broadcast_on_own_end(struct broadcast *broadcast);
void broadcast_tick(struct broadcast *broadcast);
void broadcast_turn(struct broadcast *broadcast);
bool broadcast_has_work(const struct broadcast *broadcast);

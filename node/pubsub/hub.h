/* hub.h: one node's share of pub/sub. It answers the queries of all nodes, a slice of work each turn, and
 * pushes their messages to its subscribers.
 *
 * S1. A subscription is confirmed only when every node knows this incarnation, and so sends it its messages.
 * S2. When this node may have missed a message, its subscribers are closed.
 * S3. A push is appended to a session's output between two whole replies. */
#pragma once

#include "node/pubsub/queries.h"

struct server;

struct hub_stats {
    uint64_t pushes, slow_subscribers, cut_off_subscribers;
};

/* The question being answered. All zeroes is none. */
struct hearing {
    bool begun;
    enum query query;
    enum subject_kind kind;
    struct unpacker in;

    bool in_letter;
    struct letter letter;
    uint64_t last_serial; /* Later subscriptions are left out, so that one made anew gets no second copy. */
    uint64_t count;       /* Of the letter's audience, or of the names listed. */
    struct pattern *filter;
};

struct hub {
    struct server *server;
    struct hash_secret secret;
    struct registry registry;
    struct hub_stats stats;
    bool introduced; /* S1 */
    uint64_t gaps;   /* S2: how often. */

    struct hearing hearing;
    uint64_t work; /* Since it last gave way, in about the time that a byte takes to copy. */
    uint64_t names_tick_ms, names_in_tick;
};

/* Listens to the server's broadcasts, which must not turn after hub_free(). */
struct hub *hub_new(struct server *server);
/* After the sessions. */
void hub_free(struct hub *hub);
/* For each name of a command that cannot be sliced. While there are many, it keeps the node from a fence. */
void hub_note_name(struct hub *hub);

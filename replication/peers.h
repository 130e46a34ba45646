/* peers.h: authenticated, encrypted messages between the nodes of a cluster.
 *
 * Peers are configured by name and address, and spoken to by member id. While a route lasts, each lane
 * delivers whole messages in order. When the direct link is broken, in either direction, messages go through
 * a third node (rule F6). Around a change of route they may be lost or overtaken. */
#pragma once

#include "base/ids.h"
#include "base/io.h"

#define PEERS_SECRET_BYTES 32

struct peers;

enum peer_lane {
    LANE_CONTROL, /* Small messages, which overtake the other lanes: Raft, reports, acknowledgements. */
    LANE_REQUESTS,
    LANE_LOG, /* This and LANE_REQUESTS travel in pieces, taking turns, up to 1 GiB a message (rule F8). */
    LANE_COUNT,
};

struct peers_options {
    const char *name; /* Copied, like all here. */
    const char *address;
    member_id member;
    uint64_t store; /* 0 while the node has none. Two nodes of different stores refuse each other. */
    const uint8_t *secret;
};

struct peers_events {
    /* `body` is borrowed for the call. Sending from inside any callback is allowed. */
    void (*on_message)(void *ctx, member_id from, uint8_t kind, struct slice body);
    /* There is a new route to this member, or it has restarted: send again whatever matters. */
    void (*on_route)(void *ctx, member_id member);
};

/* Listens on `address`. */
int peers_open(struct io *io, const struct peers_options *options, const struct peers_events *events,
               void *ctx, struct peers **peers, struct err *err);
void peers_free(struct peers *peers);
/* Keeps a link to this node from now on. Without a door, only added names are accepted. */
void peers_add(struct peers *peers, const char *name, const char *address);
/* Ends the link, and dials no more. Not from inside a callback. */
void peers_remove(struct peers *peers, const char *name);
/* Tells the peers too. From then on nothing is delivered from a node of another store. */
void peers_set_store(struct peers *peers, uint64_t store);
/* From now on a node of release 0.1 refuses to link to this one, and logs why. */
void peers_set_upgraded(struct peers *peers);

/* For a cluster whose members change. With a door, a caller that has a store which may be ours is accepted
 * under any name, for as long as its link lasts: it may have joined while this node was away. */
struct peers_door {
    bool (*is_removed)(void *ctx, member_id member);
    /* A peer has refused this node, as one that was removed. */
    void (*on_dismissed)(void *ctx);
    /* From anybody who has the secret. The answer may have up to PEERS_ENQUIRY_BYTES. */
    void (*on_enquiry)(void *ctx, struct slice question, struct buf *answer);
    /* `failure` is NULL if there is an answer, and has ERR_IO if another try may bring one. */
    void (*on_answer)(void *ctx, struct slice answer, const struct err *failure);
};

#define PEERS_ENQUIRY_BYTES 60000

/* `door` is borrowed. */
void peers_keep_door(struct peers *peers, const struct peers_door *door, void *ctx);
/* Puts one question to whichever node listens there, on a connection of its own. It ends in on_answer(), and
 * no other may begin until that has returned. */
void peers_enquire(struct peers *peers, const char *address, struct slice question);

/* Writes the members to which there is a route, `max` at most, and returns how many. */
size_t peers_routed(const struct peers *peers, member_id *members, size_t max);
/* The member that answers to this name now, or 0 if there is no route to it. */
member_id peers_member_named(const struct peers *peers, const char *name);
/* Whether there is a route on which the member was heard, and heard us, within the last half second. */
bool peers_reachable(const struct peers *peers, member_id member);

/* Copies the message for the next peers_flush(). It is dropped if there is no route. */
void peers_send(struct peers *peers, member_id to, enum peer_lane lane, uint8_t kind, struct slice body);
/* Bytes that wait in this lane. The sender bounds them; the control lane alone drops its excess. */
size_t peers_backlog(const struct peers *peers, member_id to, enum peer_lane lane);
/* At the end of each turn: one write to each peer for which something waits. Also allowed in a callback. */
void peers_flush(struct peers *peers);
void peers_tick(struct peers *peers);

struct peers_counters {
    uint64_t writes, bytes_sent;
};
struct peers_counters peers_counters(const struct peers *peers);

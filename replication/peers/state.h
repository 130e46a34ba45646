/* state.h: what the parts of the peer layer share.
 *
 * A link is a connection to a neighbour. A route is a numbered run of packets to one run of a peer, over our
 * link to it or through one neighbour. Each end chooses its own route.
 *
 * W1. A peer has at most one link and one dial, and both ends settle on the same link.
 * W2. Packets of a route are read in order, and none after a gap. So a loss ends the route: it goes
 *     unanswered, and its sender begins another and raises on_route.
 * W3. A route gives way only to a path that has just worked both ways. A peer that merely stalls keeps its
 *     route, and loses nothing.
 * W4. A route has a bounded number of unanswered bytes. That bounds every buffer on its way, the kernel's and
 *     a relay's too, and with them the wait of the control lane. */
#pragma once

#include "replication/peers/lanes.h"
#include "replication/peers/link.h"
#include "replication/peers/throttle.h"
#include "replication/peers/wire.h"

#define PEER_GIVE_UP_MS 5000  /* Of silence, after which a link or a route ends. */
#define PEER_SLOW_TRIP_MS 200 /* Two of them, and a flush, must fit in a lease. */

struct route {
    struct peer *via; /* The peer itself, a relay, or NULL. If not NULL, it has a link. */
    uint64_t number, began_at;
    uint64_t proof_ms; /* The latest time at which the peer is known to have read this route. */
    uint64_t sent_bytes, answered_bytes, next_packet_ms;
    size_t window_bytes;
    uint64_t period_end_ms, period_start_bytes; /* For measuring the rate that sets the window. */
    struct lane_writer lanes[LANE_COUNT];
};

/* The peer's route to us. */
struct inflow {
    uint64_t number, read_bytes, answered_bytes, heard_ms;
    struct lane_reader lanes[LANE_COUNT];
};

/* What the echoes on a peer's link have shown. */
struct lag {
    uint64_t next_echo_ms;
    uint64_t late_since_ms;                /* Since when answers have come late, and without a pause; or 0. */
    uint64_t answered_ms, longest_trip_ms; /* Of those. */
    bool too_slow;                         /* No route uses the link. */
};

struct peer {
    struct peers *peers;
    char *name, *address;
    bool listed;       /* By peers_add(). Any other is never dialed, and is forgotten when it has no route. */
    struct node_id id; /* All zeroes until we have met. */

    struct link *link, *dial;
    uint64_t unlinked_ms; /* The last link's last proof, or when the peer was added. */
    uint64_t next_dial_ms;
    unsigned failed_dials;
    unsigned standby_ticks; /* While above 0, the dial is secure but has not yet introduced us. */
    uint64_t twin_since_ms; /* Since when a second process has claimed the name, or 0. */

    struct lag lag;
    struct route route;
    struct inflow inflow;
    uint64_t next_probe_ms;
    size_t next_relay;

    struct throttle news, absences, faults;
};

struct enquiry {
    struct link_host host;
    struct link *link; /* NULL, or closed, between two. */
    struct buf question;
};

struct peers {
    struct io *io;
    struct link_host host;
    struct peers_events events;
    void *ctx;
    const struct peers_door *door; /* Or NULL. */
    void *door_ctx;
    struct enquiry enquiry;
    char *name;
    struct node_id id;
    uint8_t secret[PEERS_SECRET_BYTES];
    VEC(struct peer *) all;
    struct list links; /* In every state, oldest first. */
    uint64_t introductions;
    struct throttle strangers;
    struct peers_counters counters;
};

static inline uint64_t peers_now(const struct peers *peers) {
    return peers->io->now_ms(peers->io);
}

static inline struct peer *peers_find(const struct peers *peers, struct slice name) {
    for (size_t i = 0; i < peers->all.count; i++) {
        if (slice_equal(slice_of(peers->all.items[i]->name), name)) return peers->all.items[i];
    }
    return NULL;
}

static inline bool peers_is_foreign(const struct peers *peers, uint64_t store) {
    return store != 0 && peers->id.store != 0 && store != peers->id.store;
}

static inline uint64_t peer_direct_proof_ms(const struct peer *peer) {
    return peer->link != NULL ? peer->link->proof_ms : peer->unlinked_ms;
}

static inline bool peer_link_works(const struct peer *peer, uint64_t now_ms) {
    return peer->link != NULL && now_ms < peer->link->proof_ms + LINK_SILENCE_MS;
}

/* peers.c. It is not listed. */
struct peer *peer_new(struct peers *peers, const char *name, const char *address);

/* enquiry.c: questions outside any link between peers. */

/* Answers the question in a caller's first frame. */
void enquiry_answer(struct peers *peers, struct link *link, struct slice question);
void enquiry_flush(struct peers *peers, uint64_t now_ms);
void enquiry_tick(struct peers *peers, uint64_t now_ms);
void enquiry_free(struct peers *peers);

/* linking.c: gives each peer its link. */

extern const struct link_events linking_events;
void linking_accept(void *ctx, struct io_stream *stream);
/* Times handshakes out, and frees the links that have closed. */
void linking_sweep(struct peers *peers, uint64_t now_ms);
void linking_tick(struct peer *peer, uint64_t now_ms);
/* Closes the peer's link, if it has one, and ends the routes over it. */
void linking_drop(struct peer *peer);
/* The same, and gives up its dial and its route. */
void linking_part(struct peer *peer);

/* lag.c: finds the links that are too slow to use. */

void lag_tick(struct peer *peer, uint64_t now_ms);
/* False if the echo is malformed. */
bool lag_receive(struct peer *peer, struct unpacker *in);
/* The link has carried this much for a third node, which cannot be held back. */
void lag_note_relayed(struct peer *peer, size_t bytes);
/* Whether only the control lane may use the peer's link for now. */
bool lag_holds_back(const struct peer *peer, uint64_t now_ms);

/* routing.c: chooses each peer's route, and relays for others. */

/* The peer has a new link, on which it has introduced itself as `id`. */
void routing_linked(struct peer *peer, struct node_id id);
void routing_end_all_via(struct peer *via);
/* Takes a frame from the link of `neighbour`. False if it is malformed. */
bool routing_receive(struct peer *neighbour, struct unpacker *in);
void routing_tick(struct peer *peer, uint64_t now_ms);
/* Starts a frame for `peer` on the link of `via`. */
struct buf *routing_begin_frame(const struct peer *peer, const struct peer *via, uint64_t now_ms);

/* packets.c: moves messages along a route. */

/* Drops what waits, and begins a new route; with NULL, none. */
void packets_restart(struct peer *peer, struct peer *via, uint64_t now_ms);
void packets_forget_inflow(struct peer *peer);
/* Puts what may go now, or a heartbeat, on the route's link. */
void packets_send(struct peer *peer, uint64_t now_ms);
/* False if the packet is malformed. */
bool packets_receive(struct peer *peer, struct unpacker *in);

/* notices.c: tells the operator, without flooding the log. */

/* Fills `why` with the cause and the cure. `ours` says which end refused. */
void notice_explain(enum refusal refusal, bool ours, struct err *why);
void notice_stranger(struct peers *peers, const struct link *link, const char *name, const struct err *why);
void notice_failed_dial(struct peer *peer, const struct err *why);
void notice_lost_link(struct peer *peer, const struct err *why);
void notice_slow_link(struct peer *peer, uint64_t trip_ms);
void notice_route(struct peer *peer);

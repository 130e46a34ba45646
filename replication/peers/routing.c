/* routing.c: the direct link while it works, and otherwise a neighbour that has proved a way (rule F6).
 *
 * A probe goes to and fro twice through one neighbour. The first round may have waited at a stalled peer;
 * the second shows that the path works now, when the direct link has had the same chance. */
#include "replication/peers/state.h"

/* A link must work for this long before it replaces a working relay, so that a bad one cannot flap. */
#define STEADY_MS 1000
#define RELAY_QUEUE_BYTES_MAX (16 * MIB)

static void begin_route(struct peer *peer, struct peer *via) {
    packets_restart(peer, via, peers_now(peer->peers));
    notice_route(peer);
    peer->peers->events.on_route(peer->peers->ctx, peer->id.member);
}

void routing_end_all_via(struct peer *via) {
    struct peers *peers = via->peers;
    for (size_t i = 0; i < peers->all.count; i++) {
        if (peers->all.items[i]->route.via == via) packets_restart(peers->all.items[i], NULL, 0);
    }
}

static bool relay_works(const struct peer *peer, uint64_t now_ms) {
    const struct route *route = &peer->route;
    return route->via != NULL && route->via != peer && now_ms < route->proof_ms + LINK_SILENCE_MS;
}

/* A link that has just closed, or has yet to open, gets as long as a silent one. */
static bool direct_has_failed(const struct peer *peer, uint64_t now_ms) {
    return peer->lag.too_slow || now_ms >= peer_direct_proof_ms(peer) + LINK_SILENCE_MS;
}

static bool link_is_usable(const struct peer *peer, uint64_t now_ms) {
    return peer->link != NULL && !direct_has_failed(peer, now_ms);
}

static bool needs_relay(const struct peer *peer, uint64_t now_ms) {
    return direct_has_failed(peer, now_ms) && !relay_works(peer, now_ms);
}

void routing_linked(struct peer *peer, struct node_id id) {
    bool restarted = id.run != peer->id.run;
    if (restarted) {
        packets_forget_inflow(peer);
        peer->lag = (struct lag){0};
    }
    peer->id = id;
    if (peer->lag.too_slow) return;
    if (restarted || !relay_works(peer, peers_now(peer->peers))) begin_route(peer, peer);
}

struct buf *routing_begin_frame(const struct peer *peer, const struct peer *via, uint64_t now_ms) {
    struct buf *out = link_begin_frame(via->link, now_ms);
    if (via != peer) {
        pack_uint(out, BODY_FORWARD);
        pack_bytes(out, slice_of(peer->name));
    }
    return out;
}

static void send_probe(struct peer *peer, struct peer *via, uint32_t step, uint64_t now_ms) {
    peer_put_probe(routing_begin_frame(peer, via, now_ms), &(struct probe){step, peer->peers->id});
    link_end_frame(via->link);
}

static void probe_next_neighbour(struct peer *peer, uint64_t now_ms) {
    struct peers *peers = peer->peers;
    if (now_ms < peer->next_probe_ms) return;
    for (size_t tried = 0; tried < peers->all.count; tried++) {
        struct peer *via = peers->all.items[peer->next_relay++ % peers->all.count];
        if (!link_is_usable(via, now_ms)) continue;
        send_probe(peer, via, 0, now_ms);
        peer->next_probe_ms = now_ms + LINK_HEARTBEAT_MS;
        return;
    }
}

static bool take_probe(struct peer *peer, struct peer *via, struct unpacker *in) {
    struct peers *peers = peer->peers;
    struct probe probe;
    if (!peer_get_probe(in, &probe)) return false;
    uint64_t now_ms = peers_now(peers);
    bool restarted = probe.id.run != peer->id.run;
    if (peers_is_foreign(peers, probe.id.store) || probe.id.member == peers->id.member) return true;
    if (restarted && !direct_has_failed(peer, now_ms)) return true;
    bool needed = restarted || needs_relay(peer, now_ms);
    bool we_asked = probe.step % 2 == 1;
    if (we_asked && !needed) return true;
    /* The answer races heartbeats on the paths in use, and wins only if those are really broken (W3). */
    if (peer->link != NULL) link_hasten(peer->link);
    peer->route.next_packet_ms = 0;
    if (probe.step + 1 < PROBE_STEPS) send_probe(peer, via, probe.step + 1, now_ms);
    if (probe.step < 2 || !needed) return true;
    if (restarted) {
        REACHED(peers->io, "a run of a peer is first met through a relay");
        linking_drop(peer);
        packets_forget_inflow(peer);
    }
    peer->id = probe.id;
    REACHED(peers->io, "a route begins through a relay");
    begin_route(peer, via);
    return true;
}

/* What cannot be passed on is dropped: the two ends notice the gap (W2). */
static bool forward(struct peer *from, struct peer *to, struct slice body) {
    if (body.len > LINK_FRAME_BYTES_MAX - KIB) return false;
    if (to == NULL || to->link == NULL || to->lag.too_slow || link_queued(to->link) > RELAY_QUEUE_BYTES_MAX)
        return true;
    lag_note_relayed(to, body.len);
    struct buf *out = link_begin_frame(to->link, peers_now(from->peers));
    pack_uint(out, BODY_FORWARDED);
    pack_bytes(out, slice_of(from->name));
    buf_add_slice(out, body);
    link_end_frame(to->link);
    return true;
}

static bool take_forwarded(struct peer *from, struct peer *via, struct unpacker *in) {
    if (from == NULL) return true;
    lag_note_relayed(via, in->rest.len);
    uint32_t kind = unpack_below(in, BODY_KIND_COUNT);
    if (kind == BODY_PACKET) return packets_receive(from, in);
    return kind == BODY_PROBE && take_probe(from, via, in);
}

bool routing_receive(struct peer *neighbour, struct unpacker *in) {
    uint32_t kind = unpack_below(in, BODY_KIND_COUNT);
    if (kind == BODY_PACKET) return packets_receive(neighbour, in);
    if (kind == BODY_ECHO) return lag_receive(neighbour, in);
    if (kind != BODY_FORWARD && kind != BODY_FORWARDED) return false;
    struct peer *other = peers_find(neighbour->peers, unpack_bytes(in));
    if (in->failed || other == neighbour) return false;
    if (neighbour->lag.too_slow) return true;
    return kind == BODY_FORWARD ? forward(neighbour, other, in->rest) : take_forwarded(other, neighbour, in);
}

static bool should_go_direct(const struct peer *peer, uint64_t now_ms) {
    if (!link_is_usable(peer, now_ms)) return false;
    bool steady = now_ms >= peer->link->steady_ms + STEADY_MS;
    if (peer->route.via != peer) return steady || !relay_works(peer, now_ms);
    return steady && now_ms >= peer->route.proof_ms + STEADY_MS; /* The link works, yet W2 applies. */
}

void routing_tick(struct peer *peer, uint64_t now_ms) {
    if (should_go_direct(peer, now_ms)) {
        REACHED(peer->peers->io, "a route returns to the direct link");
        begin_route(peer, peer);
    } else if (needs_relay(peer, now_ms)) {
        if (peer->route.via != NULL && now_ms >= peer->route.proof_ms + PEER_GIVE_UP_MS)
            packets_restart(peer, NULL, 0);
        probe_next_neighbour(peer, now_ms);
    }
}

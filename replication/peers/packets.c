/* packets.c: fills packets from the lanes within the window, and reads them in order. */
#include "replication/peers/state.h"

#define PACKET_BYTES (64 * KIB) /* Of lane bytes. */
#define ANSWER_BYTES (64 * KIB) /* This much is answered at once; less, with the next packet. */

/* The window is what the path carried in the last period, so that is about the longest that a full one
 * delays the control lane. */
#define WINDOW_PERIOD_MS 50
#define WINDOW_BYTES_MIN (256 * KIB)
#define WINDOW_BYTES_MAX (2 * MIB)
#define CONTROL_EXTRA_BYTES MIB /* By which the control lane may exceed it. */

void packets_restart(struct peer *peer, struct peer *via, uint64_t now_ms) {
    struct route *route = &peer->route;
    for (size_t lane = 0; lane < LANE_COUNT; lane++) lane_writer_free(&route->lanes[lane]);
    *route = (struct route){.via = via,
                            .number = route->number + 1,
                            .began_at = peer->inflow.number,
                            .proof_ms = now_ms,
                            .window_bytes = WINDOW_BYTES_MIN};
}

void packets_forget_inflow(struct peer *peer) {
    for (size_t lane = 0; lane < LANE_COUNT; lane++) lane_reader_free(&peer->inflow.lanes[lane]);
    peer->inflow = (struct inflow){0};
}

static size_t room_within(const struct route *route, size_t window_bytes) {
    uint64_t unanswered_bytes = route->sent_bytes - route->answered_bytes;
    return min_u64(PACKET_BYTES, window_bytes - min_u64(unanswered_bytes, window_bytes));
}

/* The control lane goes first. The others halve what is left, and each may use what the other does not. */
static size_t share_packet(const struct route *route, bool only_control, size_t shares[LANE_COUNT]) {
    size_t control = min_u64(lane_backlog(&route->lanes[LANE_CONTROL]),
                             room_within(route, route->window_bytes + CONTROL_EXTRA_BYTES));
    size_t room = only_control ? 0 : room_within(route, route->window_bytes);
    room -= min_u64(control, room);
    size_t log_backlog = lane_backlog(&route->lanes[LANE_LOG]);
    size_t requests =
        min_u64(lane_backlog(&route->lanes[LANE_REQUESTS]), room - min_u64(log_backlog, room / 2));
    shares[LANE_CONTROL] = control;
    shares[LANE_REQUESTS] = requests;
    shares[LANE_LOG] = min_u64(log_backlog, room - requests);
    return control + requests + shares[LANE_LOG];
}

static void send_packet(struct peer *peer, const size_t shares[LANE_COUNT], uint64_t now_ms) {
    struct route *route = &peer->route;
    struct inflow *inflow = &peer->inflow;
    struct buf *out = routing_begin_frame(peer, route->via, now_ms);
    peer_put_packet_header(out, &(struct packet_header){.from_run = peer->peers->id.run,
                                                        .to_run = peer->id.run,
                                                        .store = peer->peers->id.store,
                                                        .route = route->number,
                                                        .offset = route->sent_bytes,
                                                        .began_at = route->began_at,
                                                        .read_route = inflow->number,
                                                        .read_bytes = inflow->read_bytes,
                                                        .unheard_ms = now_ms - inflow->heard_ms});
    for (size_t lane = 0; lane < LANE_COUNT; lane++) {
        pack_bytes_header(out, shares[lane]);
        lane_take(&route->lanes[lane], shares[lane], out);
        route->sent_bytes += shares[lane];
    }
    link_end_frame(route->via->link);
    route->next_packet_ms = now_ms + LINK_HEARTBEAT_MS;
    inflow->answered_bytes = inflow->read_bytes;
}

static void fit_window(struct route *route, uint64_t now_ms) {
    if (now_ms < route->period_end_ms) return;
    uint64_t carried_bytes = route->answered_bytes - route->period_start_bytes;
    route->window_bytes = min_u64(max_u64(carried_bytes, WINDOW_BYTES_MIN), WINDOW_BYTES_MAX);
    route->period_start_bytes = route->answered_bytes;
    route->period_end_ms = now_ms + WINDOW_PERIOD_MS;
}

void packets_send(struct peer *peer, uint64_t now_ms) {
    if (peer->route.via == NULL) return;
    fit_window(&peer->route, now_ms);
    size_t shares[LANE_COUNT];
    bool only_control = lag_holds_back(peer->route.via, now_ms);
    while (share_packet(&peer->route, only_control, shares) > 0 || now_ms >= peer->route.next_packet_ms ||
           peer->inflow.read_bytes - peer->inflow.answered_bytes >= ANSWER_BYTES) {
        send_packet(peer, shares, now_ms);
    }
}

static void deliver(void *ctx, uint8_t kind, struct slice body) {
    struct peer *peer = ctx;
    struct peers *peers = peer->peers;
    /* Asked for each message, since the one before may have given us a store. */
    if (!peers_is_foreign(peers, peer->id.store))
        peers->events.on_message(peers->ctx, peer->id.member, kind, body);
}

static void begin_inflow(struct peer *peer, const struct packet_header *header) {
    packets_forget_inflow(peer);
    peer->inflow.number = header->route;
    peer->route.next_packet_ms = 0;
    if (peer->route.via == NULL || header->began_at != peer->route.number) return;
    /* Our route stands, but replies to what it carried may have been lost with the peer's old one. */
    REACHED(peer->peers->io, "a peer changes its route while ours stands");
    peer->peers->events.on_route(peer->peers->ctx, peer->id.member);
}

static bool take_answer(struct route *route, const struct packet_header *header, uint64_t now_ms) {
    if (header->read_route != route->number) return true;
    if (header->read_bytes > route->sent_bytes) return false;
    route->answered_bytes = max_u64(route->answered_bytes, header->read_bytes);
    route->proof_ms = max_u64(route->proof_ms, now_ms - min_u64(header->unheard_ms, now_ms));
    return true;
}

bool packets_receive(struct peer *peer, struct unpacker *in) {
    struct peers *peers = peer->peers;
    struct inflow *inflow = &peer->inflow;
    struct packet packet;
    if (!peer_get_packet(in, &packet)) return false;
    const struct packet_header *header = &packet.header;
    if (header->from_run != peer->id.run || header->to_run != peers->id.run || header->route < inflow->number)
        return true;
    peer->id.store = header->store;
    if (peers_is_foreign(peers, header->store)) return true;
    if (header->route > inflow->number) begin_inflow(peer, header);
    if (header->offset != inflow->read_bytes) {
        REACHED(peers->io, "a relayed route has a gap");
        return true;
    }
    inflow->heard_ms = peers_now(peers);
    if (!take_answer(&peer->route, header, inflow->heard_ms)) return false;
    for (size_t lane = 0; lane < LANE_COUNT; lane++) {
        if (!lane_read(&inflow->lanes[lane], packet.pieces[lane], deliver, peer)) return false;
        inflow->read_bytes += packet.pieces[lane].len;
    }
    return true;
}

/* peers.c: the calls of replication/peers.h. state.h describes the parts behind them. */
#include "replication/peers/state.h"

#include <sodium.h>

#define REACHABLE_MS 500
#define CONTROL_BACKLOG_BYTES_MAX (8 * MIB)

int peers_open(struct io *io, const struct peers_options *options, const struct peers_events *events,
               void *ctx, struct peers **peers, struct err *err) {
    if (sodium_init() < 0) return err_set(err, ERR_IO, "libsodium cannot start");
    if (options->name[0] == 0 || strlen(options->name) > LIMIT_NAME_BYTES)
        return err_set(err, ERR_INVALID, "a node's name must have 1 to %d bytes", LIMIT_NAME_BYTES);
    struct peers *opened = NEW(struct peers);
    *opened = (struct peers){.io = io,
                             .host = {.io = io, .secret = opened->secret, .events = &linking_events},
                             .events = *events,
                             .ctx = ctx,
                             .name = mem_strdup(options->name),
                             .id = {.member = options->member, .store = options->store}};
    memcpy(opened->secret, options->secret, PEERS_SECRET_BYTES);
    io->random(io, &opened->id.run, sizeof opened->id.run);
    opened->id.run |= 1;
    list_init(&opened->links);
    if (io->listen(io, IO_PEERS, options->address, linking_accept, opened, err) != 0) {
        peers_free(opened);
        return -1;
    }
    *peers = opened;
    return 0;
}

struct peer *peer_new(struct peers *peers, const char *name, const char *address) {
    struct peer *peer = NEW(struct peer);
    *peer = (struct peer){.peers = peers,
                          .name = mem_strdup(name),
                          .address = mem_strdup(address),
                          .unlinked_ms = peers_now(peers)};
    *VEC_PUSH(&peers->all) = peer;
    return peer;
}

static void peer_free(struct peer *peer) {
    packets_restart(peer, NULL, 0);
    packets_forget_inflow(peer);
    free(peer->name);
    free(peer->address);
    free(peer);
}

void peers_free(struct peers *peers) {
    if (peers == NULL) return;
    enquiry_free(peers);
    LIST_EACH(entry, &peers->links) link_free(CONTAINER_OF(entry, struct link, entry));
    for (size_t i = 0; i < peers->all.count; i++) peer_free(peers->all.items[i]);
    free(peers->all.items);
    free(peers->name);
    sodium_memzero(peers->secret, sizeof peers->secret);
    free(peers);
}

void peers_add(struct peers *peers, const char *name, const char *address) {
    if (strcmp(name, peers->name) == 0) return;
    struct peer *peer = peers_find(peers, slice_of(name));
    if (peer == NULL) peer = peer_new(peers, name, address);
    peer->listed = true;
    free(peer->address);
    peer->address = mem_strdup(address);
}

void peers_remove(struct peers *peers, const char *name) {
    struct peer *peer = peers_find(peers, slice_of(name));
    if (peer == NULL) return;
    peer->listed = false;
    linking_part(peer);
}

void peers_keep_door(struct peers *peers, const struct peers_door *door, void *ctx) {
    peers->door = door;
    peers->door_ctx = ctx;
}

void peers_set_store(struct peers *peers, uint64_t store) {
    peers->id.store = store;
    for (size_t i = 0; i < peers->all.count; i++) peers->all.items[i]->route.next_packet_ms = 0;
}

void peers_set_upgraded(struct peers *peers) {
    peers->host.upgraded = true;
}

/* A peer that has turned out foreign keeps its route until the next tick. */
static bool has_route(const struct peer *peer) {
    return peer->route.via != NULL && !peers_is_foreign(peer->peers, peer->id.store);
}

static struct route *route_to(const struct peers *peers, member_id member) {
    for (size_t i = 0; i < peers->all.count; i++) {
        struct peer *peer = peers->all.items[i];
        if (peer->id.member == member && has_route(peer)) return &peer->route;
    }
    return NULL;
}

size_t peers_routed(const struct peers *peers, member_id *members, size_t max) {
    size_t count = 0;
    for (size_t i = 0; i < peers->all.count && count < max; i++) {
        if (has_route(peers->all.items[i])) members[count++] = peers->all.items[i]->id.member;
    }
    return count;
}

member_id peers_member_named(const struct peers *peers, const char *name) {
    const struct peer *peer = peers_find(peers, slice_of(name));
    return peer != NULL && has_route(peer) ? peer->id.member : 0;
}

bool peers_reachable(const struct peers *peers, member_id member) {
    const struct route *route = route_to(peers, member);
    return route != NULL && peers_now(peers) <= route->proof_ms + REACHABLE_MS;
}

void peers_send(struct peers *peers, member_id to, enum peer_lane lane, uint8_t kind, struct slice body) {
    struct route *route = route_to(peers, to);
    if (route == NULL) return;
    if (lane == LANE_CONTROL && lane_backlog(&route->lanes[lane]) >= CONTROL_BACKLOG_BYTES_MAX) return;
    lane_add(&route->lanes[lane], kind, body);
}

size_t peers_backlog(const struct peers *peers, member_id to, enum peer_lane lane) {
    const struct route *route = route_to(peers, to);
    return route != NULL ? lane_backlog(&route->lanes[lane]) : 0;
}

void peers_flush(struct peers *peers) {
    uint64_t now_ms = peers_now(peers);
    enquiry_flush(peers, now_ms);
    for (size_t i = 0; i < peers->all.count; i++) packets_send(peers->all.items[i], now_ms);
    LIST_EACH(entry, &peers->links) {
        size_t bytes = link_flush(CONTAINER_OF(entry, struct link, entry), now_ms);
        peers->counters.writes += bytes > 0;
        peers->counters.bytes_sent += bytes;
    }
}

static void forget_unlisted(struct peers *peers) {
    size_t kept = 0;
    for (size_t i = 0; i < peers->all.count; i++) {
        struct peer *peer = peers->all.items[i];
        if (peer->listed || peer->link != NULL || peer->route.via != NULL) {
            peers->all.items[kept++] = peer;
        } else {
            peer_free(peer);
        }
    }
    peers->all.count = kept;
}

void peers_tick(struct peers *peers) {
    uint64_t now_ms = peers_now(peers);
    enquiry_tick(peers, now_ms);
    linking_sweep(peers, now_ms);
    forget_unlisted(peers);
    for (size_t i = 0; i < peers->all.count; i++) {
        linking_tick(peers->all.items[i], now_ms);
        lag_tick(peers->all.items[i], now_ms);
        routing_tick(peers->all.items[i], now_ms);
    }
}

struct peers_counters peers_counters(const struct peers *peers) {
    return peers->counters;
}

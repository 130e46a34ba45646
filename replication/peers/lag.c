/* lag.c: times each link's round trip, and has a link that stays slow count as broken (rule F6).
 *
 * A lease takes two round trips. Behind a slow link a node gets none, and yet is heard too often to be fenced
 * or voted out. Two other things make echoes late, and must not cost a link. A stall of either end returns
 * them in bursts. A queue empties once the lanes that fill it are held back, which both ends do first. */
#include "replication/peers/state.h"

#define ECHO_EVERY_MS 100
#define STALL_MS 250 /* Between two answers. */
#define HOLD_AFTER_MS 300
#define FAST_AGAIN_MS 150
#define BULK_BYTES (16 * KIB)

static void send_echo(struct peer *peer, bool answer, uint64_t sent_ms, uint64_t now_ms) {
    struct buf *out = link_begin_frame(peer->link, now_ms);
    pack_uint(out, BODY_ECHO);
    pack_uint(out, answer);
    pack_uint(out, sent_ms);
    link_end_frame(peer->link);
}

void lag_tick(struct peer *peer, uint64_t now_ms) {
    /* Release 0.1 would end the link. */
    if (!peer->peers->host.upgraded || !peer_link_works(peer, now_ms) || now_ms < peer->lag.next_echo_ms)
        return;
    peer->lag.next_echo_ms = now_ms + ECHO_EVERY_MS;
    send_echo(peer, false, now_ms, now_ms);
}

static bool stays_late(const struct lag *lag, uint64_t now_ms) {
    return lag->late_since_ms != 0 && now_ms < lag->answered_ms + STALL_MS;
}

bool lag_holds_back(const struct peer *peer, uint64_t now_ms) {
    return stays_late(&peer->lag, now_ms) && now_ms >= peer->lag.late_since_ms + HOLD_AFTER_MS;
}

void lag_note_relayed(struct peer *peer, size_t bytes) {
    if (bytes >= BULK_BYTES) peer->lag.late_since_ms = 0;
}

static void take_answer(struct peer *peer, uint64_t sent_ms, uint64_t now_ms) {
    struct lag *lag = &peer->lag;
    uint64_t trip_ms = now_ms - sent_ms;
    if (trip_ms < (lag->too_slow ? FAST_AGAIN_MS : PEER_SLOW_TRIP_MS)) {
        *lag = (struct lag){.next_echo_ms = lag->next_echo_ms};
        return;
    }
    if (!stays_late(lag, now_ms)) {
        lag->late_since_ms = now_ms;
        lag->longest_trip_ms = 0;
    }
    lag->answered_ms = now_ms;
    lag->longest_trip_ms = max_u64(lag->longest_trip_ms, trip_ms);
    /* The other end may hold back one trip later, and its queue then lasts another. */
    uint64_t drained_ms = lag->late_since_ms + HOLD_AFTER_MS + 2 * lag->longest_trip_ms;
    if (lag->too_slow || sent_ms < drained_ms) return;
    REACHED(peer->peers->io, "a slow link counts as broken");
    lag->too_slow = true;
    notice_slow_link(peer, trip_ms);
    routing_end_all_via(peer);
}

bool lag_receive(struct peer *peer, struct unpacker *in) {
    uint64_t now_ms = peers_now(peer->peers);
    bool answer = unpack_below(in, 2) != 0;
    uint64_t sent_ms = unpack_uint(in);
    if (!unpack_done(in) || (answer && sent_ms > now_ms)) return false;
    if (answer) {
        take_answer(peer, sent_ms, now_ms);
    } else {
        send_echo(peer, true, sent_ms, now_ms);
    }
    return true;
}

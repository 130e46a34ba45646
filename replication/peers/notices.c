/* notices.c: the peer layer's log lines. */
#include "replication/peers/state.h"

#include "base/log.h"

#include <inttypes.h>

#define REPEAT_MS 60000 /* For a fault that lasts. */
#define STRANGER_BURST 3
#define NEWS_BURST 10
#define NEWS_INTERVAL_MS 10000
#define ABSENCE_MS 1000 /* Nodes that start together miss each other for a moment. */

static const struct {
    const char *ours, *theirs, *cure;
} refusals[REFUSAL_COUNT] = {
    [REFUSAL_CROSSED] = {"there is another connection to it", "it has another connection to this node",
                         "Nothing needs to be done"},
    [REFUSAL_WRONG_NODE] = {"the node that was dialed is not the one that answers",
                            "the node at that address has another name",
                            "Give every node the same --cluster list, and each its own --name from it"},
    [REFUSAL_UNKNOWN_NAME] = {"its name is not one of this cluster's", "it does not know this node's name",
                              "Give every node the same --cluster list, or add a new node with --join"},
    [REFUSAL_OTHER_STORE] = {"it belongs to another store", "it belongs to another store",
                             "Check the --dir and the --cluster list of both nodes"},
    [REFUSAL_SAME_MEMBER] = {"it has this node's member id", "it has this node's member id",
                             "One data directory is a copy of the other: start that node on a blank one"},
    [REFUSAL_NAME_IN_USE] = {"another running node has that name",
                             "it is linked to another running node with this node's name",
                             "Stop one of the two, or give it its own --name"},
    [REFUSAL_REMOVED] = {"the node at that address was removed from the cluster",
                         "this node was removed from the cluster",
                         "Stop it, and empty its directory before it joins again"},
};

void notice_explain(enum refusal refusal, bool ours, struct err *why) {
    err_fill(why, ERR_INVALID, "%s. %s", ours ? refusals[refusal].ours : refusals[refusal].theirs,
             refusals[refusal].cure);
}

static const char *cure_for(const struct err *why) {
    return why->code == ERR_IO
               ? " If this lasts, check that it is running and that the network lets it through."
               : "";
}

void notice_stranger(struct peers *peers, const struct link *link, const char *name, const struct err *why) {
    struct io *io = peers->io;
    if (!throttle_allows(&peers->strangers, peers_now(peers), STRANGER_BURST, REPEAT_MS)) return;
    const char *address = link->stream != NULL ? io->stream_address(io, link->stream, false) : "a caller";
    if (name != NULL) {
        log_warning(io, "refused peer %s, calling from %s: %s.", name, address, why->text);
    } else {
        log_warning(io, "refused a connection to the peer port from %s: %s.", address, why->text);
    }
}

void notice_failed_dial(struct peer *peer, const struct err *why) {
    uint64_t now_ms = peers_now(peer->peers);
    bool absent = why->code == ERR_IO;
    if (absent && now_ms < peer_direct_proof_ms(peer) + ABSENCE_MS) return;
    if (!throttle_allows(absent ? &peer->absences : &peer->faults, now_ms, 1, REPEAT_MS)) return;
    log_warning(peer->peers->io, "cannot link to peer %s at %s, and will keep trying: %s.%s", peer->name,
                peer->address, why->text, cure_for(why));
}

static bool may_tell_news(struct peer *peer) {
    return throttle_allows(&peer->news, peers_now(peer->peers), NEWS_BURST, NEWS_INTERVAL_MS);
}

void notice_lost_link(struct peer *peer, const struct err *why) {
    if (!may_tell_news(peer)) return;
    log_warning(peer->peers->io, "lost the link to peer %s at %s: %s.%s", peer->name, peer->address,
                why->text, cure_for(why));
}

void notice_slow_link(struct peer *peer, uint64_t trip_ms) {
    if (!may_tell_news(peer)) return;
    log_warning(peer->peers->io,
                "a round trip to peer %s at %s takes %" PRIu64
                " ms, and %d is the limit, so that link is not "
                "used until it is faster. Check the network between the two, and the load on both.",
                peer->name, peer->address, trip_ms, PEER_SLOW_TRIP_MS);
}

void notice_route(struct peer *peer) {
    if (!may_tell_news(peer)) return;
    if (peer->route.via == peer) {
        log_info(peer->peers->io, "linked to peer %s at %s.", peer->name, peer->address);
    } else {
        log_warning(peer->peers->io,
                    "peer %s at %s cannot be reached directly, so messages go through %s, which is slower. "
                    "Check the network between this node and %s.",
                    peer->name, peer->address, peer->route.via->name, peer->name);
    }
}

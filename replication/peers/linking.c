/* linking.c: dials, accepts, and judges introductions, until each peer has one link (W1).
 *
 * Either end dials. The listener decides, and whoever gains a link gives up its own dial. When two
 * introductions cross, the connection that the lesser name dialed stays. */
#include "replication/peers/state.h"

#include <stdio.h>

#define REDIAL_MS_MIN 10
#define REDIAL_MS_MAX 250
#define REDIAL_REFUSED_MS 1000
#define REDIAL_SILENT_MS 1000 /* A new connection may work where TCP is still backing off on the old one. */
#define STANDBY_TICKS (LINK_SILENCE_MS / IO_TICK_MS) /* Not a time: a stall of our own must not count. */
#define DIAL_MS 1000
#define PATIENT_DIAL_EVERY 4 /* Such a dial gets HANDSHAKE_MS, for the sake of a slow name server. */
#define HANDSHAKE_MS 4000
#define STRANGERS_MAX ((size_t)2 * LIMIT_MEMBERS)
#define PEERS_MAX ((size_t)2 * LIMIT_MEMBERS)
#define TWIN_NOTICE_MS 1000 /* A node that restarts quickly looks like its own twin for a moment. */

static struct peers *peers_of(const struct link *link) {
    return CONTAINER_OF(link->host, struct peers, host);
}

static bool is_established(const struct link *link) {
    return link->peer != NULL && link->peer->link == link;
}

static void dial(struct peer *peer, uint64_t now_ms) {
    bool patient = peer->failed_dials % PATIENT_DIAL_EVERY == PATIENT_DIAL_EVERY - 1;
    peer->dial = link_dial(&peer->peers->host, peer->address);
    peer->dial->peer = peer;
    peer->standby_ticks = 0;
    peer->dial->deadline_ms = now_ms + (patient ? HANDSHAKE_MS : DIAL_MS);
    list_push(&peer->peers->links, &peer->dial->entry);
}

/* Parts a link from its peer. Unless it lingers, it closes. */
static void release(struct link **slot) {
    struct link *link = *slot;
    if (link == NULL) return;
    if (link->state != LINK_LINGERING) link_close(link);
    link->peer = NULL;
    *slot = NULL;
}

void linking_drop(struct peer *peer) {
    peer->unlinked_ms = peer_direct_proof_ms(peer);
    peer->twin_since_ms = 0;
    release(&peer->link);
    routing_end_all_via(peer);
}

void linking_part(struct peer *peer) {
    release(&peer->dial);
    linking_drop(peer);
    packets_restart(peer, NULL, 0);
}

/* Without `why`, nothing is wrong that an operator should hear of. */
static void fail_dial(struct peer *peer, const struct err *why) {
    release(&peer->dial);
    uint64_t delay_ms = min_u64((uint64_t)REDIAL_MS_MIN << min_u64(peer->failed_dials, 8), REDIAL_MS_MAX);
    if (why != NULL && why->code != ERR_IO) delay_ms = REDIAL_REFUSED_MS;
    peer->failed_dials++;
    peer->next_dial_ms = peers_now(peer->peers) + delay_ms;
    if (why != NULL) notice_failed_dial(peer, why);
}

static void fail(struct link *link, const struct err *why) {
    if (is_established(link)) {
        notice_lost_link(link->peer, why);
        linking_drop(link->peer);
    } else if (link->peer != NULL) {
        fail_dial(link->peer, why);
    } else {
        if (why->code != ERR_IO) notice_stranger(peers_of(link), link, NULL, why);
        if (link->state != LINK_LINGERING) link_close(link);
    }
}

static void introduce(struct link *link, const struct peer *to) {
    struct peers *peers = to->peers;
    struct introduction introduction = {.id = peers->id, .serial = ++peers->introductions};
    (void)snprintf(introduction.from, sizeof introduction.from, "%s", peers->name);
    (void)snprintf(introduction.to, sizeof introduction.to, "%s", to->name);
    peer_put_introduction(link_begin_frame(link, peers_now(peers)), &introduction);
    link_end_frame(link);
}

static void establish(struct peer *peer, struct link *link, const struct introduction *introduction) {
    if (peer->dial == link) peer->dial = NULL;
    release(&peer->dial);
    linking_drop(peer);
    peer->link = link;
    peer->failed_dials = 0;
    peer->next_dial_ms = peers_now(peer->peers) + REDIAL_MS_MIN;
    link->peer = peer;
    link->serial = introduction->serial;
    routing_linked(peer, introduction->id);
}

static enum refusal judge_id(const struct peers *peers, struct node_id id) {
    if (peers_is_foreign(peers, id.store)) return REFUSAL_OTHER_STORE;
    if (peers->door != NULL && peers->door->is_removed(peers->door_ctx, id.member)) return REFUSAL_REMOVED;
    return id.member == peers->id.member ? REFUSAL_SAME_MEMBER : REFUSAL_NONE;
}

static enum refusal judge_caller(const struct peers *peers, const struct peer *peer,
                                 const struct introduction *caller) {
    if (strcmp(caller->to, peers->name) != 0) return REFUSAL_WRONG_NODE;
    bool may_be_new = peers->door != NULL && caller->id.store != 0 &&
                      strcmp(caller->from, peers->name) != 0 && peers->all.count < PEERS_MAX;
    if (peer == NULL && !may_be_new) return REFUSAL_UNKNOWN_NAME;
    enum refusal refusal = judge_id(peers, caller->id);
    if (refusal != REFUSAL_NONE || peer == NULL) return refusal;
    bool same_run = caller->id.run == peer->id.run;
    if (!same_run && peer_link_works(peer, peers_now(peers))) return REFUSAL_NAME_IN_USE;
    bool overtaken = same_run && peer->link != NULL && caller->serial < peer->link->serial;
    bool introduced = peer->dial != NULL && peer->dial->state == LINK_SECURE && peer->standby_ticks == 0;
    bool ours_wins = introduced && strcmp(peers->name, peer->name) < 0;
    return overtaken || ours_wins ? REFUSAL_CROSSED : REFUSAL_NONE;
}

static bool twin_persists(struct peer *peer, uint64_t now_ms) {
    if (peer->twin_since_ms == 0) peer->twin_since_ms = now_ms;
    return now_ms >= peer->twin_since_ms + TWIN_NOTICE_MS;
}

static void refuse(struct link *link, struct peer *peer, const char *name, enum refusal refusal) {
    struct peers *peers = peers_of(link);
    uint64_t now_ms = peers_now(peers);
    if (refusal == REFUSAL_NAME_IN_USE && !twin_persists(peer, now_ms)) refusal = REFUSAL_CROSSED;
    struct buf *out = link_begin_frame(link, now_ms);
    pack_uint(out, BODY_REFUSAL);
    pack_uint(out, refusal);
    link_end_frame(link);
    link_linger(link);
    if (refusal == REFUSAL_REMOVED) return;
    if (refusal == REFUSAL_CROSSED) {
        REACHED(peers->io, "two peers dial each other at once");
        return;
    }
    struct err why;
    notice_explain(refusal, true, &why);
    notice_stranger(peers, link, name, &why);
}

static bool take_call(struct link *link, struct unpacker *in) {
    struct peers *peers = peers_of(link);
    struct introduction caller;
    uint64_t kind = unpack_uint(in);
    if (kind == BODY_ENQUIRY && peers->door != NULL) {
        enquiry_answer(peers, link, in->rest);
        return true;
    }
    if (kind != BODY_INTRODUCTION || !peer_get_introduction(in, &caller)) return false;
    struct peer *peer = peers_find(peers, slice_of(caller.from));
    enum refusal refusal = judge_caller(peers, peer, &caller);
    if (refusal != REFUSAL_NONE) {
        refuse(link, peer, caller.from, refusal);
    } else {
        if (peer == NULL) {
            REACHED(peers->io, "a node accepts a member that it has not heard of");
            peer = peer_new(peers, caller.from, peers->io->stream_address(peers->io, link->stream, false));
        }
        introduce(link, peer);
        establish(peer, link, &caller);
    }
    return true;
}

static void take_refusal(struct peer *peer, enum refusal refusal, bool ours) {
    struct err why;
    notice_explain(refusal, ours, &why);
    bool dismissed = refusal == REFUSAL_REMOVED && !ours && peer->peers->door != NULL;
    fail_dial(peer, refusal == REFUSAL_CROSSED || dismissed ? NULL : &why);
    if (dismissed) peer->peers->door->on_dismissed(peer->peers->door_ctx);
}

static bool take_verdict(struct link *link, struct unpacker *in) {
    struct peer *peer = link->peer;
    uint64_t kind = unpack_uint(in);
    if (kind == BODY_REFUSAL) {
        enum refusal refusal = unpack_below(in, REFUSAL_COUNT);
        if (!unpack_done(in) || refusal == REFUSAL_NONE) return false;
        take_refusal(peer, refusal, false);
        return true;
    }
    struct introduction host;
    if (kind != BODY_INTRODUCTION || !peer_get_introduction(in, &host)) return false;
    enum refusal refusal =
        strcmp(host.from, peer->name) != 0 ? REFUSAL_WRONG_NODE : judge_id(peer->peers, host.id);
    if (refusal != REFUSAL_NONE) {
        take_refusal(peer, refusal, true);
    } else {
        establish(peer, link, &host);
    }
    return true;
}

/* A stall at either end silences the old link, and ends just as the new one gets its answer. So the new one
 * stands by for a while (W3). */
static void on_secure(struct link *link) {
    if (!link->dialed) return;
    link->deadline_ms = max_u64(link->deadline_ms, peers_now(peers_of(link)) + DIAL_MS);
    if (link->peer->link != NULL) {
        link->peer->standby_ticks = STANDBY_TICKS;
    } else {
        introduce(link, link->peer);
    }
}

static void stand_by(struct peer *peer, uint64_t now_ms) {
    if (peer_link_works(peer, now_ms)) {
        REACHED(peer->peers->io, "a silent link recovers before it is replaced");
        fail_dial(peer, NULL);
    } else if (--peer->standby_ticks == 0 || peer->link == NULL) {
        peer->standby_ticks = 0;
        introduce(peer->dial, peer);
    }
}

static void on_frame(struct link *link, struct slice body) {
    struct unpacker in = unpacker_of(body);
    bool understood = is_established(link) ? routing_receive(link->peer, &in)
                      : link->dialed       ? take_verdict(link, &in)
                                           : take_call(link, &in);
    if (understood) return;
    struct err why;
    err_fill(&why, ERR_CORRUPT, "it sent a malformed frame. Run the same release on every node");
    fail(link, &why);
}

const struct link_events linking_events = {.on_secure = on_secure, .on_frame = on_frame, .on_end = fail};

static void discard(struct link *link) {
    list_remove(&link->entry);
    link_free(link);
}

/* The oldest stranger makes way, so that idle connections cannot keep a peer out. */
static void limit_strangers(struct peers *peers) {
    struct link *oldest = NULL;
    size_t count = 0;
    LIST_EACH(entry, &peers->links) {
        struct link *link = CONTAINER_OF(entry, struct link, entry);
        if (link->state == LINK_CLOSED) {
            discard(link);
        } else if (link->peer == NULL && count++ == 0) {
            oldest = link;
        }
    }
    if (count >= STRANGERS_MAX) discard(oldest);
}

void linking_accept(void *ctx, struct io_stream *stream) {
    struct peers *peers = ctx;
    limit_strangers(peers);
    struct link *link = link_accept(&peers->host, stream);
    link->deadline_ms = peers_now(peers) + HANDSHAKE_MS;
    list_push(&peers->links, &link->entry);
}

void linking_sweep(struct peers *peers, uint64_t now_ms) {
    LIST_EACH(entry, &peers->links) {
        struct link *link = CONTAINER_OF(entry, struct link, entry);
        link_tick(link, now_ms);
        if (link->state < LINK_LINGERING && !is_established(link) && now_ms >= link->deadline_ms)
            fail(link, &(struct err){ERR_IO, "it does not answer"});
        if (link->state == LINK_CLOSED) discard(link);
    }
}

static void part_from_foreigner(struct peer *peer) {
    REACHED(peer->peers->io, "a linked peer turns out to be of another store");
    struct err why;
    notice_explain(REFUSAL_OTHER_STORE, true, &why);
    notice_lost_link(peer, &why);
    linking_drop(peer);
    packets_restart(peer, NULL, 0);
    packets_forget_inflow(peer);
    peer->id = (struct node_id){0};
}

void linking_tick(struct peer *peer, uint64_t now_ms) {
    if (peers_is_foreign(peer->peers, peer->id.store)) part_from_foreigner(peer);
    if (peer->link != NULL && now_ms >= peer->link->proof_ms + PEER_GIVE_UP_MS)
        fail(peer->link, &(struct err){ERR_IO, "it has gone silent"});
    if (peer->dial != NULL && peer->standby_ticks > 0) stand_by(peer, now_ms);
    bool wanted = peer->link == NULL || now_ms >= peer->link->proof_ms + REDIAL_SILENT_MS;
    if (wanted && peer->listed && peer->dial == NULL && now_ms >= peer->next_dial_ms) dial(peer, now_ms);
}

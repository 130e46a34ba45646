/* enquiry.c: one question and its answer, between two holders of the secret that need not know each other. */
#include "replication/peers/state.h"

#include "base/check.h"

#define ENQUIRY_MS 4000

static struct peers *asker_of(const struct link *link) {
    return CONTAINER_OF(link->host, struct peers, enquiry.host);
}

static void on_end(struct link *link, const struct err *why) {
    struct peers *peers = asker_of(link);
    struct err failure = *why;
    if (link->heard_ms != 0 && why->code == ERR_IO)
        err_fill(&failure, ERR_IO, "%s. A node of release 0.1 does that: upgrade it first", why->text);
    link_close(link);
    peers->door->on_answer(peers->door_ctx, SLICE(""), &failure);
}

static void on_secure(struct link *link) {
    struct peers *peers = asker_of(link);
    struct buf *out = link_begin_frame(link, peers_now(peers));
    pack_uint(out, BODY_ENQUIRY);
    buf_add_slice(out, buf_slice(&peers->enquiry.question));
    link_end_frame(link);
}

static void on_frame(struct link *link, struct slice body) {
    struct peers *peers = asker_of(link);
    struct unpacker in = unpacker_of(body);
    if (unpack_uint(&in) != BODY_ENQUIRY) {
        on_end(link,
               &(struct err){ERR_CORRUPT, "it sent a malformed frame. Run the same release on every node"});
        return;
    }
    link_close(link);
    peers->door->on_answer(peers->door_ctx, in.rest, NULL);
}

void peers_enquire(struct peers *peers, const char *address, struct slice question) {
    static const struct link_events events = {.on_secure = on_secure, .on_frame = on_frame, .on_end = on_end};
    struct enquiry *enquiry = &peers->enquiry;
    ASSERT(enquiry->link == NULL || enquiry->link->state == LINK_CLOSED, "one enquiry at a time");
    enquiry_free(peers);
    enquiry->host = (struct link_host){.io = peers->io, .secret = peers->secret, .events = &events};
    buf_add_slice(&enquiry->question, question);
    enquiry->link = link_dial(&enquiry->host, address);
    enquiry->link->deadline_ms = peers_now(peers) + ENQUIRY_MS;
}

void enquiry_answer(struct peers *peers, struct link *link, struct slice question) {
    struct buf answer = {0};
    peers->door->on_enquiry(peers->door_ctx, question, &answer);
    ASSERT(answer.len <= PEERS_ENQUIRY_BYTES, "an answer fits a frame");
    struct buf *out = link_begin_frame(link, peers_now(peers));
    pack_uint(out, BODY_ENQUIRY);
    buf_add_slice(out, buf_slice(&answer));
    link_end_frame(link);
    link_linger(link);
    buf_free(&answer);
}

void enquiry_flush(struct peers *peers, uint64_t now_ms) {
    if (peers->enquiry.link != NULL) link_flush(peers->enquiry.link, now_ms);
}

void enquiry_tick(struct peers *peers, uint64_t now_ms) {
    struct link *link = peers->enquiry.link;
    if (link == NULL || link->state == LINK_CLOSED || now_ms < link->deadline_ms) return;
    link_close(link);
    peers->door->on_answer(peers->door_ctx, SLICE(""), &(struct err){ERR_IO, "it does not answer"});
}

void enquiry_free(struct peers *peers) {
    if (peers->enquiry.link != NULL) link_free(peers->enquiry.link);
    peers->enquiry.link = NULL;
    buf_free(&peers->enquiry.question);
}

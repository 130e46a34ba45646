/* link.c: connecting, reading and timing out. */
#include "loadgen/link.h"

#include "base/check.h"
#include "loadgen/clock.h"
#include "loadgen/request.h"

#include <stdio.h>

#define REDIAL_PAUSE_NS (100 * NS_PER_MS) /* After each round of all the nodes. */

static void expect_sign(struct link *link, uint64_t now_ns) {
    link->deadline_ns = now_ns + link->plan->timeout_ms * NS_PER_MS;
}

void link_drop(struct link *link, const struct failure *failure) {
    bool was_ready = link->state == LINK_READY;
    link->io->stream_close(link->io, link->stream);
    link->stream = NULL;
    link->state = LINK_DOWN;
    link->failure = *failure;
    link->replies_due = 0;
    link->node = (link->node + 1) % link->plan->node_count;
    bool pauses = !was_ready && ++link->failed_tries % link->plan->node_count == 0;
    link->deadline_ns = pauses ? clock_now_ns() + REDIAL_PAUSE_NS : 0;
    if (was_ready) link->events->on_lost(link, failure);
}

static void drop_because(struct link *link, const char *kind, const char *why) {
    char message[400];
    snprintf(message, sizeof message, "%s: %s", link->plan->nodes[link->node], why);
    struct failure failure = failure_in_doubt(kind, message);
    link_drop(link, &failure);
}

void link_send(struct link *link, uint64_t replies, uint64_t now_ns) {
    ASSERT(link->stream != NULL, "only a connected link sends");
    link->replies_due += replies;
    expect_sign(link, now_ns);
    link->io->stream_write(link->io, link->stream, &link->out);
}

static void on_open(void *ctx) {
    struct link *link = ctx;
    link->state = LINK_GREETING;
    request_greeting(link->plan, &link->out);
    link_send(link, 1, clock_now_ns());
}

static void on_greeting(struct link *link, const struct reply *reply) {
    if (reply->type == REPLY_ERROR) {
        struct failure refusal = failure_of_reply(reply->text);
        drop_because(link, refusal.kind, refusal.message);
        return;
    }
    link->state = LINK_READY;
    link->failed_tries = 0;
    link->events->on_ready(link);
}

/* Leaves in `*input` what is not yet a whole reply. */
static void deliver(struct link *link, struct slice *input, uint64_t now_ns) {
    while (input->len > 0 && link->state != LINK_DOWN) {
        struct reply reply;
        enum reply_result result = reply_read(input, &reply);
        if (result == REPLY_INCOMPLETE) return;
        if (result == REPLY_MALFORMED || link->replies_due == 0) {
            drop_because(link, "protocol", "what it sent is no reply in Redis's protocol");
            return;
        }
        link->replies_due--;
        if (link->state == LINK_GREETING)
            on_greeting(link, &reply);
        else
            link->events->on_reply(link, &reply, now_ns);
    }
}

static void on_data(void *ctx, struct slice bytes) {
    struct link *link = ctx;
    uint64_t now_ns = clock_now_ns();
    expect_sign(link, now_ns);
    if (link->in.len == 0) {
        deliver(link, &bytes, now_ns);
        buf_add_slice(&link->in, bytes);
        return;
    }
    buf_add_slice(&link->in, bytes);
    struct slice rest = buf_slice(&link->in);
    deliver(link, &rest, now_ns);
    if (rest.len < link->in.len) buf_drop_front(&link->in, link->in.len - rest.len);
}

static void on_drain(void *ctx) {
    expect_sign(ctx, clock_now_ns());
}

static void on_end(void *ctx, const char *why) {
    drop_because(ctx, "connection lost", why != NULL ? why : "the server closed the connection");
}

static void dial(struct link *link, uint64_t now_ns) {
    static const struct io_stream_events events = {on_open, on_data, on_drain, on_end};
    buf_clear(&link->in);
    buf_clear(&link->out);
    link->state = LINK_DIALING;
    expect_sign(link, now_ns);
    link->stream = link->io->dial(link->io, IO_CLIENTS, link->plan->nodes[link->node], &events, link);
}

void link_open(struct link *link, struct io *io, const struct plan *plan, size_t node,
               const struct link_events *events) {
    *link = (struct link){.io = io, .plan = plan, .events = events, .node = node % plan->node_count};
    dial(link, clock_now_ns());
}

void link_tick(struct link *link, uint64_t now_ns) {
    if (now_ns < link->deadline_ns) return;
    if (link->state == LINK_DOWN)
        dial(link, now_ns);
    else if (link->state == LINK_DIALING || link->replies_due > 0)
        drop_because(link, "timeout", "no answer in time");
}

bool link_is_stranded(const struct link *link) {
    return link->failed_tries >= link->plan->node_count;
}

void link_free(struct link *link) {
    if (link->stream != NULL) link->io->stream_close(link->io, link->stream);
    buf_free(&link->in);
    buf_free(&link->out);
}

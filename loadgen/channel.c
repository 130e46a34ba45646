/* channel.c: connecting, reading and timing out. */
#include "loadgen/channel.h"

#include "base/check.h"
#include "loadgen/clock.h"
#include "loadgen/request.h"

#include <stdio.h>

#define REDIAL_PAUSE_NS (100 * NS_PER_MS) /* After each round of all the nodes. */

static void expect_sign(struct channel *channel, uint64_t now_ns) {
    channel->deadline_ns = now_ns + channel->plan->timeout_ms * NS_PER_MS;
}

void channel_drop(struct channel *channel, const struct failure *failure) {
    bool was_ready = channel->state == CHANNEL_READY;
    channel->io->stream_close(channel->io, channel->stream);
    channel->stream = NULL;
    channel->state = CHANNEL_DOWN;
    channel->failure = *failure;
    channel->replies_due = 0;
    channel->node = (channel->node + 1) % channel->plan->node_count;
    bool pauses = !was_ready && ++channel->failed_tries % channel->plan->node_count == 0;
    channel->deadline_ns = pauses ? clock_now_ns() + REDIAL_PAUSE_NS : 0;
    if (was_ready) channel->events->on_lost(channel, failure);
}

static void drop_because(struct channel *channel, const char *kind, const char *why) {
    char message[400];
    snprintf(message, sizeof message, "%s: %s", channel->plan->nodes[channel->node], why);
    struct failure failure = failure_in_doubt(kind, message);
    channel_drop(channel, &failure);
}

void channel_send(struct channel *channel, uint64_t replies, uint64_t now_ns) {
    ASSERT(channel->stream != NULL, "only a connected channel sends");
    channel->replies_due += replies;
    expect_sign(channel, now_ns);
    channel->io->stream_write(channel->io, channel->stream, &channel->out);
}

static void on_open(void *ctx) {
    struct channel *channel = ctx;
    channel->state = CHANNEL_GREETING;
    request_greeting(channel->plan, &channel->out);
    channel_send(channel, 1, clock_now_ns());
}

static void on_greeting(struct channel *channel, const struct reply *reply) {
    if (reply->type == REPLY_ERROR) {
        struct failure refusal = failure_of_reply(reply->text);
        drop_because(channel, refusal.kind, refusal.message);
        return;
    }
    channel->state = CHANNEL_READY;
    channel->failed_tries = 0;
    channel->events->on_ready(channel);
}

/* Leaves in `*input` what is not yet a whole reply. */
static void deliver(struct channel *channel, struct slice *input, uint64_t now_ns) {
    while (input->len > 0 && channel->state != CHANNEL_DOWN) {
        struct reply reply;
        enum reply_result result = reply_read(input, &reply);
        if (result == REPLY_INCOMPLETE) return;
        if (result == REPLY_MALFORMED || channel->replies_due == 0) {
            drop_because(channel, "protocol", "what it sent is no reply in Redis's protocol");
            return;
        }
        channel->replies_due--;
        if (channel->state == CHANNEL_GREETING)
            on_greeting(channel, &reply);
        else
            channel->events->on_reply(channel, &reply, now_ns);
    }
}

static void on_data(void *ctx, struct slice bytes) {
    struct channel *channel = ctx;
    uint64_t now_ns = clock_now_ns();
    expect_sign(channel, now_ns);
    if (channel->in.len == 0) {
        deliver(channel, &bytes, now_ns);
        buf_add_slice(&channel->in, bytes);
        return;
    }
    buf_add_slice(&channel->in, bytes);
    struct slice rest = buf_slice(&channel->in);
    deliver(channel, &rest, now_ns);
    if (rest.len < channel->in.len) buf_drop_front(&channel->in, channel->in.len - rest.len);
}

static void on_drain(void *ctx) {
    expect_sign(ctx, clock_now_ns());
}

static void on_end(void *ctx, const char *why) {
    drop_because(ctx, "connection lost", why != NULL ? why : "the server closed the connection");
}

static void dial(struct channel *channel, uint64_t now_ns) {
    static const struct io_stream_events events = {on_open, on_data, on_drain, on_end};
    buf_clear(&channel->in);
    buf_clear(&channel->out);
    channel->state = CHANNEL_DIALING;
    expect_sign(channel, now_ns);
    channel->stream =
        channel->io->dial(channel->io, IO_CLIENTS, channel->plan->nodes[channel->node], &events, channel);
}

void channel_open(struct channel *channel, struct io *io, const struct plan *plan, size_t node,
                  const struct channel_events *events) {
    *channel = (struct channel){.io = io, .plan = plan, .events = events, .node = node % plan->node_count};
    if (plan->dials_at_once == 0) dial(channel, clock_now_ns());
}

void channel_tick(struct channel *channel, uint64_t now_ns) {
    if (now_ns < channel->deadline_ns) return;
    if (channel->state == CHANNEL_DOWN)
        dial(channel, now_ns);
    else if (channel->state == CHANNEL_DIALING || channel->replies_due > 0)
        drop_because(channel, "timeout", "no answer in time");
}

bool channel_is_stranded(const struct channel *channel) {
    return channel->failed_tries >= channel->plan->node_count;
}

void channel_free(struct channel *channel) {
    if (channel->stream != NULL) channel->io->stream_close(channel->io, channel->stream);
    buf_free(&channel->in);
    buf_free(&channel->out);
}

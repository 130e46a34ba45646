/* channel.h: a connection that greets a node, delivers its replies, and goes to the next node when it fails.
 */
#pragma once

#include "base/io.h"
#include "loadgen/failure.h"
#include "loadgen/plan.h"
#include "loadgen/reply.h"

struct channel;

struct channel_events {
    void (*on_ready)(struct channel *channel);
    /* `reply` is borrowed for the call. */
    void (*on_reply)(struct channel *channel, const struct reply *reply, uint64_t now_ns);
    /* A channel that was ready no longer is. The replies that were due will not come. */
    void (*on_lost)(struct channel *channel, const struct failure *failure);
};

enum channel_state {
    CHANNEL_DOWN,
    CHANNEL_DIALING,
    CHANNEL_GREETING,
    CHANNEL_READY,
};

/* Embed it. Its user reads the fields, and appends to `out`. */
struct channel {
    struct io *io;
    const struct plan *plan;
    const struct channel_events *events;
    struct io_stream *stream;
    enum channel_state state;
    size_t node;
    size_t failed_tries;    /* To connect, since it was last ready. */
    struct failure failure; /* The latest. */
    uint64_t deadline_ns;   /* For the next dial if it is down; otherwise for the server's next sign. */
    uint64_t replies_due;
    struct buf in, out;
};

/* Begins to connect; if the plan limits dials, only with the first channel_tick(). */
void channel_open(struct channel *channel, struct io *io, const struct plan *plan, size_t node,
                  const struct channel_events *events);
/* Sends `out`, on a ready channel. */
void channel_send(struct channel *channel, uint64_t replies, uint64_t now_ns);
void channel_tick(struct channel *channel, uint64_t now_ns);
/* Gives up this connection for one to the next node. Allowed in on_reply. */
void channel_drop(struct channel *channel, const struct failure *failure);
/* Whether every node has been tried in vain since it was last ready. */
bool channel_is_stranded(const struct channel *channel);
/* No event follows. */
void channel_free(struct channel *channel);

/* link.h: a connection that greets a node, delivers its replies, and goes to the next node when it fails. */
#pragma once

#include "base/io.h"
#include "loadgen/failure.h"
#include "loadgen/plan.h"
#include "loadgen/reply.h"

struct link;

struct link_events {
    void (*on_ready)(struct link *link);
    /* `reply` is borrowed for the call. */
    void (*on_reply)(struct link *link, const struct reply *reply, uint64_t now_ns);
    /* A link that was ready no longer is. The replies that were due will not come. */
    void (*on_lost)(struct link *link, const struct failure *failure);
};

enum link_state {
    LINK_DOWN,
    LINK_DIALING,
    LINK_GREETING,
    LINK_READY,
};

/* Embed it. Its user reads the fields, and appends to `out`. */
struct link {
    struct io *io;
    const struct plan *plan;
    const struct link_events *events;
    struct io_stream *stream;
    enum link_state state;
    size_t node;
    size_t failed_tries;    /* To connect, since it was last ready. */
    struct failure failure; /* The latest. */
    uint64_t deadline_ns;   /* For the next dial if it is down; otherwise for the server's next sign. */
    uint64_t replies_due;
    struct buf in, out;
};

/* Begins to connect. */
void link_open(struct link *link, struct io *io, const struct plan *plan, size_t node,
               const struct link_events *events);
/* Sends `out`, on a ready link. */
void link_send(struct link *link, uint64_t replies, uint64_t now_ns);
void link_tick(struct link *link, uint64_t now_ns);
/* Gives up this connection for one to the next node. Allowed in on_reply. */
void link_drop(struct link *link, const struct failure *failure);
/* Whether every node has been tried in vain since it was last ready. */
bool link_is_stranded(const struct link *link);
/* No event follows. */
void link_free(struct link *link);

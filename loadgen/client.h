/* client.h: one connection that sends a pipeline of operations, and accounts for each exactly once.
 *
 * It never repeats an operation: one whose reply is lost counts as an error, with an unknown outcome. */
#pragma once

#include "loadgen/channel.h"
#include "loadgen/stats.h"
#include "loadgen/tally.h"

/* What the clients of a run share. */
struct client_pool {
    struct io *io;
    const struct plan *plan;
    struct request_parts parts;
    struct chooser chooser;
    struct tally tally;
    struct stats stats;
    struct list idle; /* Clients that can take operations, by `idle_link`. */
    uint32_t connected, busy;
};

enum call_state {
    CALL_NEW,
    CALL_SENT,
    CALL_AWAITS_REPLICAS,
    CALL_SETTLED,
};

struct call {
    struct op op;
    enum call_state state;
    uint32_t replies_due;
    uint64_t began_ns;
};

struct client {
    struct channel channel;
    struct client_pool *pool;
    struct list idle_link;
    VEC(struct call) calls; /* The pipeline. */
    size_t cursor;          /* No call before this one awaits a reply of its own. */
    bool call_failed;       /* The call at the cursor, with ... */
    struct failure failure; /* ... this as its first error. */
    bool any_failed, wrong_node;
};

void client_open(struct client *client, struct client_pool *pool, size_t node);
/* Draws an operation for an idle client's pipeline. Its latency counts from `began_ns`. */
void client_add(struct client *client, uint64_t began_ns);
/* Sends the pipeline. The client is idle again once all of it is settled. */
void client_send(struct client *client, uint64_t now_ns);
void client_tick(struct client *client, uint64_t now_ns);
/* Settles what is in flight as failed. */
void client_abandon(struct client *client, const struct failure *failure);
void client_free(struct client *client);

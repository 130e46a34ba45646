/* clerk.h: the connection that preloads the keys and fetches them for audits. Its work is not measured. */
#pragma once

#include "loadgen/channel.h"
#include "loadgen/tally.h"

enum clerk_task {
    CLERK_NOTHING,
    CLERK_PRELOAD,
    CLERK_AUDIT,
    CLERK_FINAL_AUDIT,
};

struct clerk {
    struct channel channel;
    struct request_parts *parts;
    struct tally *tally;
    struct chooser chooser;
    enum clerk_task task; /* CLERK_NOTHING once it is done. */
    enum clerk_task sent; /* What the request in flight is for. */
    uint32_t loaded, loading;
    uint64_t progress_ns, retry_ns;
    struct failure failure; /* The latest since there was progress, if it has a kind. */
};

void clerk_open(struct clerk *clerk, struct io *io, struct request_parts *parts, struct tally *tally);
/* Replaces its task. It repeats what fails, on other nodes too. */
void clerk_assign(struct clerk *clerk, enum clerk_task task, uint64_t now_ns);
void clerk_tick(struct clerk *clerk, uint64_t now_ns);
/* Why its task is hopeless, or NULL: an error that will not pass, or three timeouts without progress. */
const char *clerk_obstacle(const struct clerk *clerk, uint64_t now_ns);
void clerk_free(struct clerk *clerk);

/* shutdown.h: the steps of a clean stop. */
#pragma once

#include "coordinator/coordinator.h"
#include "node/clients.h"

enum shutdown_step {
    SHUTDOWN_NONE,
    SHUTDOWN_HANDING_OVER, /* Clients are still served. */
    SHUTDOWN_DRAINING,     /* The commands under way finish. */
    SHUTDOWN_RETIRING,     /* The others learn that the incarnation has ended. */
    SHUTDOWN_DONE,
};

/* Both pointers are borrowed. */
struct shutdown {
    struct coordinator *coordinator;
    struct clients *clients;
    enum shutdown_step step;
    uint64_t drained_by_ms;
};

/* With `hand_over` the first request passes on the node's duties. Any other goes straight to the draining. */
void shutdown_request(struct shutdown *shutdown, bool hand_over);
/* At the end of each turn. Returns whether the io may stop now. */
bool shutdown_advance(struct shutdown *shutdown);

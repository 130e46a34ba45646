/* view.h: answers what commands ask about the cluster. */
#pragma once

#include "coordinator/coordinator.h"
#include "node/clients.h"
#include "node/founding.h"
#include "node/joining.h"

/* The context of `view_of_cluster`. */
struct view {
    struct coordinator *coordinator;
    struct founding *founding; /* NULL in a one-node store without a peer address, like the next. */
    struct joining *joining;
    uint64_t farewell_until_ms;
};

extern const struct cluster_view view_of_cluster;

/* Whether a client follows the removal of this very node, and has yet to hear that it is over. */
bool view_owes_farewell(const struct view *view);

/* view.h: answers what commands ask about the cluster. */
#pragma once

#include "coordinator/coordinator.h"
#include "node/clients.h"
#include "node/founding.h"

/* The context of `view_of_cluster`. */
struct view {
    struct coordinator *coordinator;
    struct founding *founding; /* NULL in a one-node store. */
};

extern const struct cluster_view view_of_cluster;

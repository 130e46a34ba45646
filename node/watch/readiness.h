/* readiness.h: whether clients should be sent to this node now. The other nodes' troubles do not count. */
#pragma once

#include "node/node.h"

struct readiness {
    bool ready;
    const char *why; /* Borrowed for the turn. */
};

struct readiness readiness_of(const struct node_parts *node);

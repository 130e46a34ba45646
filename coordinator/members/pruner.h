/* pruner.h: deletes this node's copies of the segments that it is no longer a replica of (rule R2). */
#pragma once

#include "coordinator/site.h"
#include "replication/fetcher.h"

/* Now and then, while the node has an incarnation. */
void pruner_run(const struct site *site, struct fetcher *fetcher);

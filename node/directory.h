/* directory.h: opens a node's data directory, whatever state it is in (rules F7 and J3). These calls block.
 */
#pragma once

#include "node/genesis.h"
#include "node/node.h"
#include "recovery/identity.h"
#include "replication/global_log.h"

struct directory {
    struct identity identity;
    struct global_log *log; /* NULL while the node belongs to no store. */
};

/* A blank directory becomes a one-node store, or with a peer address a member that waits for a store. In a
 * cluster, one whose journal is damaged becomes a new member. `directory` must be zeroed, and closed even
 * after a failure. */
int directory_open(struct directory *directory, struct io *io, const struct node_options *options,
                   struct err *err);
/* Makes the node a member of this store, and opens the log. */
int directory_adopt(struct directory *directory, struct io *io, const struct node_options *options,
                    const struct genesis *genesis, struct err *err);
void directory_close(struct directory *directory);

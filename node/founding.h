/* founding.h: how nodes without a store come by one (rule F7).
 *
 * Such a node keeps greeting all the others. One that has a store answers with its genesis. If all are
 * present and none has one, the node with the lowest name makes the genesis. A node with only --peer never
 * makes one: it cannot tell its first start from a lost disk behind a broken link. */
#pragma once

#include "node/genesis.h"
#include "node/node.h"

struct founding;

/* `options` and `peers` are borrowed. */
struct founding *founding_new(struct io *io, const struct node_options *options, member_id self,
                              struct peers *peers);
void founding_free(struct founding *founding);

/* `own` is this node's encoded genesis; empty if it has none. */
int founding_receive(struct founding *founding, member_id from, struct slice body, struct slice own,
                     struct err *err);
/* For a node without a store. Returns the one to adopt, or NULL. */
const struct genesis *founding_tick(struct founding *founding);
/* A sentence on what it waits for. Borrowed until the next call. */
const char *founding_problem(struct founding *founding);

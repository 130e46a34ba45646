/* joining.h: both ends of --join (rule G2).
 *
 * The newcomer asks the node at that address again and again. That node has the leader enter it in the
 * ledger, and then answers with the store's genesis and the members' addresses. A node that has a store
 * asks until it is admitted, in case it is no member yet, but does not wait for an answer. */
#pragma once

#include "coordinator/coordinator.h"
#include "node/contacts.h"
#include "node/genesis.h"
#include "recovery/identity.h"

struct joining;

/* All are borrowed. The joining keeps the door of the site's peers. */
struct joining *joining_new(struct coordinator *coordinator, const struct node_options *options,
                            const struct identity *identity, struct contacts *contacts);
void joining_free(struct joining *joining);
/* Stops the node with status 1 if it is refused. */
void joining_tick(struct joining *joining);

/* The store to adopt, or NULL. */
const struct genesis *joining_genesis(const struct joining *joining);
/* A sentence on what the newcomer waits for; NULL without --join. Borrowed until the next tick. */
const char *joining_problem(const struct joining *joining);
/* Whether this node has been removed from its cluster. */
bool joining_removed(const struct joining *joining);

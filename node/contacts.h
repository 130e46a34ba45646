/* contacts.h: keeps the peer layer's list of nodes in line with the ledger (rule G2). */
#pragma once

#include "coordinator/site.h"
#include "node/node.h"

/* All zeroes knows nobody. */
struct contacts {
    VEC(struct node_founder) listed;   /* The address is empty where none is known. */
    VEC(struct node_founder) foreseen; /* Newer than the ledger, until the node is admitted. */
    uint64_t layout_version;
    bool current;
};

void contacts_free(struct contacts *contacts);
/* A member that this node's ledger may not show yet. */
void contacts_foresee(struct contacts *contacts, const char *name, struct slice address);
/* At start-up. Entries are applied only once a leader confirms them, and it may take these members to elect
 * one. */
void contacts_foresee_log(struct contacts *contacts, const struct site *site);
/* Each tick, also before the node has a store. */
void contacts_follow(struct contacts *contacts, const struct site *site, const struct node_options *options);

/* The address of a member, this node too; or "". Borrowed until the next call above. */
const char *contacts_address(const struct contacts *contacts, const char *name);

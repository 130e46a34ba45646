/* presence.h: what each node says of itself, so that others can move segments and members safely. A node of
 * release 0.1 says nothing, and that is how it is told from a later one (rule G1). */
#pragma once

#include "coordinator/site.h"

/* One incarnation's latest word. */
struct presence_note {
    member_id member;
    incarnation_id incarnation;
    bool stopping;
    /* When it had applied this entry, none of its changes of replicas was on the way to the ledger. So those
     * that come later follow goals that are at least as new. */
    uint64_t settled_index;
};

struct presence *presence_new(const struct site *site);
void presence_free(struct presence *presence);
int presence_receive(struct presence *presence, member_id from, struct slice body, struct err *err);
void presence_on_route(struct presence *presence);
/* Takes this node's own word, and tells the others when that is due. */
void presence_tick(struct presence *presence, bool stopping, uint64_t settled_index);

/* From the member's live incarnation, or NULL. Borrowed until the next call above. */
const struct presence_note *presence_of(const struct site *site, const struct ledger_member *member);
/* Whether the member is live, can be reached and is not stopping. It may be NULL. */
bool presence_steady(const struct site *site, const struct ledger_member *member);
/* Whether this ledger shows all changes of replicas that the member made by goals older than that entry. */
bool presence_settled(const struct site *site, const struct ledger_member *member, uint64_t index);
/* The first live member that has said nothing, or NULL. */
const struct ledger_member *presence_first_silent(const struct site *site);

/* Whether what release 0.1 cannot read may be sent and stored. If not, the caller should ask again soon: the
 * upgrade is now urgent, and no longer waits for members that are down. */
bool presence_demand_upgrade(const struct site *site);
bool presence_upgrade_urgent(const struct site *site);

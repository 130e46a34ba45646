/* requests.h: judges an operator's wish to add or remove a member, and passes it to the leader.
 *
 * Nothing is remembered here. The asker repeats its request until the ledger shows the result, so it may stop
 * at any time, and go on through any other node. The node must have a lease, so that its ledger is recent. */
#pragma once

#include "coordinator/members/request_state.h"
#include "coordinator/members/steward.h"

struct applicant {
    member_id member;
    char name[LIMIT_NAME_BYTES + 1];
    char address[LIMIT_ADDRESS_BYTES + 1];
};

/* Each fills `text`, unless it is done, with the progress or the reason. */

/* Done when the applicant is a member, or may succeed one of its name that is down (rule F7). */
enum request_state request_join(const struct site *site, struct steward *steward,
                                const struct applicant *applicant, struct err *text);
/* With `force`, two members may remain where otherwise three must. */
enum request_state request_removal(const struct site *site, struct steward *steward, struct slice name,
                                   bool force, struct err *text);

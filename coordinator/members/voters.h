/* voters.h: keeps Raft's configuration in line with the ledger's members, one change at a time.
 *
 * Every member gets the global log. Of those with a share five vote, or three if there are fewer, or one. */
#pragma once

#include "coordinator/site.h"

/* Whether the member gets the global log, as a voter or a standby. */
bool voters_has(const struct site *site, member_id member);
bool voters_votes(const struct site *site, member_id member);
/* Whether it votes, or would again if the latest change were lost. */
bool voters_may_count(const struct site *site, member_id member);
/* Whether the steady voters, without this one, are a majority of all. */
bool voters_can_spare(const struct site *site, member_id member);
/* Whether no change is left to make. */
bool voters_in_place(const struct site *site);

/* On the leader: tries the next change. */
void voters_review(const struct site *site);
/* On the leader: begins to hand the lead to a steady voter, if there is one. Each `attempt` prefers another.
 */
bool voters_pass_lead(const struct site *site, size_t attempt);

/* voters.h: keeps Raft's configuration in line with the ledger's members, one change at a time. */
#pragma once

#include "coordinator/site.h"

/* Whether the member gets the global log, as a voter or a standby. */
bool voters_has(const struct site *site, member_id member);
/* Whether no change is left to make. */
bool voters_in_place(const struct site *site);
/* On the leader: tries the next change. */
void voters_review(const struct site *site);

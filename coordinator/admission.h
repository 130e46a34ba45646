/* admission.h: asks the leader for an incarnation, for as long as this node has none (rule F3). */
#pragma once

#include "coordinator/leader.h"

/* All zeroes before the first request. */
struct admission {
    uint64_t nonce;
    incarnation_id replaces;
    uint64_t asked_ms;
};

/* Once a turn. Returns the incarnation that the ledger has granted to this very request, or 0. */
incarnation_id admission_pursue(struct admission *admission, const struct site *site, struct leader *leader);
/* For a node that has an incarnation, but no lease. It may have been replaced, and would never be told. */
void admission_remind(struct admission *admission, const struct site *site, struct leader *leader);

/* reporter.h: numbers an owner's pre-commits, and reports each prefix of them that is durable on a quorum
 * (rule T1). The reports that the ledger accepts are also the owner's lease (rule F1).
 *
 * A pre-commit is any number of reporter_append() and reporter_add_item() calls, then reporter_close(). */
#pragma once

#include "coordinator/leader.h"
#include "coordinator/ledger/report.h"

struct reporter;

/* For the site's present incarnation. All three are borrowed. */
struct reporter *reporter_new(const struct site *site, struct shipper *shipper, struct leader *leader);
void reporter_free(struct reporter *reporter);

/* Appends a record to the segment's log. */
void reporter_append(struct reporter *reporter, uint32_t segment, enum record_kind kind, struct txn_id txn,
                     struct slice redo);
void reporter_add_item(struct reporter *reporter, const struct report_item *item);
/* Returns the pre-commit's csn. `mark` is the request that it answers, or {0, 0} (rule F4). */
uint64_t reporter_close(struct reporter *reporter, struct txn_id mark);

/* Puts the segment's learner in the place of `leaving`, if rule R2 allows that now. Either may be 0. */
bool reporter_replace(struct reporter *reporter, uint32_t segment, member_id leaving, member_id successor);

uint64_t reporter_last_csn(const struct reporter *reporter);
/* The latest that is durable on a quorum, and so is in a report. */
uint64_t reporter_covered_csn(const struct reporter *reporter);
uint64_t reporter_committed_csn(const struct reporter *reporter);
bool reporter_has_lease(const struct reporter *reporter, uint64_t now_ms);

/* The ledger shows this of our incarnation. */
void reporter_on_accepted(struct reporter *reporter, const struct ledger_member *self);
void reporter_on_route(struct reporter *reporter, member_id member);
/* Once a turn: sends what is due. */
void reporter_flush(struct reporter *reporter);

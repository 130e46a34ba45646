/* shipper.h: the owner's side of replication: appends to segment logs, sends the records to the replicas,
 * and knows how far each log is durable on a quorum.
 *
 * It sends each record once. A replica that has missed some fetches them itself (fetcher.h). */
#pragma once

#include "base/limits.h"
#include "replication/context.h"

struct shipper;

struct replica_set {
    size_t count;
    member_id members[LIMIT_REPLICAS];
};

/* With `lone` a record counts as durable at once: the commit record follows it in the same journal. */
struct shipper *shipper_new(const struct replication_context *context, bool lone);
void shipper_free(struct shipper *shipper);

/* The segment's log goes on from `committed`, which the local copy holds durably or will, under `epoch`. */
void shipper_start(struct shipper *shipper, uint32_t segment, uint64_t epoch, struct log_id committed,
                   const struct replica_set *replicas);
void shipper_stop(struct shipper *shipper, uint32_t segment);
bool shipper_started(const struct shipper *shipper, uint32_t segment);

/* Returns the record's position. */
uint64_t shipper_append(struct shipper *shipper, uint32_t segment, enum record_kind kind, struct txn_id txn,
                        struct slice redo);
struct log_id shipper_last(const struct shipper *shipper, uint32_t segment);
/* Whether a quorum holds the log durably up to this position. */
bool shipper_durable(const struct shipper *shipper, uint32_t segment, uint64_t position);

enum quorum_state {
    QUORUM_READY,
    QUORUM_BEHIND, /* Too few replicas keep up: writes wait (rule R4). */
    QUORUM_FULL,   /* Too few have space. */
};
enum quorum_state shipper_quorum(const struct shipper *shipper, uint32_t segment);
/* Whether that replica keeps up with the log. */
bool shipper_in_step(const struct shipper *shipper, uint32_t segment, member_id member);
/* Whether all keep up, and have space. */
bool shipper_all_in_step(const struct shipper *shipper, uint32_t segment);
bool shipper_has_room(const struct shipper *shipper, uint32_t segment, member_id member);
/* Borrowed. It runs ahead of the ledger's after shipper_promote(). */
const struct replica_set *shipper_replicas(const struct shipper *shipper, uint32_t segment);

struct replica_lag {
    uint64_t records;  /* Of this owner's, which the member has not acknowledged. */
    uint32_t segments; /* In which it does not keep up. */
};
/* Over all segments that are shipped to that member. */
struct replica_lag shipper_lag(const struct shipper *shipper, member_id member);

member_id shipper_learner(const struct shipper *shipper, uint32_t segment);
/* Ships to this member too, without counting it. 0 for none. It also calls off a promotion that waits. */
void shipper_set_learner(struct shipper *shipper, uint32_t segment, member_id learner);
/* Puts the learner in the place of `leaving`, if it keeps up and a quorum of the new set holds `position`
 * (rule R2). With `leaving` 0 the set grows, and without a learner it shrinks. If that quorum only trails,
 * shipper_durable() waits for it too from now on, so that a later call succeeds. */
bool shipper_promote(struct shipper *shipper, uint32_t segment, member_id leaving, uint64_t position);

/* Tells the replicas soon that there is a new image. */
void shipper_announce(struct shipper *shipper, uint32_t segment);

int shipper_receive_acks(struct shipper *shipper, member_id from, struct slice body, struct err *err);
void shipper_on_route(struct shipper *shipper, member_id member);
void shipper_tick(struct shipper *shipper);
/* Counts what the own journal has made durable. */
void shipper_poll(struct shipper *shipper);
/* Sends this turn's records, to `partner` rather than to another if one replica is enough for now. */
void shipper_flush(struct shipper *shipper, member_id partner);

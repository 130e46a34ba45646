/* shipment.h: what an owner knows of one segment's replicas, and which of them make a quorum. For shipper.c.
 *
 * Q1. A follower's `position` is one that it acknowledged in this owner's own history: in its epoch, or the
 *     committed record that it started from.
 * Q2. Followers 0 to replicas.count - 1 are the replicas, in order; the one after them is the learner.
 * Q3. While a change of replicas waits for a quorum of the new set, a record needs one of each set. Otherwise
 *     faster replicas would keep a busy segment's reports ahead of the new set for ever. */
#pragma once

#include "replication/shipper.h"
#include "replication/shipping_wire.h"

struct follower {
    member_id member;
    uint64_t position;
    bool in_step, low_on_space;
    uint8_t silent_rounds; /* Of probes, while it has owed an acknowledgement. */
};

struct shipment {
    bool started, queued;
    uint64_t epoch;
    struct log_id base, last;
    struct log_id before_pending;
    struct buf pending; /* This turn's frames. */
    struct replica_set replicas;
    struct follower followers[LIMIT_REPLICAS + 1];
    bool joint;        /* Q3 */
    member_id leaving; /* Of the new set, which is the other followers. */
};

/* NULL if the segment is not shipped to that member. */
struct follower *shipment_follower(const struct shipment *shipment, member_id member);
bool shipment_has_in_history(const struct shipment *shipment, struct log_id id);
void shipment_take_ack(struct shipment *shipment, const struct replication_context *context, member_id from,
                       const struct ack *ack);
/* Ends a round of probes. Returns whether any follower is worth another. */
bool shipment_review(struct shipment *shipment, const struct replication_context *context);

/* shipper.h describes these three. */
bool shipment_durable(const struct shipment *shipment, uint64_t position);
enum quorum_state shipment_quorum(const struct shipment *shipment, const struct replication_context *context);
bool shipment_promote(struct shipment *shipment, const struct replication_context *context, member_id leaving,
                      uint64_t position);

/* Whether those that are in step and have space fall short of a quorum, and one without space could help. */
bool shipment_needs_full_replicas(const struct shipment *shipment);
/* A follower that makes a quorum with the owner, `partner` if it can; or NULL if all are needed. */
const struct follower *shipment_sufficient_follower(const struct shipment *shipment,
                                                    const struct replication_context *context,
                                                    member_id partner);

/* owner.h: this node as the owner of segments: it recovers them, runs fronts' steps on them, checkpoints
 * them, and hands them on. It lasts through incarnations, and holds nothing between two. */
#pragma once

#include "coordinator/channels.h"
#include "coordinator/leader.h"
#include "coordinator/owner/stopwatch.h"
#include "coordinator/request.h"
#include "partition/step.h"
#include "replication/fetcher.h"

struct owner;

/* All borrowed. */
struct owner_links {
    const struct site *site;
    const struct replication_context *replication;
    struct channels *channels;
    struct leader *leader;
    struct fetcher *fetcher;
    step_run_fn *run_step;
};

struct owner *owner_new(const struct owner_links *links);
/* After the io has halted. */
void owner_free(struct owner *owner);

/* The site has a new incarnation. */
void owner_begin(struct owner *owner);
/* It was fenced: drops all memory. */
void owner_end(struct owner *owner);
/* NULL between incarnations. */
struct shipper *owner_shipper(const struct owner *owner);

/* The calls from here to owner_flush() need an incarnation. */

/* ERR_CORRUPT: malformed steps. */
int owner_request(struct owner *owner, incarnation_id front, const struct request *request, struct err *err);
void owner_rollback(struct owner *owner, struct txn_id id);
void owner_unwatch(struct owner *owner, incarnation_id front, uint64_t watcher);
struct waiters *owner_waiters(const struct owner *owner);
void owner_front_ended(struct owner *owner, incarnation_id front);

void owner_on_accepted(struct owner *owner, const struct ledger_member *self);
void owner_on_decided(struct owner *owner, struct txn_id id, bool committed);
/* The ledger was replaced: finds out what was decided meanwhile (rule M6). */
void owner_on_snapshot(struct owner *owner, const struct ledger_member *self);
/* Takes up the segments that the ledger has given this node, and drops the others. */
void owner_follow_ledger(struct owner *owner);
int owner_receive_acks(struct owner *owner, member_id from, struct slice body, struct err *err);
int owner_receive_preload(struct owner *owner, member_id from, struct slice body, struct err *err);
void owner_on_route(struct owner *owner, member_id member);

void owner_tick(struct owner *owner);
/* Carries on whatever had to wait. Returns whether it did anything, which may have made more work. */
bool owner_run(struct owner *owner);
/* Once a turn, after that: ships the new records, and reports. */
void owner_flush(struct owner *owner);

/* Another owner ships the segment, so it has recovered it. */
void owner_on_shipped(struct owner *owner, uint32_t segment);
/* From now on it gives all its segments away. */
void owner_hand_over(struct owner *owner);
/* How many it has in memory, or has released without the ledger showing that yet. */
size_t owner_held(const struct owner *owner);
/* Whether an heir is at work on a segment that it is about to get. */
bool owner_awaits_heir(const struct owner *owner);
/* As in members/presence.h. */
uint64_t owner_settled_index(const struct owner *owner);

/* Whether only a new incarnation helps: records that the replicas lack are in a damaged copy, so they can
 * neither commit nor get into an image, and all later ones wait behind them. */
bool owner_wedged(const struct owner *owner);
bool owner_has_lease(const struct owner *owner);

enum segment_condition {
    SEGMENT_COLD,
    SEGMENT_RECOVERING,
    SEGMENT_DAMAGED, /* No replica has a usable copy. */
    SEGMENT_SHORT,   /* Ready, but a replica is away or behind. */
    SEGMENT_SOUND,
    SEGMENT_CONDITIONS,
};
enum segment_condition owner_condition(const struct owner *owner, uint32_t segment);
/* Whether the segment is served with some or all of its keys on disk alone. */
bool owner_unloaded(const struct owner *owner, uint32_t segment);
/* Adds those of the segments that are served, by database. */
void owner_add_counts(const struct owner *owner, uint64_t *keys, uint64_t *expiring);

struct owner_stats {
    size_t locks, watches, waiters, open_transactions;
    uint64_t uncommitted;
    uint64_t precommits, aborts, checkpoints, recoveries, expired_keys; /* Since the process started. */
    uint64_t failed_checkpoints;
    uint64_t unloads, reloads, key_fetches;
    size_t memory_bytes, unloaded_segments; /* 0 without a limit. */
    struct commit_timings timings;
};
struct owner_stats owner_stats(const struct owner *owner);

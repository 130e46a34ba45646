/* fetcher.h: fills this node's copies from other nodes', a few segments at a time (rule F8).
 *
 * A fetch starts at the last record on which both logs agree, or with the donor's image if the records are
 * gone there. A damaged copy is emptied, but only once a donor has answered. */
#pragma once

#include "replication/shipper.h"

struct fetcher;

struct fetch_goal {
    uint32_t segment;
    struct replica_set donors; /* Tried in turn. This node may be among them. */
    struct log_id target;      /* A committed record; or {0, 0} for all that the donor wrote as owner. */
    bool image_first;          /* Take the donor's image even though the log is complete. */
    bool urgent;               /* A client waits. */
};

/* The copy now holds `last`, though not yet durably. */
typedef void fetcher_done_fn(void *ctx, uint32_t segment, member_id donor, struct log_id last);

struct fetcher *fetcher_new(const struct replication_context *context, fetcher_done_fn *done, void *ctx);
void fetcher_free(struct fetcher *fetcher);

/* Does nothing while the segment is being fetched, or for a moment after every donor has failed: callers ask
 * again for as long as they lack something. */
void fetcher_want(struct fetcher *fetcher, const struct fetch_goal *goal);
void fetcher_cancel(struct fetcher *fetcher, uint32_t segment);
bool fetcher_busy(const struct fetcher *fetcher, uint32_t segment);
/* How many times in a row every donor was there, and had nothing to give. */
uint32_t fetcher_refusals(const struct fetcher *fetcher, uint32_t segment);
/* How many times every donor has failed, for any reason, since one last gave something. */
uint32_t fetcher_failures(const struct fetcher *fetcher, uint32_t segment);

int fetcher_receive(struct fetcher *fetcher, member_id from, struct slice body, struct err *err);
void fetcher_on_route(struct fetcher *fetcher, member_id member);
/* Once a turn. */
void fetcher_run(struct fetcher *fetcher);

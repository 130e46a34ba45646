/* tally.h: what the numbers of the `bank` and `hot` workloads must be, given the replies so far.
 *
 * B1. A transfer is whole or absent, so the bank's total is exact whatever outcomes are unknown.
 * B2. An acknowledged operation moves both bounds of a key. One whose outcome is unknown moves one bound,
 *     for good: it may take effect at any later time. So with no unknown outcome, every key is exact. */
#pragma once

#include "loadgen/reply.h"
#include "loadgen/request.h"

struct tally_bounds {
    int64_t low, high;
};

struct tally {
    const struct request_parts *parts;
    struct tally_bounds *keys; /* NULL for a workload with no check. */
    struct tally_bounds total;
    int64_t found_total; /* By the first audit that failed, or else by the latest. */
    uint64_t audits, in_doubt;
    bool closed;      /* The final audit was made. */
    struct buf fault; /* Text: the first that an audit found. Empty if there is none. */
};

/* Starts from the values that request_preload() writes. */
void tally_init(struct tally *tally, const struct request_parts *parts);
void tally_free(struct tally *tally);
/* Enters an operation that was acknowledged (`certain`), or that may have taken effect. */
void tally_enter(struct tally *tally, const struct op *op, bool certain);
/* Judges the reply to request_read_all(). Before the `final` one, for which every operation must have been
 * entered, only a bank's total can be judged. */
void tally_audit(struct tally *tally, const struct reply *values, bool final);

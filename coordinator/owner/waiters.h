/* waiters.h: the lines of blocked commands at this owner's keys, and whose turn it is (rules W1 to W4).
 *
 * The lines lie apart from the segments, so they outlast an unloading. They belong to one incarnation. */
#pragma once

#include "coordinator/claim.h"
#include "coordinator/request.h"

struct owner;
struct waiters;

struct waiters *waiters_new(struct owner *owner);
void waiters_free(struct waiters *waiters);
/* Of blocked commands that have a place here. */
size_t waiters_count(const struct waiters *waiters);

/* Runs a STEP_WAIT, whose key is locked: gives the claim its place, if it has none, and appends a
 * claim_answer to `result`. Returns the waiter's number, or 0 if the claim is malformed. */
uint64_t waiters_look(struct waiters *waiters, incarnation_id front, const struct decoded_step *step,
                      struct slice claim, struct buf *result);
/* Whether such a step may be followed by a write, and had better lock its key exclusively at once. */
bool waiters_may_take(const struct waiters *waiters, const struct decoded_step *step, struct slice claim);
void waiters_renew(struct waiters *waiters, incarnation_id front, const struct claim_renewal *renewal);
/* Harmless for one that has no place here. */
void waiters_forget(struct waiters *waiters, incarnation_id front, uint64_t number);
void waiters_forget_front(struct waiters *waiters, incarnation_id front);

/* Others may see a change of the key from now on. */
void waiters_key_changed(struct waiters *waiters, uint64_t hash);
/* The segment has just come to this owner. */
void waiters_segment_gained(struct waiters *waiters, uint32_t segment);
/* Drops the lines of epochs that the ledger has ended. */
void waiters_follow_ledger(struct waiters *waiters);

void waiters_tick(struct waiters *waiters);
/* Sends the wakes that the calls above have made due. */
void waiters_run(struct waiters *waiters);

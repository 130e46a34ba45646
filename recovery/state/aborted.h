/* aborted.h: the transactions that rebuilding a segment leaves out. All zeroes is an empty set. */
#pragma once

#include "base/idmap.h"
#include "partition/segment.h"

struct aborted {
    struct idmap ids;
};

void aborted_add(struct aborted *aborted, struct txn_id id);
/* Adds those that have an abort record among these verified frames. */
void aborted_gather(struct aborted *aborted, struct slice frames);
/* A restore_aborted_fn. */
bool aborted_has(void *aborted, struct txn_id id);
/* Replays the other transactions' records among these verified frames. */
int aborted_replay_others(struct aborted *aborted, struct segment *segment, struct slice frames,
                          struct err *err);
void aborted_free(struct aborted *aborted);

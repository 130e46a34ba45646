/* raft_watch.h: checks Raft's safety properties across the nodes of one store. All zeroes is a new watch. */
#pragma once

#include "base/err.h"
#include "base/idmap.h"
#include "base/ids.h"
#include "base/limits.h"

struct raft;

struct raft_watch {
    struct idmap leaders;                         /* By term. */
    struct idmap entries;                         /* By index and term. */
    struct idmap commits;                         /* The same entries, by index. */
    uint64_t highest_commit, highest_commit_term; /* The term is that of the node first seen to know of it. */
    struct raft_progress {
        uint64_t term, last_index, commit_index;
    } nodes[LIMIT_MEMBERS];
};

/* Compares what has changed in the node with all that was seen so far. It fails unless a
 * term has one leader, logs match, a leader holds every committed entry, and all commit the same entry at an
 * index. */
int raft_watch_look(struct raft_watch *watch, size_t node, const struct raft *raft, struct err *err);
/* The node's whole log is looked at again. */
void raft_watch_restart(struct raft_watch *watch, size_t node);
void raft_watch_free(struct raft_watch *watch);

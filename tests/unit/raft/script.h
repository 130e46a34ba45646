/* script.h: a rig in which only node 1 runs, and the test speaks for the other members.
 *
 * Every call ends with a flush. Records become durable only by script_sync(), and in script_elect(). */
#pragma once

#include "tests/unit/raft/rig.h"

struct script_append {
    member_id from;
    uint64_t term, round, commit, trusted;
    struct raft_point previous;
    const char *terms;                /* One command for each digit, with that term. */
    const struct raft_config *config; /* If set, one more entry, of the sender's term. */
};

struct rig *script_new(struct rig_options options);
void script_sync(struct rig *rig);
void script_pass(struct rig *rig, uint64_t duration_ms);

/* Returns what raft_receive() does. */
int script_try(struct rig *rig, member_id from, struct raft_message message, struct err *err);
void script_tell(struct rig *rig, member_id from, struct raft_message message);
/* These appends want a reply. */
int script_try_append(struct rig *rig, struct script_append append, struct err *err);
void script_append(struct rig *rig, struct script_append append);
/* Node 1 is in the snapshot's configuration, with voters 2 and 3. */
int script_try_snapshot(struct rig *rig, uint64_t term, struct raft_point last, struct slice state,
                        struct err *err);
void script_canvass(struct rig *rig, member_id from, uint64_t term, enum raft_ballot ballot,
                    struct raft_point last);
/* Answers the latest append to `from`, which stays on the network. */
void script_progress(struct rig *rig, member_id from, struct raft_progress progress);
void script_acknowledge(struct rig *rig, member_id from, uint64_t match);

/* How many such messages from node 1 are on the network. */
size_t script_count(const struct rig *rig, member_id to, enum raft_message_kind kind);
/* The latest of them, which must exist, and not be a snapshot. Borrowed until the network is emptied. */
struct raft_message script_last(const struct rig *rig, member_id to, enum raft_message_kind kind);

/* Empties the network, and lets time pass until node 1 asks for pre-votes. */
void script_await_canvass(struct rig *rig);
/* Grants the latest request to `from`. */
void script_grant(struct rig *rig, member_id from);
/* Node 1 wins the next term. Its first entry is durable, and nobody has acknowledged it. */
void script_elect(struct rig *rig);

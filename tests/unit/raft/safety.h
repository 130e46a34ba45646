/* safety.h: checks Raft's safety properties against all that a rig's nodes have done so far. */
#pragma once

#include "tests/unit/raft/rig.h"

struct safety *safety_new(void);
void safety_free(struct safety *safety);
/* The state machine of the tests: the state after a command. It starts at 0. */
uint64_t safety_next_state(uint64_t state, uint64_t index, struct slice command);

/* As it leaves the node. */
void safety_check_message(struct rig_node *node, member_id to, const struct raft_message *message);
/* Also before a snapshot, which may take newly committed entries out of sight. */
void safety_note_commits(struct rig_node *node);
/* After any call into this node. */
void safety_check(struct rig_node *node);

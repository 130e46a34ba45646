/* config.h: who is a member, and who votes. */
#pragma once

#include "base/pack.h"
#include "replication/raft.h"

/* The member's place in `members`, or `count` if it has none. */
size_t raft_config_find(const struct raft_config *config, member_id id);
bool raft_config_votes(const struct raft_config *config, member_id id);
size_t raft_config_voters(const struct raft_config *config);

void raft_config_pack(struct buf *out, const struct raft_config *config);
/* Fails `in` unless the members are distinct, none is 0, and at least one votes. */
void raft_config_unpack(struct unpacker *in, struct raft_config *config);

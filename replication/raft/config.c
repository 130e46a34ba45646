/* config.c: who is a member, and who votes. */
#include "replication/raft/config.h"

size_t raft_config_find(const struct raft_config *config, member_id id) {
    size_t place = 0;
    while (place < config->count && config->members[place].id != id) place++;
    return place;
}

bool raft_config_votes(const struct raft_config *config, member_id id) {
    size_t place = raft_config_find(config, id);
    return place < config->count && config->members[place].voter;
}

size_t raft_config_voters(const struct raft_config *config) {
    size_t voters = 0;
    for (size_t i = 0; i < config->count; i++) voters += config->members[i].voter;
    return voters;
}

void raft_config_pack(struct buf *out, const struct raft_config *config) {
    pack_uint(out, config->count);
    for (size_t i = 0; i < config->count; i++) {
        pack_uint(out, config->members[i].id);
        pack_uint(out, config->members[i].voter);
    }
}

void raft_config_unpack(struct unpacker *in, struct raft_config *config) {
    size_t count = unpack_below(in, LIMIT_MEMBERS + 1);
    for (config->count = 0; config->count < count; config->count++) {
        member_id id = unpack_uint(in);
        if (id == 0 || raft_config_find(config, id) < config->count) unpack_fail(in);
        config->members[config->count] = (struct raft_member){id, unpack_bool(in)};
    }
    if (raft_config_voters(config) == 0) unpack_fail(in);
}

#include "node/genesis.h"

#include "base/pack.h"
#include "replication/raft.h"

#define GENESIS_VERSION 1
#define VOTERS_MAX 5

uint64_t genesis_draw_id(struct io *io) {
    uint64_t id = 0;
    while (id == 0) io->random(io, &id, sizeof id);
    return id;
}

void genesis_encode(const struct genesis *genesis, struct buf *out) {
    pack_uint(out, GENESIS_VERSION);
    pack_uint(out, genesis->store);
    pack_uint(out, genesis->segment_count);
    pack_uint(out, genesis->founder_count);
    for (size_t i = 0; i < genesis->founder_count; i++) {
        pack_uint(out, genesis->founders[i].id);
        pack_bytes(out, slice_of(genesis->founders[i].name));
    }
}

int genesis_decode(struct slice bytes, struct genesis *genesis, struct err *err) {
    struct unpacker in = unpacker_of(bytes);
    if (unpack_uint(&in) > GENESIS_VERSION) {
        return err_set(err, ERR_VERSION, "the store was founded by a later release");
    }
    genesis->store = unpack_uint(&in);
    genesis->segment_count = unpack_below(&in, LIMIT_SEGMENTS + 1);
    genesis->founder_count = unpack_below(&in, LIMIT_MEMBERS + 1);
    for (size_t i = 0; i < genesis->founder_count; i++) {
        genesis->founders[i] = (struct founder){.id = unpack_uint(&in)};
        unpack_text(&in, genesis->founders[i].name, sizeof genesis->founders[i].name);
    }
    if (!unpack_done(&in) || genesis->store == 0 || genesis->segment_count == 0 ||
        genesis->founder_count == 0) {
        return err_set(err, ERR_CORRUPT, "malformed founding record");
    }
    return 0;
}

void genesis_first_record(const struct genesis *genesis, member_id member, struct buf *out) {
    size_t count = genesis->founder_count;
    size_t voters = min_u64(count % 2 == 1 ? count : count - 1, VOTERS_MAX);
    struct raft_config config = {.count = count};
    bool founder = false;
    for (size_t i = 0; i < count; i++) {
        config.members[i] = (struct raft_member){genesis->founders[i].id, i < voters};
        founder |= genesis->founders[i].id == member;
    }
    if (!founder) return;
    struct buf snapshot = {0};
    ledger_save_founding(genesis->founders, count, genesis->segment_count, &snapshot);
    raft_encode_founding(out, &config, buf_slice(&snapshot));
    buf_free(&snapshot);
}

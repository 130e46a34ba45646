/* wire.c: the encoding of messages, and of the parts that stored records share with them. */
#include "replication/raft/wire.h"

#include <inttypes.h>

#define COUNTER_LIMIT (UINT64_C(1) << 62)

int raft_version_unpack(struct unpacker *in, struct err *err) {
    uint64_t version = unpack_uint(in);
    if (version > RAFT_FORMAT_VERSION)
        return err_set(err, ERR_VERSION, "Raft format %" PRIu64 " is newer than this program's, %d", version,
                       RAFT_FORMAT_VERSION);
    if (version == 0) unpack_fail(in);
    return 0;
}

uint64_t raft_counter_unpack(struct unpacker *in) {
    uint64_t counter = unpack_uint(in);
    if (counter < COUNTER_LIMIT) return counter;
    unpack_fail(in);
    return 0;
}

void raft_point_pack(struct buf *out, struct raft_point point) {
    pack_uint(out, point.index);
    pack_uint(out, point.term);
}

struct raft_point raft_point_unpack(struct unpacker *in) {
    uint64_t index = raft_counter_unpack(in);
    return (struct raft_point){index, raft_counter_unpack(in)};
}

void raft_snapshot_pack(struct buf *out, const struct raft_snapshot *snapshot) {
    raft_point_pack(out, snapshot->last);
    raft_config_pack(out, &snapshot->config);
    pack_bytes(out, snapshot->state);
}

void raft_snapshot_unpack(struct unpacker *in, struct raft_snapshot *snapshot) {
    snapshot->last = raft_point_unpack(in);
    if (snapshot->last.index == 0 || snapshot->last.term == 0) unpack_fail(in);
    raft_config_unpack(in, &snapshot->config);
    snapshot->state = unpack_bytes(in);
}

void raft_entry_pack(struct buf *out, uint64_t term, enum raft_entry_kind kind, struct slice data) {
    pack_uint(out, term);
    pack_uint(out, kind);
    pack_bytes(out, data);
}

struct raft_entry_view raft_entry_unpack(struct unpacker *in) {
    struct raft_entry_view entry = {.term = raft_counter_unpack(in)};
    entry.kind = unpack_below(in, RAFT_ENTRY_CONFIG + 1);
    entry.data = unpack_bytes(in);
    return entry;
}

static bool is_config(struct slice bytes) {
    struct unpacker in = unpacker_of(bytes);
    struct raft_config config;
    raft_config_unpack(&in, &config);
    return unpack_done(&in);
}

struct slice raft_entries_unpack(struct unpacker *in, uint64_t lowest_term, uint64_t highest_term) {
    struct slice entries = in->rest;
    while (unpack_more(in)) {
        struct raft_entry_view entry = raft_entry_unpack(in);
        if (entry.term < lowest_term || entry.term > highest_term) unpack_fail(in);
        if (entry.kind == RAFT_ENTRY_CONFIG && !is_config(entry.data)) unpack_fail(in);
        lowest_term = entry.term;
    }
    return entries;
}

void raft_message_pack(struct buf *out, const struct raft_message *message) {
    pack_uint(out, RAFT_FORMAT_VERSION);
    pack_uint(out, message->kind);
    pack_uint(out, message->term);
    switch (message->kind) {
    case RAFT_APPEND:
        pack_uint(out, message->round);
        pack_uint(out, message->append.trusted);
        pack_uint(out, message->append.wants_reply);
        pack_uint(out, message->append.commit);
        raft_point_pack(out, message->append.previous);
        buf_add_slice(out, message->append.entries);
        break;
    case RAFT_SNAPSHOT:
        pack_uint(out, message->round);
        raft_snapshot_pack(out, message->snapshot);
        break;
    case RAFT_PROGRESS:
        pack_uint(out, message->round);
        pack_uint(out, message->progress.doubt);
        pack_uint(out, message->progress.match);
        pack_uint(out, message->progress.rejected);
        raft_point_pack(out, message->progress.hint);
        break;
    case RAFT_CANVASS:
        pack_uint(out, message->canvass.ballot);
        pack_uint(out, message->canvass.ballot_id);
        raft_point_pack(out, message->canvass.last);
        break;
    case RAFT_VOTE:
        pack_uint(out, message->vote.ballot_id);
        pack_uint(out, message->vote.granted);
        pack_uint(out, message->vote.doubtful);
        break;
    default:
        break;
    }
}

static void unpack_append(struct unpacker *in, uint64_t term, struct raft_append *append) {
    append->trusted = unpack_uint(in);
    append->wants_reply = unpack_bool(in);
    append->commit = raft_counter_unpack(in);
    append->previous = raft_point_unpack(in);
    /* Every log starts with the founding snapshot, so there always is a previous entry. */
    if (append->previous.index == 0 || append->previous.term == 0 || append->previous.term > term)
        unpack_fail(in);
    append->entries = raft_entries_unpack(in, append->previous.term, term);
}

static void unpack_body(struct unpacker *in, struct raft_message *message, struct raft_snapshot *snapshot) {
    switch (message->kind) {
    case RAFT_APPEND:
        message->round = unpack_uint(in);
        unpack_append(in, message->term, &message->append);
        break;
    case RAFT_SNAPSHOT:
        message->round = unpack_uint(in);
        raft_snapshot_unpack(in, snapshot);
        if (snapshot->last.term > message->term) unpack_fail(in);
        message->snapshot = snapshot;
        break;
    case RAFT_PROGRESS:
        message->round = unpack_uint(in);
        message->progress.doubt = unpack_uint(in);
        message->progress.match = raft_counter_unpack(in);
        message->progress.rejected = unpack_bool(in);
        message->progress.hint = raft_point_unpack(in);
        break;
    case RAFT_CANVASS:
        message->canvass.ballot = unpack_below(in, RAFT_BALLOTS);
        message->canvass.ballot_id = unpack_uint(in);
        message->canvass.last = raft_point_unpack(in);
        if (message->canvass.last.term > message->term) unpack_fail(in);
        break;
    case RAFT_VOTE:
        message->vote.ballot_id = unpack_uint(in);
        message->vote.granted = unpack_bool(in);
        message->vote.doubtful = unpack_bool(in);
        break;
    default:
        break;
    }
}

int raft_message_unpack(struct slice bytes, struct raft_message *message, struct raft_snapshot *snapshot,
                        struct err *err) {
    struct unpacker in = unpacker_of(bytes);
    if (raft_version_unpack(&in, err) != 0) return -1;
    *message = (struct raft_message){.kind = unpack_below(&in, RAFT_MESSAGE_KINDS)};
    message->term = raft_counter_unpack(&in);
    unpack_body(&in, message, snapshot);
    if (!unpack_done(&in)) return err_set(err, ERR_CORRUPT, "malformed Raft message of %zu bytes", bytes.len);
    return 0;
}

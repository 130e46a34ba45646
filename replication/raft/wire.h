/* wire.h: the encoding of messages, and of the parts that stored records share with them.
 *
 * Everything is a plain sequence of MessagePack values.
 *
 *   entry      term, kind, bytes (in a configuration entry these hold a config)
 *   config     count, then for each member: id, voter
 *   snapshot   index, term, config, bytes
 *   message    format version, kind, the sender's term, then by kind:
 *     APPEND     round, trusted, wants_reply, commit, previous index, previous term, entries to the end
 *     SNAPSHOT   round, snapshot
 *     PROGRESS   round, doubt, match, rejected, hint index, hint term
 *     CANVASS    ballot, ballot id, last index, last term
 *     VOTE       ballot id, granted, doubtful
 *     TAKE_OVER  nothing */
#pragma once

#include "replication/raft/config.h"

#define RAFT_FORMAT_VERSION 1

/* Names an entry. */
struct raft_point {
    uint64_t index, term;
};

struct raft_snapshot {
    struct raft_point last;
    struct raft_config config;
    struct slice state;
};

enum raft_message_kind {
    RAFT_APPEND,
    RAFT_SNAPSHOT,
    RAFT_PROGRESS, /* Answers both. */
    RAFT_CANVASS,
    RAFT_VOTE,
    RAFT_TAKE_OVER,
    RAFT_MESSAGE_KINDS,
};

enum raft_ballot {
    RAFT_BALLOT_PRE_VOTE,
    RAFT_BALLOT_ELECTION,
    RAFT_BALLOT_TRANSFER, /* The leader asked for it, so loyalty to that leader is no reason to refuse. */
    RAFT_BALLOTS,
};

struct raft_append {
    uint64_t trusted; /* The follower's doubt with this id is over; or 0. */
    bool wants_reply; /* At once, without waiting for the disk. */
    uint64_t commit;
    struct raft_point previous;
    struct slice entries;
};

struct raft_progress {
    uint64_t doubt; /* The id of the follower's doubt, or 0. */
    uint64_t match; /* Its log is durable, and equal to the leader's, up to here. */
    bool rejected;
    struct raft_point hint; /* If rejected: the follower's last entry that may be the leader's too. */
};

struct raft_canvass {
    enum raft_ballot ballot;
    uint64_t ballot_id;
    struct raft_point last;
};

struct raft_vote {
    uint64_t ballot_id;
    bool granted, doubtful;
};

struct raft_message {
    enum raft_message_kind kind;
    uint64_t term;
    /* A leader's counter. A follower repeats the highest that it has seen, which dates its answer. */
    uint64_t round;
    union {
        struct raft_append append;
        const struct raft_snapshot *snapshot;
        struct raft_progress progress;
        struct raft_canvass canvass;
        struct raft_vote vote;
    };
};

void raft_message_pack(struct buf *out, const struct raft_message *message);
/* Checks all that can be checked without a log. The result borrows from `bytes` and `*snapshot`. */
int raft_message_unpack(struct slice bytes, struct raft_message *message, struct raft_snapshot *snapshot,
                        struct err *err);

/* ERR_VERSION if a later release wrote what follows. */
int raft_version_unpack(struct unpacker *in, struct err *err);
/* An index or a term: small enough that counting on from it never overflows. */
uint64_t raft_counter_unpack(struct unpacker *in);

void raft_point_pack(struct buf *out, struct raft_point point);
struct raft_point raft_point_unpack(struct unpacker *in);

void raft_snapshot_pack(struct buf *out, const struct raft_snapshot *snapshot);
void raft_snapshot_unpack(struct unpacker *in, struct raft_snapshot *snapshot);

void raft_entry_pack(struct buf *out, uint64_t term, enum raft_entry_kind kind, struct slice data);
/* The encoding holds no index, so that field is 0. */
struct raft_entry_view raft_entry_unpack(struct unpacker *in);
/* Takes the rest of `in`. Fails it unless these are whole entries whose terms rise within the bounds. */
struct slice raft_entries_unpack(struct unpacker *in, uint64_t lowest_term, uint64_t highest_term);

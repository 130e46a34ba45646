/* raft.h: agreement on one log, as in Ongaro's dissertation. A pure state machine: no I/O, no clock.
 *
 * Messages may be lost, repeated or reordered. Callbacks never call back into it, except for the getters. */
#pragma once

#include "base/buf.h"
#include "base/err.h"
#include "base/ids.h"
#include "base/limits.h"

struct raft;

struct raft_config {
    size_t count;
    struct raft_member {
        member_id id;
        bool voter; /* Otherwise a standby: it gets the log, and has no say. */
    } members[LIMIT_MEMBERS];
};

struct raft_options {
    member_id self;
    uint64_t seed; /* For election timeouts. */
    uint32_t heartbeat_ms;
    uint32_t election_ms; /* Timeouts are drawn from this to 1.6 times this; more if elections fail. */
    /* A snapshot is taken after so many entries, or sooner if they are large. About so many stay behind it.
     */
    uint32_t snapshot_entries;
};

struct raft_events {
    void (*send)(void *ctx, member_id to, struct slice message);
    /* Appends a record to stable storage. Returns a ticket for raft_durable(). Tickets never fall, records
     * may share one, and a crash keeps a prefix of the records. Unless it is `pressing`, no commit waits for
     * the record, so its flush may be put off for a tick. */
    uint64_t (*persist)(void *ctx, struct slice record, bool pressing);
    /* A committed entry of raft_propose(), in order; only from raft_flush(). After a restart it starts again
     * behind the snapshot. */
    void (*apply)(void *ctx, uint64_t index, struct slice entry);
    /* The state after all that was applied. */
    void (*save_snapshot)(void *ctx, struct buf *out);
    /* Replaces the state: in raft_start(), or when the leader sent one. False: malformed, nothing changed. */
    bool (*load_snapshot)(void *ctx, uint64_t index, struct slice snapshot);
};

/* The first record of every founder: a snapshot at index 1. A later member starts with no record. */
void raft_encode_founding(struct buf *out, const struct raft_config *config, struct slice snapshot);

struct raft *raft_new(const struct raft_options *options, const struct raft_events *events, void *ctx);
void raft_free(struct raft *raft);
/* Before raft_start(): each stored record, oldest first. */
int raft_restore(struct raft *raft, struct slice record, struct err *err);
/* After the last raft_restore(), if records that were acknowledged may be missing (rule J3). Until a leader
 * has caught it up, the node then votes and stands only while raft_input.all_voters_present. It persists
 * this, so it lasts through restarts. */
void raft_doubt_log(struct raft *raft);
int raft_start(struct raft *raft, uint64_t now_ms, struct err *err);
/* Emits records that stand for all those persisted so far. Also before raft_start(). */
void raft_dump(const struct raft *raft, void (*emit)(void *sink, struct slice record), void *sink);

struct raft_input {
    uint64_t now_ms;
    bool all_voters_present;
    bool disk_stalled; /* A leader then gives way, unless it is the only voter; nobody stands. */
};
/* Every 10 ms or so. After a long gap it first gives the others time to be heard. */
void raft_tick(struct raft *raft, const struct raft_input *input);
/* ERR_CORRUPT: malformed, and ignored. */
int raft_receive(struct raft *raft, member_id from, struct slice message, uint64_t now_ms, struct err *err);
/* The link to a member is new: what was sent may be lost, so send again without waiting for a timeout. */
void raft_reconnected(struct raft *raft, member_id member);
/* Every record with a ticket up to this one is durable. */
void raft_durable(struct raft *raft, uint64_t ticket);
/* Applies what is committed and sends what is due, at most one message of each kind to a member. It is cheap
 * when there is nothing to do, and may be called several times a turn. */
void raft_flush(struct raft *raft);

/* Copies the entry. False: this is not the leader, it is handing over, or too much is uncommitted. */
bool raft_propose(struct raft *raft, struct slice entry);

enum raft_change {
    RAFT_ADD_STANDBY,
    RAFT_PROMOTE,
    RAFT_REMOVE,
    RAFT_DEMOTE,
};
/* False, to be tried again later: not the leader, nothing committed in this term, another change under way,
 * or a standby that has not caught up. */
bool raft_change_member(struct raft *raft, enum raft_change change, member_id member);
bool raft_transfer_leadership(struct raft *raft, member_id to);

struct raft_status {
    member_id leader;  /* 0 if unknown. */
    member_id partner; /* Another member that flushes each entry at once, or 0. */
    uint64_t term;
    uint64_t last_index, commit_index, applied_index;
    bool leading; /* This is the leader, and it has applied an entry of its own term. */
    bool doubtful;
    bool changing;  /* The latest configuration is not known to be committed. */
    bool tentative; /* It leads as the sole voter, but shows nobody until its term is durable. */
};
struct raft_status raft_status(const struct raft *raft);
/* The latest configuration, committed or not. Borrowed until the next call that is no getter. */
const struct raft_config *raft_config(const struct raft *raft);

enum raft_entry_kind {
    RAFT_ENTRY_COMMAND,
    RAFT_ENTRY_NOOP,
    RAFT_ENTRY_CONFIG,
};
struct raft_entry_view {
    uint64_t index, term;
    enum raft_entry_kind kind;
    struct slice data;
};
/* For inspection and checks, also before raft_start(). Borrowed until the log changes. False if the log does
 * not hold that index; raft_first_index() may lie before the snapshot's. */
bool raft_entry(const struct raft *raft, uint64_t index, struct raft_entry_view *entry);
uint64_t raft_first_index(const struct raft *raft);
/* The latest snapshot; index 0 if there is none. */
struct raft_entry_view raft_snapshot(const struct raft *raft);

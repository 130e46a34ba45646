/* state.h: the state that the files of this folder share, and the calls between them.
 *
 * G1. log.base <= snapshot <= applied <= commit <= the last index. Committed entries are never truncated.
 * G2. Every change of the term, the vote or the log goes to `persist` at once. So a crash leaves a state that
 *     the node once had.
 * G3. A vote, a request for real votes, an acknowledgement and all that a leader sends wait until the term
 *     and the vote are durable. An acknowledgement covers only durable entries, matched in this term.
 * G4. `config` is the last configuration in the log, or else the snapshot's. A leader appends one only when
 *     the previous one, and an entry of its own term, are committed.
 * G5. A quorum is a majority of the voters, counting only those free of doubt; or else every voter. doubt.c
 *     explains why.
 * G6. Only as many voters as a commit needs are sent entries before it. The *spares* get them afterwards,
 * with the news of the commit, and flush them at leisure. When a commit takes a whole tick, none is a spare.
 */
#pragma once

#include "replication/raft/log.h"

enum raft_role {
    RAFT_FOLLOWER,
    RAFT_PRE_CANDIDATE,
    RAFT_CANDIDATE,
    RAFT_LEADER,
};

/* What a follower knows of this term's leader. */
struct raft_following {
    uint64_t heard_ms;
    uint64_t round;             /* The highest seen. */
    uint64_t matched;           /* The logs are equal up to here. */
    uint64_t acknowledged;      /* What the leader was last told. */
    struct raft_point rejected; /* The lowest previous entry that this round found missing; or index 0. */
    bool reply_due;
};

/* A pre-vote or an election. Its sets have a bit for each place in `config`, which is fixed meanwhile. */
struct raft_campaign {
    enum raft_ballot ballot;
    uint64_t id;
    uint64_t started_ms, resend_ms;
    uint64_t unsent, granted, doubtful;
    bool announced; /* Requests have left. */
};

/* What a leader knows of another member. */
struct raft_peer {
    member_id id;
    bool voter;
    bool spare;            /* G6 */
    uint64_t match;        /* Acknowledged. */
    uint64_t window_start; /* The entries after this, up to `sent`, are in flight. At least `match`. */
    uint64_t sent;
    uint64_t commit_sent;
    uint64_t heard_ms, heard_round; /* Both 0 until it answers. */
    uint64_t first_round;           /* Answers from before this round may describe a log since lost. */
    uint64_t rewind_round;          /* Rejections from before this round have been dealt with. */
    uint64_t snapshot_after_ms;     /* Until then the last snapshot may still be on its way. */
    uint64_t doubt, doubt_index;    /* The id of its doubt, or 0; what it must hold before that ends. */
    bool trusted;                   /* It is being told that its doubt is over. */
    bool heartbeat_due, snapshot_due;
};

struct raft_office {
    uint64_t first_index; /* Of the entry that opened the term. */
    uint64_t round;
    uint64_t heartbeat_ms;             /* When the next is due. */
    uint64_t recent_commit, recent_ms; /* The commit index of at most an election timeout ago, and when. */
    uint64_t last_at_tick;             /* The last index, at the previous tick. */
    member_id successor;               /* During a transfer. */
    uint64_t transfer_ends_ms;
    bool take_over_due;
    size_t peer_count;
    struct raft_peer peers[LIMIT_MEMBERS];
};

struct raft {
    struct raft_options options;
    struct raft_events events;
    void *ctx;

    uint64_t term;
    member_id voted_for;
    uint64_t doubt; /* 0, or an id that differs in every run. */
    struct raft_log log;
    struct raft_snapshot snapshot; /* Its state lies in `snapshot_state`. */
    struct buf snapshot_state;
    bool snapshot_unsaved;
    uint64_t term_ticket, durable_ticket;

    struct raft_config config;
    uint64_t config_index;
    uint64_t commit, applied;

    enum raft_role role;
    member_id leader;
    struct raft_following following;
    struct raft_campaign campaign;
    struct raft_office office;
    uint64_t owed_ballot_id;  /* Not 0: the vote for `voted_for` waits for the disk. */
    uint64_t fruitless_terms; /* Entered since a leader was last known. */
    bool deferred;            /* The deadline was put off for another node's pre-vote. */

    uint64_t now_ms, tick_ms;
    uint64_t deadline_ms; /* When to stand; for a leader, when to check its quorum. */
    bool resumed;         /* The last tick ended a long gap. */
    bool all_voters_present, disk_stalled;
    uint64_t draws;     /* How many random numbers were drawn. */
    struct buf scratch; /* The message or record being encoded. */
};

static inline bool raft_term_is_durable(const struct raft *raft) {
    return raft->term_ticket <= raft->durable_ticket;
}

/* Counts voters towards a quorum (G5). */
struct raft_tally {
    size_t voters, present, sure;
};

static inline void raft_tally_add(struct raft_tally *tally, bool present, bool doubtful) {
    tally->voters++;
    tally->present += present;
    tally->sure += present && !doubtful;
}

static inline bool raft_tally_is_unanimous(struct raft_tally tally) {
    return tally.present == tally.voters;
}

static inline bool raft_tally_is_quorum(struct raft_tally tally) {
    return tally.sure > tally.voters / 2 || raft_tally_is_unanimous(tally);
}

/* raft.c */
/* Never 0. */
uint64_t raft_random(struct raft *raft);
/* Fills in the term. */
void raft_send(struct raft *raft, member_id to, struct raft_message *message);
/* Becomes a follower that knows no leader, in the same term and with the same vote. */
void raft_step_down(struct raft *raft);
void raft_enter_term(struct raft *raft, uint64_t term, member_id voted_for);

/* records.c */
void raft_persist_term(struct raft *raft);
void raft_persist_doubt(struct raft *raft);
void raft_persist_snapshot(struct raft *raft);
/* The entries after `after`, in place of any stored there before. */
void raft_persist_entries(struct raft *raft, uint64_t after);

/* history.c: these change memory only, except for raft_append_own(). */
/* Returns the index of the entry, or of the snapshot, that holds the configuration in force at `index`. */
uint64_t raft_config_at(const struct raft *raft, uint64_t index, struct raft_config *config);
/* Replaces all that follows `after` by these checked entries. */
void raft_replace_entries(struct raft *raft, uint64_t after, struct slice entries);
/* A leader's new entry. */
void raft_append_own(struct raft *raft, enum raft_entry_kind kind, struct slice data);
/* Copies it. The log is kept only if it holds the snapshot's last entry. */
void raft_adopt_snapshot(struct raft *raft, const struct raft_snapshot *snapshot);
void raft_apply_committed(struct raft *raft);

/* election.c */
bool raft_is_sole_voter(const struct raft *raft);
void raft_election_reset_timer(struct raft *raft);
void raft_election_start(struct raft *raft);
void raft_election_tick(struct raft *raft);
void raft_election_flush(struct raft *raft);
void raft_election_on_canvass(struct raft *raft, member_id from, const struct raft_message *message);
void raft_election_on_vote(struct raft *raft, member_id from, const struct raft_message *message);
void raft_election_on_take_over(struct raft *raft);

/* follower.c */
/* An APPEND or a SNAPSHOT of the current term. */
int raft_follower_receive(struct raft *raft, member_id from, const struct raft_message *message,
                          struct err *err);
void raft_follower_flush(struct raft *raft);

/* leader.c */
void raft_leader_take_office(struct raft *raft);
void raft_leader_tick(struct raft *raft);
void raft_leader_commit(struct raft *raft);
void raft_leader_flush(struct raft *raft);
/* NULL if this is not the leader, or that is no other member. */
struct raft_peer *raft_leader_peer(struct raft *raft, member_id id);
void raft_leader_heartbeat(struct raft *raft);
/* The leader itself, if it votes. */
struct raft_tally raft_leader_own_tally(const struct raft *raft);

/* pipeline.c */
struct raft_peer raft_peer_new(struct raft *raft, member_id id);
bool raft_peer_is_live(const struct raft *raft, const struct raft_peer *peer);
int raft_peer_on_progress(struct raft *raft, struct raft_peer *peer, const struct raft_message *message,
                          struct err *err);
void raft_peer_reconnected(struct raft *raft, struct raft_peer *peer);
void raft_peer_flush(struct raft *raft, struct raft_peer *peer);

/* doubt.c */
void raft_doubt_end(struct raft *raft);
/* A leader hears of a doubt that it did not know. */
void raft_doubt_begin_for(struct raft *raft, struct raft_peer *peer, uint64_t doubt);
/* A leader ends the doubts that it safely can. */
void raft_doubt_review(struct raft *raft);

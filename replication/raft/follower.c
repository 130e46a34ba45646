/* follower.c: takes the leader's entries and snapshots, and reports progress. */
#include "replication/raft/state.h"

#include <inttypes.h>

static void follow(struct raft *raft, member_id leader, uint64_t round) {
    struct raft_following *following = &raft->following;
    raft->role = RAFT_FOLLOWER;
    raft->leader = leader;
    raft->fruitless_terms = 0;
    following->heard_ms = raft->now_ms;
    raft_election_reset_timer(raft);
    if (round > following->round) {
        following->round = round;
        following->rejected.index = 0;
    }
}

static void note_match(struct raft *raft, uint64_t index) {
    struct raft_following *following = &raft->following;
    following->matched = max_u64(following->matched, index);
    if (following->rejected.index <= following->matched) following->rejected.index = 0;
}

/* The lowest rejection of a round gives a hint that surely moves the leader back. Later appends of the same
 * round fail only because that one did, and need no answer. */
static void reject(struct raft *raft, const struct raft_message *message) {
    struct raft_following *following = &raft->following;
    if (message->round < following->round) return;
    if (following->rejected.index != 0 && following->rejected.index <= message->append.previous.index) return;
    following->rejected = message->append.previous;
    following->reply_due = true;
}

/* What lies before the base is committed, so every leader has the same. */
static bool agrees(const struct raft *raft, struct raft_point point) {
    return point.index < raft->log.base.index || raft_log_holds(&raft->log, point);
}

static int contradiction(uint64_t index, struct err *err) {
    return err_set(err, ERR_CORRUPT,
                   "the leader contradicts entry %" PRIu64 " of the global log, which is settled", index);
}

/* Takes the entries that the log already holds off `*entries`. Returns the index before the rest. */
static uint64_t skip_held(const struct raft *raft, uint64_t after, struct slice *entries) {
    for (struct unpacker in = unpacker_of(*entries); unpack_more(&in); after++) {
        if (!agrees(raft, (struct raft_point){after + 1, raft_entry_unpack(&in).term})) break;
        *entries = in.rest;
    }
    return after;
}

static int receive_append(struct raft *raft, const struct raft_message *message, struct err *err) {
    const struct raft_append *append = &message->append;
    if (append->wants_reply) raft->following.reply_due = true;
    if (!agrees(raft, append->previous)) {
        if (append->previous.index <= raft->commit) return contradiction(append->previous.index, err);
        reject(raft, message);
        return 0;
    }
    struct slice fresh = append->entries;
    uint64_t after = skip_held(raft, append->previous.index, &fresh);
    if (fresh.len > 0) {
        if (after < max_u64(raft->commit, raft->following.matched)) return contradiction(after + 1, err);
        raft_replace_entries(raft, after, fresh);
    }
    note_match(raft, fresh.len > 0 ? raft_log_last(&raft->log) : after);
    raft->commit = max_u64(raft->commit, min_u64(append->commit, raft->following.matched));
    if (fresh.len > 0) raft_persist_entries(raft, after);
    if (append->trusted == raft->doubt) raft_doubt_end(raft);
    return 0;
}

static int receive_snapshot(struct raft *raft, const struct raft_snapshot *snapshot, struct err *err) {
    uint64_t index = snapshot->last.index;
    if (!agrees(raft, snapshot->last)) {
        if (index <= max_u64(raft->commit, raft->following.matched)) return contradiction(index, err);
        if (!raft->events.load_snapshot(raft->ctx, index, snapshot->state))
            return err_set(err, ERR_CORRUPT, "the leader's snapshot at index %" PRIu64 " is malformed",
                           index);
        raft_adopt_snapshot(raft, snapshot);
        raft->applied = index;
        raft_persist_snapshot(raft);
    }
    raft->commit = max_u64(raft->commit, index);
    note_match(raft, index);
    return 0;
}

int raft_follower_receive(struct raft *raft, member_id from, const struct raft_message *message,
                          struct err *err) {
    follow(raft, from, message->round);
    if (message->kind == RAFT_SNAPSHOT) return receive_snapshot(raft, message->snapshot, err);
    return receive_append(raft, message, err);
}

void raft_follower_flush(struct raft *raft) {
    struct raft_following *following = &raft->following;
    if (raft->leader == 0) return;
    uint64_t match = raft_term_is_durable(raft) ? min_u64(following->matched, raft->log.durable) : 0; /* G3 */
    if (!following->reply_due && match <= following->acknowledged) return;

    struct raft_message reply = {
        .kind = RAFT_PROGRESS, .round = following->round, .progress = {.doubt = raft->doubt, .match = match}};
    if (following->rejected.index != 0) {
        struct raft_point bound = {following->rejected.index - 1, following->rejected.term};
        reply.progress.rejected = true;
        reply.progress.hint = raft_log_point(&raft->log, raft_log_last_within(&raft->log, bound));
    }
    raft_send(raft, raft->leader, &reply);
    following->acknowledged = match;
    following->reply_due = false;
}

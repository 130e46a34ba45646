/* raft.c: the entry points, which pass each input to the role that it concerns. */
#include "replication/raft/state.h"

#include <inttypes.h>
#include <xxhash.h>

struct raft *raft_new(const struct raft_options *options, const struct raft_events *events, void *ctx) {
    struct raft *raft = NEW(struct raft);
    raft->options = *options;
    if (events != NULL) raft->events = *events;
    raft->ctx = ctx;
    return raft;
}

void raft_free(struct raft *raft) {
    if (raft == NULL) return;
    raft_log_free(&raft->log);
    buf_free(&raft->snapshot_state);
    buf_free(&raft->scratch);
    free(raft);
}

uint64_t raft_random(struct raft *raft) {
    uint64_t input[] = {raft->draws++, raft->options.self, raft->now_ms};
    return max_u64(XXH3_64bits_withSeed(input, sizeof(input), raft->options.seed), 1);
}

void raft_send(struct raft *raft, member_id to, struct raft_message *message) {
    message->term = raft->term;
    raft_message_pack(&raft->scratch, message);
    raft->events.send(raft->ctx, to, buf_slice(&raft->scratch));
    buf_clear(&raft->scratch);
}

void raft_step_down(struct raft *raft) {
    if (raft->role != RAFT_FOLLOWER) raft_election_reset_timer(raft);
    raft->role = RAFT_FOLLOWER;
    raft->leader = 0;
}

void raft_enter_term(struct raft *raft, uint64_t term, member_id voted_for) {
    raft->fruitless_terms++;
    raft_step_down(raft);
    raft->term = term;
    raft->voted_for = voted_for;
    raft->owed_ballot_id = 0;
    raft->following = (struct raft_following){0};
    raft_persist_term(raft);
}

int raft_start(struct raft *raft, uint64_t now_ms, struct err *err) {
    raft->now_ms = raft->tick_ms = now_ms;
    uint64_t index = raft->snapshot.last.index;
    if (index == 0) {
        /* Nothing tells a new member from one whose disk was wiped. */
        raft_doubt_log(raft);
    } else if (!raft->events.load_snapshot(raft->ctx, index, raft->snapshot.state)) {
        return err_set(err, ERR_CORRUPT, "the global log's snapshot at index %" PRIu64 " is malformed",
                       index);
    }
    raft->applied = index;
    if (raft->doubt != 0) raft->doubt = raft_random(raft);
    raft_election_start(raft);
    return 0;
}

void raft_tick(struct raft *raft, const struct raft_input *input) {
    raft->now_ms = max_u64(raft->now_ms, input->now_ms);
    raft->all_voters_present = input->all_voters_present;
    raft->disk_stalled = input->disk_stalled;

    /* After a pause the silence is our own. Only one gap in a row is excused, or a node that is always slow
     * would never notice a failure. */
    uint32_t grace_ms = raft->options.election_ms / 2;
    bool gap = raft->now_ms - raft->tick_ms > grace_ms;
    if (gap && !raft->resumed) raft->deadline_ms = max_u64(raft->deadline_ms, raft->now_ms + grace_ms);
    raft->resumed = gap;
    raft->tick_ms = raft->now_ms;

    if (raft->role == RAFT_LEADER) {
        raft_leader_tick(raft);
    } else {
        raft_election_tick(raft);
    }
}

/* Messages between a leader and a follower. */
static int receive_replication(struct raft *raft, member_id from, const struct raft_message *message,
                               struct err *err) {
    if (message->term > raft->term) raft_enter_term(raft, message->term, 0);
    bool current = message->term == raft->term;
    if (message->kind == RAFT_PROGRESS) {
        struct raft_peer *peer = raft_leader_peer(raft, from);
        return current && peer != NULL ? raft_peer_on_progress(raft, peer, message, err) : 0;
    }
    if (!current) {
        /* Round 0 says nothing but the term, even if the sender has come to lead that term. */
        raft_send(raft, from, &(struct raft_message){.kind = RAFT_PROGRESS});
        return 0;
    }
    if (raft->leader != 0 && raft->leader != from)
        return err_set(err, ERR_CORRUPT, "members %016" PRIx64 " and %016" PRIx64 " both lead term %" PRIu64,
                       raft->leader, from, raft->term);
    if (message->kind != RAFT_TAKE_OVER) return raft_follower_receive(raft, from, message, err);
    raft_election_on_take_over(raft);
    return 0;
}

int raft_receive(struct raft *raft, member_id from, struct slice message, uint64_t now_ms, struct err *err) {
    if (from == 0 || from == raft->options.self)
        return err_set(err, ERR_CORRUPT, "a Raft message that is from no other member");
    struct raft_message decoded;
    struct raft_snapshot snapshot;
    if (raft_message_unpack(message, &decoded, &snapshot, err) != 0) return -1;
    raft->now_ms = max_u64(raft->now_ms, now_ms);
    switch (decoded.kind) {
    case RAFT_CANVASS:
        raft_election_on_canvass(raft, from, &decoded);
        return 0;
    case RAFT_VOTE:
        raft_election_on_vote(raft, from, &decoded);
        return 0;
    default:
        return receive_replication(raft, from, &decoded, err);
    }
}

void raft_reconnected(struct raft *raft, member_id member) {
    struct raft_peer *peer = raft_leader_peer(raft, member);
    if (peer != NULL) raft_peer_reconnected(raft, peer);
    if (member == raft->leader) raft->following.reply_due = true;
    size_t place = raft_config_find(&raft->config, member);
    if (place < raft->config.count) raft->campaign.unsent |= UINT64_C(1) << place;
}

void raft_durable(struct raft *raft, uint64_t ticket) {
    raft->durable_ticket = max_u64(raft->durable_ticket, ticket);
}

void raft_flush(struct raft *raft) {
    raft_log_settle(&raft->log, raft->durable_ticket);
    if (raft->role == RAFT_LEADER) {
        raft_leader_commit(raft);
        raft_leader_flush(raft);
    } else {
        raft_election_flush(raft);
        raft_follower_flush(raft);
    }
    raft_apply_committed(raft);
}

static member_id partner_of(const struct raft *raft) {
    if (raft->role != RAFT_LEADER) return raft->leader;
    for (size_t i = 0; i < raft->office.peer_count; i++)
        if (!raft->office.peers[i].spare) return raft->office.peers[i].id;
    return 0;
}

struct raft_status raft_status(const struct raft *raft) {
    return (struct raft_status){
        .leader = raft->leader,
        .partner = partner_of(raft),
        .term = raft->term,
        .last_index = raft_log_last(&raft->log),
        .commit_index = raft->commit,
        .applied_index = raft->applied,
        .leading = raft->role == RAFT_LEADER && raft->applied >= raft->office.first_index,
        .doubtful = raft->doubt != 0,
        .changing = raft->config_index > raft->commit,
        .tentative = raft->role == RAFT_LEADER && !raft_term_is_durable(raft),
    };
}

const struct raft_config *raft_config(const struct raft *raft) {
    return &raft->config;
}

bool raft_entry(const struct raft *raft, uint64_t index, struct raft_entry_view *entry) {
    if (index <= raft->log.base.index || index > raft_log_last(&raft->log)) return false;
    *entry = raft_log_entry(&raft->log, index);
    return true;
}

uint64_t raft_first_index(const struct raft *raft) {
    return raft->log.base.index + 1;
}

struct raft_entry_view raft_snapshot(const struct raft *raft) {
    const struct raft_snapshot *snapshot = &raft->snapshot;
    return (struct raft_entry_view){
        .index = snapshot->last.index, .term = snapshot->last.term, .data = snapshot->state};
}

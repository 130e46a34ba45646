/* election.c: standing for office, and voting.
 *
 * A node first asks for pre-votes, which change nobody's term, and stands only if it would win. Those who
 * still hear a leader refuse. So asking is harmless, and is done early and repeated often. */
#include "replication/raft/state.h"

#define HASTY_TERMS 2
#define MOST_DOUBLINGS 3

_Static_assert(LIMIT_MEMBERS <= 64, "a campaign has one bit for each member");

static uint64_t random_up_to(struct raft *raft, uint64_t most) {
    return raft_random(raft) % (most + 1);
}

/* When term after term brings no leader, storing a vote probably takes longer than the timeout. */
static uint64_t doublings(const struct raft *raft) {
    return raft->fruitless_terms > HASTY_TERMS ? min_u64(raft->fruitless_terms - HASTY_TERMS, MOST_DOUBLINGS)
                                               : 0;
}

static uint64_t timeout_ms(struct raft *raft) {
    uint64_t shortest_ms = (uint64_t)raft->options.election_ms << doublings(raft);
    return shortest_ms + random_up_to(raft, shortest_ms * 6 / 10);
}

static uint64_t short_delay_ms(struct raft *raft) {
    return doublings(raft) > 0 ? timeout_ms(raft) : random_up_to(raft, raft->options.election_ms / 4);
}

void raft_election_reset_timer(struct raft *raft) {
    raft->deadline_ms = raft->now_ms + timeout_ms(raft);
    raft->deferred = false;
}

bool raft_is_sole_voter(const struct raft *raft) {
    return raft_config_voters(&raft->config) == 1 && raft_config_votes(&raft->config, raft->options.self);
}

static bool is_campaigning(const struct raft *raft) {
    return raft->role == RAFT_PRE_CANDIDATE || raft->role == RAFT_CANDIDATE;
}

static bool may_vote(const struct raft *raft) {
    if (raft_log_last(&raft->log) == 0) return false;
    return raft->doubt == 0 || raft->all_voters_present || raft_is_sole_voter(raft);
}

static bool may_stand(const struct raft *raft) {
    if (raft->disk_stalled || !may_vote(raft)) return false;
    if (raft_config_votes(&raft->config, raft->options.self)) return true;
    if (raft->config_index <= raft->commit) return false;
    /* Until its removal is committed, a node may be the only one whose log can win. */
    struct raft_config previous;
    raft_config_at(raft, raft->config_index - 1, &previous);
    return raft_config_votes(&previous, raft->options.self);
}

static void count_vote(struct raft *raft, member_id voter, bool doubtful) {
    size_t place = raft_config_find(&raft->config, voter);
    if (place == raft->config.count) return;
    raft->campaign.granted |= UINT64_C(1) << place;
    raft->campaign.doubtful |= (uint64_t)doubtful << place;
}

static bool has_won(const struct raft *raft) {
    struct raft_tally tally = {0};
    for (size_t i = 0; i < raft->config.count; i++)
        if (raft->config.members[i].voter)
            raft_tally_add(&tally, raft->campaign.granted >> i & 1, raft->campaign.doubtful >> i & 1);
    return raft->doubt != 0 ? raft_tally_is_unanimous(tally) : raft_tally_is_quorum(tally);
}

static void open_ballot(struct raft *raft, enum raft_ballot ballot) {
    if (ballot == RAFT_BALLOT_PRE_VOTE) {
        raft_step_down(raft);
        raft->role = RAFT_PRE_CANDIDATE;
    } else {
        /* A doubtful node may have led the next term already, and lost the record of it. */
        raft_enter_term(raft, raft->term + (raft->doubt != 0 ? 2 : 1), raft->options.self);
        raft->role = RAFT_CANDIDATE;
    }
    raft->campaign = (struct raft_campaign){
        .ballot = ballot, .id = raft_random(raft), .started_ms = raft->now_ms, .unsent = UINT64_MAX};
    count_vote(raft, raft->options.self, raft->doubt != 0);
    raft_election_reset_timer(raft);
}

static void proceed_if_won(struct raft *raft) {
    if (raft->role == RAFT_PRE_CANDIDATE && has_won(raft)) open_ballot(raft, RAFT_BALLOT_ELECTION);
    if (raft->role == RAFT_CANDIDATE && has_won(raft)) raft_leader_take_office(raft);
}

static void stand(struct raft *raft, enum raft_ballot ballot) {
    open_ballot(raft, ballot);
    proceed_if_won(raft);
}

void raft_election_start(struct raft *raft) {
    raft->deadline_ms = raft->now_ms + short_delay_ms(raft);
    if (raft_is_sole_voter(raft)) stand(raft, RAFT_BALLOT_ELECTION);
}

void raft_election_on_take_over(struct raft *raft) {
    /* A doubtful node needs the pre-vote, which tells it of the terms that it forgot. */
    if (raft->role == RAFT_FOLLOWER && raft->doubt == 0 && may_stand(raft)) stand(raft, RAFT_BALLOT_TRANSFER);
}

void raft_election_tick(struct raft *raft) {
    if (is_campaigning(raft) && (raft->disk_stalled || !may_vote(raft))) raft_step_down(raft);
    if (is_campaigning(raft) && raft->now_ms >= raft->campaign.resend_ms) raft->campaign.unsent = UINT64_MAX;
    if (raft->now_ms < raft->deadline_ms) return;
    raft->leader = 0;
    /* While our own disk holds an election up, starting another cannot help. */
    if (raft_term_is_durable(raft) && may_stand(raft)) stand(raft, RAFT_BALLOT_PRE_VOTE);
}

static void send_vote(struct raft *raft, member_id to, uint64_t ballot_id, bool granted) {
    raft_send(raft, to,
              &(struct raft_message){.kind = RAFT_VOTE, .vote = {ballot_id, granted, raft->doubt != 0}});
}

static void send_canvasses(struct raft *raft) {
    struct raft_campaign *campaign = &raft->campaign;
    if (!campaign->announced) {
        /* The voters' disks are probably about as slow as ours was. */
        raft->deadline_ms += 2 * (raft->now_ms - campaign->started_ms);
        campaign->announced = true;
    }
    struct raft_message message = {
        .kind = RAFT_CANVASS,
        .canvass = {campaign->ballot, campaign->id, raft_log_point(&raft->log, raft_log_last(&raft->log))}};
    uint64_t wanted = campaign->unsent & ~campaign->granted;
    for (size_t i = 0; i < raft->config.count; i++)
        if (raft->config.members[i].voter && (wanted >> i & 1))
            raft_send(raft, raft->config.members[i].id, &message);
    campaign->unsent = 0;
    campaign->resend_ms = raft->now_ms + raft->options.heartbeat_ms;
}

void raft_election_flush(struct raft *raft) {
    if (!raft_term_is_durable(raft)) return; /* G3 */
    if (raft->owed_ballot_id != 0) {
        send_vote(raft, raft->voted_for, raft->owed_ballot_id, true);
        raft->owed_ballot_id = 0;
        raft_election_reset_timer(raft);
    }
    if (is_campaigning(raft) && raft->campaign.unsent != 0) send_canvasses(raft);
}

static bool hears_leader(const struct raft *raft) {
    if (raft->role == RAFT_LEADER) return true;
    return raft->leader != 0 && raft->now_ms - raft->following.heard_ms < raft->options.election_ms;
}

/* Above 0 if a log that ends at `last` is more up to date than ours, below 0 if it is less so. */
static int compare_log(const struct raft *raft, struct raft_point last) {
    struct raft_point own = raft_log_point(&raft->log, raft_log_last(&raft->log));
    if (last.term != own.term) return last.term > own.term ? 1 : -1;
    return (last.index > own.index) - (last.index < own.index);
}

static bool deserves_vote(const struct raft *raft, const struct raft_message *message) {
    return message->term >= raft->term && may_vote(raft) && compare_log(raft, message->canvass.last) >= 0;
}

/* Two nodes that stand together split the vote, so whoever grants a pre-vote holds back; of two equals that
 * ask at once, the lower id does. Only once, or a node that asks but cannot win would silence the rest. */
static void defer_to(struct raft *raft, member_id rival, struct raft_point rival_last) {
    if (raft->deferred) return;
    if (raft->role == RAFT_PRE_CANDIDATE) {
        if (compare_log(raft, rival_last) == 0 && rival < raft->options.self) return;
        raft_step_down(raft);
    }
    raft_election_reset_timer(raft);
    raft->deferred = true;
}

static void answer_pre_vote(struct raft *raft, member_id from, const struct raft_message *message) {
    bool granted = !hears_leader(raft) && deserves_vote(raft, message);
    send_vote(raft, from, message->canvass.ballot_id, granted);
    if (granted) defer_to(raft, from, message->canvass.last);
}

static void answer_election(struct raft *raft, member_id from, const struct raft_message *message) {
    bool loyal = message->canvass.ballot != RAFT_BALLOT_TRANSFER && hears_leader(raft);
    bool granted = !loyal && deserves_vote(raft, message);
    if (message->term > raft->term) {
        if (!loyal) raft_enter_term(raft, message->term, granted ? from : 0);
    } else if (granted && raft->voted_for == 0) {
        raft_step_down(raft);
        raft->voted_for = from;
        raft_persist_term(raft);
    }
    if (granted && raft->voted_for == from) {
        raft->owed_ballot_id = message->canvass.ballot_id;
        raft_election_reset_timer(raft);
        return;
    }
    send_vote(raft, from, message->canvass.ballot_id, false);
    if (raft->role == RAFT_CANDIDATE && message->term == raft->term && !raft->deferred) {
        /* The vote is split. Wait about as long as a third node needs to decide it, then try again. */
        uint64_t spent_ms = raft->now_ms - raft->campaign.started_ms;
        raft->deadline_ms = min_u64(raft->deadline_ms, raft->now_ms + 2 * spent_ms + short_delay_ms(raft));
    }
}

void raft_election_on_canvass(struct raft *raft, member_id from, const struct raft_message *message) {
    if (message->canvass.ballot == RAFT_BALLOT_PRE_VOTE) {
        answer_pre_vote(raft, from, message);
    } else {
        answer_election(raft, from, message);
    }
}

void raft_election_on_vote(struct raft *raft, member_id from, const struct raft_message *message) {
    if (message->term > raft->term) {
        bool only_asked = raft->role == RAFT_PRE_CANDIDATE;
        raft_enter_term(raft, message->term, 0);
        /* Our log may still be the best: ask again soon, in the right term. */
        if (only_asked) raft->deadline_ms = raft->now_ms + short_delay_ms(raft);
        return;
    }
    if (!is_campaigning(raft) || message->vote.ballot_id != raft->campaign.id || !message->vote.granted)
        return;
    count_vote(raft, from, message->vote.doubtful);
    proceed_if_won(raft);
}

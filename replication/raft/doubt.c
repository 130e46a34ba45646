/* doubt.c: members that may have lost records after acting on them (rule J3).
 *
 * Raft rests on nodes remembering the entries that they acknowledged and the votes that they cast. A doubtful
 * node may have forgotten either, so:
 *
 * D1. Its vote counts only in a unanimous election, and only such an election makes it the leader. The winner
 *     then has the best log of all, so it holds every committed entry that any voter still holds. That is how
 *     a cluster comes back when a power cut has left every voter in doubt.
 * D2. Its acknowledgements do not count towards a commit: it may have promised a later term to another node.
 * D3. A leader that hears of a doubt forgets what that member acknowledged, and starts a new round. Answers
 *     from earlier rounds may have been sent before the loss, and are ignored.
 * D4. The doubt ends when the member holds all that the leader held at that moment, and every voter has
 *     answered in the new round: whoever got a forgotten vote would have answered with a later term. A
 *     standby has no vote that counts in this term or the next, so for it a quorum's answers are enough.
 * D5. A doubt has a new id in every run, so a late message cannot end a later doubt.
 *
 * "Every voter" means those of one configuration. So a real loss is survived if it strikes one of several
 * voters, and no change of voters is under way or among the records lost. A doubt without a loss, which is
 * what a torn write leaves, is always safe. */
#include "replication/raft/state.h"

void raft_doubt_log(struct raft *raft) {
    if (raft->doubt != 0) return;
    raft->doubt = 1; /* raft_start() draws the id. */
    raft_persist_doubt(raft);
}

void raft_doubt_end(struct raft *raft) {
    if (raft->doubt == 0) return;
    raft->doubt = 0;
    raft_persist_doubt(raft);
}

void raft_doubt_begin_for(struct raft *raft, struct raft_peer *peer, uint64_t doubt) {
    peer->doubt = doubt;
    peer->doubt_index = raft_log_last(&raft->log);
    peer->trusted = false;
    peer->match = 0;
    peer->first_round = ++raft->office.round;
    raft_leader_heartbeat(raft);
}

static bool may_trust(const struct raft *raft, const struct raft_peer *doubter) {
    if (doubter->match < doubter->doubt_index) return false;
    struct raft_tally tally = raft_leader_own_tally(raft);
    for (size_t i = 0; i < raft->office.peer_count; i++) {
        const struct raft_peer *peer = &raft->office.peers[i];
        if (peer->voter) raft_tally_add(&tally, peer->heard_round >= doubter->first_round, peer->doubt != 0);
    }
    return doubter->voter ? raft_tally_is_unanimous(tally) : raft_tally_is_quorum(tally);
}

void raft_doubt_review(struct raft *raft) {
    for (size_t i = 0; i < raft->office.peer_count; i++) {
        struct raft_peer *peer = &raft->office.peers[i];
        if (peer->doubt == 0 || peer->trusted || !may_trust(raft, peer)) continue;
        peer->trusted = true;
        peer->heartbeat_due = true;
    }
}

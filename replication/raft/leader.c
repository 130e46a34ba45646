/* leader.c: a term of office, from its first entry to the handover. */
#include "replication/raft/state.h"

#define UNCOMMITTED_ENTRIES 4096
#define UNCOMMITTED_BYTES (8 * MIB)

struct raft_peer *raft_leader_peer(struct raft *raft, member_id id) {
    if (raft->role != RAFT_LEADER) return NULL;
    for (size_t i = 0; i < raft->office.peer_count; i++)
        if (raft->office.peers[i].id == id) return &raft->office.peers[i];
    return NULL;
}

static void match_peers_to_config(struct raft *raft) {
    struct raft_office *office = &raft->office;
    size_t kept = 0;
    for (size_t i = 0; i < office->peer_count; i++)
        if (raft_config_find(&raft->config, office->peers[i].id) < raft->config.count)
            office->peers[kept++] = office->peers[i];
    office->peer_count = kept;
    for (size_t i = 0; i < raft->config.count; i++) {
        struct raft_member member = raft->config.members[i];
        if (member.id == raft->options.self) continue;
        struct raft_peer *peer = raft_leader_peer(raft, member.id);
        if (peer == NULL) {
            peer = &office->peers[office->peer_count++];
            *peer = raft_peer_new(raft, member.id);
        }
        peer->voter = member.voter;
    }
}

void raft_leader_take_office(struct raft *raft) {
    raft->role = RAFT_LEADER;
    raft->leader = raft->options.self;
    raft->fruitless_terms = 0;
    raft->deadline_ms = raft->now_ms + raft->options.election_ms;
    raft->office = (struct raft_office){.first_index = raft_log_last(&raft->log) + 1};
    raft_doubt_end(raft);
    raft_append_own(raft, RAFT_ENTRY_NOOP, SLICE(""));
    match_peers_to_config(raft);
    raft_leader_heartbeat(raft);
}

static bool votes_itself(const struct raft *raft) {
    return raft_config_votes(&raft->config, raft->options.self);
}

struct raft_tally raft_leader_own_tally(const struct raft *raft) {
    struct raft_tally tally = {0};
    if (votes_itself(raft)) raft_tally_add(&tally, true, false);
    return tally;
}

void raft_leader_heartbeat(struct raft *raft) {
    struct raft_office *office = &raft->office;
    for (size_t i = 0; i < office->peer_count; i++) office->peers[i].heartbeat_due = true;
    office->take_over_due = true;
    office->heartbeat_ms = raft->now_ms + raft->options.heartbeat_ms;
}

static bool hears_quorum(const struct raft *raft) {
    struct raft_tally tally = raft_leader_own_tally(raft);
    for (size_t i = 0; i < raft->office.peer_count; i++) {
        const struct raft_peer *peer = &raft->office.peers[i];
        if (peer->voter) raft_tally_add(&tally, raft_peer_is_live(raft, peer), peer->doubt != 0);
    }
    return raft_tally_is_quorum(tally);
}

static bool could_succeed(const struct raft *raft, const struct raft_peer *peer) {
    return peer->voter && peer->doubt == 0 && raft_peer_is_live(raft, peer);
}

static void send_take_over(struct raft *raft, member_id to) {
    raft_send(raft, to, &(struct raft_message){.kind = RAFT_TAKE_OVER});
}

/* Naming a successor spares the others an election timeout. */
static void resign(struct raft *raft) {
    const struct raft_peer *best = NULL;
    for (size_t i = 0; i < raft->office.peer_count; i++) {
        const struct raft_peer *peer = &raft->office.peers[i];
        if (could_succeed(raft, peer) && (best == NULL || peer->match > best->match)) best = peer;
    }
    if (best != NULL) send_take_over(raft, best->id);
    raft_step_down(raft);
}

void raft_leader_tick(struct raft *raft) {
    struct raft_office *office = &raft->office;
    if (raft->disk_stalled && !raft_is_sole_voter(raft)) {
        resign(raft);
        return;
    }
    if (raft->now_ms >= raft->deadline_ms && !hears_quorum(raft)) {
        raft_step_down(raft);
        return;
    }
    if (raft->commit < office->last_at_tick) {
        for (size_t i = 0; i < office->peer_count; i++) office->peers[i].spare = false;
    }
    office->last_at_tick = raft_log_last(&raft->log);
    if (raft->now_ms >= office->transfer_ends_ms) office->successor = 0;
    if (raft->now_ms >= office->heartbeat_ms) raft_leader_heartbeat(raft);
    if (raft->now_ms - office->recent_ms >= raft->options.election_ms) {
        office->recent_commit = raft->commit;
        office->recent_ms = raft->now_ms;
    }
}

static void insert_descending(uint64_t *sorted, size_t *count, uint64_t value) {
    size_t place = (*count)++;
    for (; place > 0 && sorted[place - 1] < value; place--) sorted[place] = sorted[place - 1];
    sorted[place] = value;
}

void raft_leader_commit(struct raft *raft) {
    if (raft->commit == raft_log_last(&raft->log)) return;
    uint64_t matches[LIMIT_MEMBERS + 1];
    size_t voters = 0;
    if (votes_itself(raft)) insert_descending(matches, &voters, raft->log.durable);
    for (size_t i = 0; i < raft->office.peer_count; i++) {
        const struct raft_peer *peer = &raft->office.peers[i];
        if (peer->voter) insert_descending(matches, &voters, peer->doubt == 0 ? peer->match : 0);
    }
    uint64_t held_by_majority = voters > 0 ? matches[voters / 2] : 0;
    /* Copies of an earlier term's entry prove nothing: a later leader may still replace it. */
    if (held_by_majority < raft->office.first_index || held_by_majority <= raft->commit) return;
    raft->commit = held_by_majority;
    for (size_t i = 0; i < raft->office.peer_count; i++) {
        struct raft_peer *peer = &raft->office.peers[i];
        peer->spare = !peer->voter || peer->doubt != 0 || peer->match < raft->commit;
    }
}

static void urge_successor(struct raft *raft) {
    struct raft_office *office = &raft->office;
    const struct raft_peer *successor = raft_leader_peer(raft, office->successor);
    if (!office->take_over_due || successor->match < raft_log_last(&raft->log)) return;
    send_take_over(raft, successor->id);
    office->take_over_due = false;
}

void raft_leader_flush(struct raft *raft) {
    if (!raft_term_is_durable(raft)) return; /* G3: a sole voter takes office before that. */
    for (size_t i = 0; i < raft->office.peer_count; i++) raft_peer_flush(raft, &raft->office.peers[i]);
    if (raft->office.successor != 0) urge_successor(raft);
    if (raft->commit >= raft->config_index && !votes_itself(raft)) resign(raft);
}

static bool takes_entries(const struct raft *raft) {
    return raft->role == RAFT_LEADER && raft->office.successor == 0 && votes_itself(raft);
}

bool raft_propose(struct raft *raft, struct slice entry) {
    if (!takes_entries(raft)) return false;
    uint64_t last = raft_log_last(&raft->log);
    if (last - raft->commit >= UNCOMMITTED_ENTRIES) return false;
    if (raft_log_run(&raft->log, raft->commit, last).len >= UNCOMMITTED_BYTES) return false;
    raft_append_own(raft, RAFT_ENTRY_COMMAND, entry);
    return true;
}

/* Under load a standby always trails a little, so it is measured against a commit index of a moment ago. */
static bool has_caught_up(const struct raft *raft, const struct raft_peer *peer) {
    const struct raft_office *office = &raft->office;
    uint64_t needed = max_u64(office->recent_commit, max_u64(office->first_index, raft->config_index));
    return peer->doubt == 0 && raft_peer_is_live(raft, peer) && peer->match >= needed;
}

static bool edit_config(struct raft *raft, struct raft_config *config, enum raft_change change,
                        member_id member) {
    size_t place = raft_config_find(config, member);
    bool is_member = place < config->count;
    switch (change) {
    case RAFT_ADD_STANDBY:
        if (is_member || member == 0 || config->count == LIMIT_MEMBERS) return false;
        config->members[config->count++] = (struct raft_member){.id = member};
        return true;
    case RAFT_PROMOTE:
        if (!is_member || config->members[place].voter) return false;
        config->members[place].voter = true;
        return has_caught_up(raft, raft_leader_peer(raft, member));
    case RAFT_DEMOTE:
        if (!is_member || !config->members[place].voter) return false;
        config->members[place].voter = false;
        return raft_config_voters(config) > 0;
    case RAFT_REMOVE:
        if (!is_member) return false;
        for (config->count--; place < config->count; place++)
            config->members[place] = config->members[place + 1];
        return raft_config_voters(config) > 0;
    }
    return false;
}

bool raft_change_member(struct raft *raft, enum raft_change change, member_id member) {
    if (!takes_entries(raft)) return false;
    if (raft->commit < max_u64(raft->office.first_index, raft->config_index)) return false; /* G4 */
    struct raft_config config = raft->config;
    if (!edit_config(raft, &config, change, member)) return false;
    struct buf entry = {0};
    raft_config_pack(&entry, &config);
    raft_append_own(raft, RAFT_ENTRY_CONFIG, buf_slice(&entry));
    buf_free(&entry);
    match_peers_to_config(raft);
    return true;
}

bool raft_transfer_leadership(struct raft *raft, member_id to) {
    const struct raft_peer *peer = raft_leader_peer(raft, to);
    if (!takes_entries(raft) || peer == NULL || !could_succeed(raft, peer)) return false;
    raft->office.successor = to;
    raft->office.transfer_ends_ms = raft->now_ms + raft->options.election_ms;
    raft->office.take_over_due = true;
    return true;
}

/* pipeline.c: how a leader brings one member's log up to its own.
 *
 * Entries go out without waiting for answers, up to a window. Every append, a heartbeat too, names the last
 * entry sent, so a loss shows as a rejection. The leader then goes back and starts a new round, which lets it
 * ignore the rejections of what was already in flight. */
#include "replication/raft/state.h"

#include <inttypes.h>

#define APPEND_BYTES (32 * KIB)
#define WINDOW_BYTES (256 * KIB)
#define WINDOW_ENTRIES 2048

static void resume_after(struct raft *raft, struct raft_peer *peer, uint64_t index) {
    peer->sent = peer->window_start = index;
    peer->rewind_round = ++raft->office.round;
}

struct raft_peer raft_peer_new(struct raft *raft, member_id id) {
    struct raft_peer peer = {.id = id, .heartbeat_due = true};
    resume_after(raft, &peer, raft_log_last(&raft->log) - 1);
    peer.first_round = peer.rewind_round;
    return peer;
}

bool raft_peer_is_live(const struct raft *raft, const struct raft_peer *peer) {
    return peer->heard_round != 0 && raft->now_ms - peer->heard_ms <= raft->options.election_ms;
}

static bool is_behind_log(const struct raft *raft, const struct raft_peer *peer) {
    return peer->sent < raft->log.base.index;
}

int raft_peer_on_progress(struct raft *raft, struct raft_peer *peer, const struct raft_message *message,
                          struct err *err) {
    const struct raft_progress *progress = &message->progress;
    if (progress->match > raft_log_last(&raft->log) || message->round > raft->office.round)
        return err_set(err, ERR_CORRUPT, "member %016" PRIx64 " acknowledges what was never sent", peer->id);
    if (message->round < peer->first_round) return 0;
    peer->heard_ms = raft->now_ms;
    peer->heard_round = max_u64(peer->heard_round, message->round);
    if (progress->doubt != 0 && progress->doubt != peer->doubt) {
        raft_doubt_begin_for(raft, peer, progress->doubt);
        return 0;
    }
    peer->doubt = progress->doubt;
    peer->match = max_u64(peer->match, progress->match);
    peer->window_start = max_u64(peer->window_start, peer->match);
    peer->sent = max_u64(peer->sent, peer->match);
    if (progress->rejected && message->round >= peer->rewind_round) {
        resume_after(raft, peer, max_u64(peer->match, raft_log_last_within(&raft->log, progress->hint)));
        peer->snapshot_due = true;
    }
    raft_doubt_review(raft);
    return 0;
}

void raft_peer_reconnected(struct raft *raft, struct raft_peer *peer) {
    resume_after(raft, peer, peer->window_start);
    peer->snapshot_after_ms = 0;
    peer->heartbeat_due = true;
}

/* Only in answer to a rejection, so that none is wasted on a member that is away. */
static void send_snapshot_if_due(struct raft *raft, struct raft_peer *peer) {
    bool due = peer->snapshot_due && is_behind_log(raft, peer) && raft->now_ms >= peer->snapshot_after_ms;
    peer->snapshot_due = false;
    if (!due) return;
    resume_after(raft, peer, raft->snapshot.last.index);
    peer->snapshot_after_ms = raft->now_ms + raft->options.election_ms;
    raft_send(raft, peer->id,
              &(struct raft_message){
                  .kind = RAFT_SNAPSHOT, .round = raft->office.round, .snapshot = &raft->snapshot});
}

/* The last entry for the next append; `sent` if there is none, or the window is full. */
static uint64_t next_append_end(const struct raft *raft, const struct raft_peer *peer) {
    const struct raft_log *log = &raft->log;
    uint64_t last =
        min_u64(peer->spare ? raft->commit : raft_log_last(log), peer->window_start + WINDOW_ENTRIES);
    if (last <= peer->sent) return peer->sent;
    size_t in_flight_bytes = raft_log_run(log, max_u64(peer->window_start, log->base.index), peer->sent).len;
    return in_flight_bytes < WINDOW_BYTES ? raft_log_fit(log, peer->sent, last, APPEND_BYTES) : peer->sent;
}

static void send_append(struct raft *raft, struct raft_peer *peer, uint64_t after, uint64_t last) {
    struct raft_append append = {
        .trusted = peer->trusted ? peer->doubt : 0,
        .wants_reply = peer->heartbeat_due,
        .commit = raft->commit,
        .previous = raft_log_point(&raft->log, after),
        .entries = raft_log_run(&raft->log, after, last),
    };
    raft_send(raft, peer->id,
              &(struct raft_message){.kind = RAFT_APPEND, .round = raft->office.round, .append = append});
    peer->commit_sent = min_u64(raft->commit, last);
    peer->heartbeat_due = false;
}

void raft_peer_flush(struct raft *raft, struct raft_peer *peer) {
    send_snapshot_if_due(raft, peer);
    if (is_behind_log(raft, peer)) {
        if (peer->heartbeat_due) send_append(raft, peer, raft->log.base.index, raft->log.base.index);
        return;
    }
    uint64_t last = next_append_end(raft, peer);
    bool commit_is_news = peer->commit_sent < min_u64(raft->commit, last);
    if (last == peer->sent && !commit_is_news && !peer->heartbeat_due) return;
    send_append(raft, peer, peer->sent, last);
    peer->sent = last;
}

#include "coordinator/coordinator.h"

#include "base/log.h"
#include "coordinator/admission.h"
#include "coordinator/backup/backups.h"
#include "coordinator/gossip.h"
#include "coordinator/ledger/apply.h"
#include "coordinator/ledger/snapshot.h"
#include "coordinator/members/presence.h"
#include "coordinator/owner/waiters.h"
#include "coordinator/patience.h"
#include "replication/donor.h"
#include "replication/replica.h"

#include <inttypes.h>

/* Enough for a local transaction of several rounds, and for the one that its connection sends next. */
#define PASSES_PER_TURN 8

struct coordinator {
    struct site site;
    struct patience patience;
    step_run_fn *run_step;
    struct channels *channels;
    struct front *front;
    struct broadcast *broadcast;

    /* With a store. */
    struct replication_context replication;
    struct replica *replica;
    struct donor *donor;
    struct leader *leader;
    struct owner *owner;
    struct gossip *gossip;
    struct backups *backups;
    struct members *members;
    struct admission admission;
    uint64_t layout_version;
    member_id known_leader;
    struct coordinator_stats totals;
    bool log_has_news; /* A Raft message has come since the ledger was last brought up to date. */
    bool broken;       /* An entry could not be applied, so none after it may be. */
};

static bool admitted(const struct coordinator *coordinator) {
    return coordinator->site.incarnation != 0;
}

static int on_channel_message(struct coordinator *coordinator, incarnation_id from, struct unpacker *in,
                              struct err *err) {
    enum channel_message kind = unpack_below(in, CHANNEL_MESSAGE_KINDS);
    if (kind == CHANNEL_REQUEST) {
        struct request request = request_decode(in);
        if (!in->failed) return owner_request(coordinator->owner, from, &request, err);
    } else if (kind == CHANNEL_REPLY) {
        struct reply reply = reply_decode(in);
        if (!in->failed) return front_reply(coordinator->front, from, &reply, err);
    } else if (kind == CHANNEL_WAIT) {
        struct claim_renewal renewal = claim_renewal_decode(in, coordinator->site.ledger->segment_count);
        if (!in->failed) waiters_renew(owner_waiters(coordinator->owner), from, &renewal);
    } else if (kind == CHANNEL_UNWAIT) {
        waiters_forget(owner_waiters(coordinator->owner), from, unpack_uint(in));
    } else if (kind == CHANNEL_WAKE) {
        front_wake(coordinator->front, unpack_uint(in));
    } else if (kind == CHANNEL_ROLLBACK) {
        owner_rollback(coordinator->owner, (struct txn_id){from, unpack_uint(in)});
    } else {
        owner_unwatch(coordinator->owner, from, unpack_uint(in));
    }
    return in->failed ? err_set(err, ERR_CORRUPT, "malformed request or reply") : 0;
}

static int on_packet(void *ctx, incarnation_id from, struct slice messages, struct err *err) {
    for (struct unpacker in = unpacker_of(messages); unpack_more(&in);) {
        if (on_channel_message(ctx, from, &in, err) != 0) return -1;
    }
    return 0;
}

static void on_channel_closed(void *ctx, incarnation_id other) {
    struct coordinator *coordinator = ctx;
    owner_front_ended(coordinator->owner, other);
}

struct coordinator *coordinator_new(const struct site *site, step_run_fn *run_step) {
    static const struct channels_events events = {on_packet, on_channel_closed};
    struct coordinator *coordinator = NEW(struct coordinator);
    coordinator->site = *site;
    coordinator->site.patience = &coordinator->patience;
    coordinator->run_step = run_step;
    coordinator->channels = channels_new(&coordinator->site, &events, coordinator);
    coordinator->front = front_new(&coordinator->site, coordinator->channels);
    coordinator->broadcast = broadcast_new(&coordinator->site);
    return coordinator;
}

static void end_incarnation(struct coordinator *coordinator) {
    owner_end(coordinator->owner);
    coordinator->site.incarnation = 0;
    front_on_own_end(coordinator->front);
    channels_reset(coordinator->channels);
    broadcast_on_own_end(coordinator->broadcast);
}

static void accept_fence(struct coordinator *coordinator) {
    REACHED(coordinator->site.io, "a running node learns that it was fenced");
    coordinator->totals.own_fences++;
    log_warning(coordinator->site.io,
                "this node was fenced, because the leader did not hear from it in time. It drops its memory "
                "and rejoins. If this recurs, look for pauses, a slow disk or a bad link.");
    end_incarnation(coordinator);
}

static void on_accepted(void *ctx, const struct ledger_member *member) {
    struct coordinator *coordinator = ctx;
    leader_on_accepted(coordinator->leader, member);
    front_on_accepted(coordinator->front);
    if (member->incarnation == coordinator->site.incarnation) owner_on_accepted(coordinator->owner, member);
}

static void on_decided(void *ctx, struct txn_id id, bool committed) {
    struct coordinator *coordinator = ctx;
    if (admitted(coordinator)) owner_on_decided(coordinator->owner, id, committed);
    front_on_decided(coordinator->front, id, committed);
}

static void on_fenced(void *ctx, const struct ledger_member *member) {
    struct coordinator *coordinator = ctx;
    coordinator->totals.fences += admitted(coordinator);
    front_on_fenced(coordinator->front, member);
    if (member->incarnation != coordinator->site.incarnation) return;
    if (member->leaving && !ledger_holds_copies(coordinator->site.ledger, member->id)) {
        end_incarnation(coordinator);
    } else {
        accept_fence(coordinator);
    }
}

static void apply_entry(void *ctx, uint64_t index, struct slice bytes) {
    static const struct ledger_events events = {on_accepted, on_decided, on_fenced};
    struct coordinator *coordinator = ctx;
    struct site *site = &coordinator->site;
    struct entry entry;
    struct err err;
    if (coordinator->broken) return;
    if (entry_decode(bytes, site->ledger->segment_count, &entry, &err) == 0) {
        ledger_apply(site->ledger, index, &entry, &events, coordinator);
        if (entry.kind != ENTRY_BACKUP) return;
        backups_on_point(coordinator->backups, index, &entry);
        front_on_backup_point(coordinator->front);
        return;
    }
    coordinator->broken = true;
    log_error(site->io,
              "cannot apply entry %" PRIu64 " of the global log: %s. Run the same release on all nodes.",
              index, err.text);
    site->io->stop(site->io, 1);
}

static void save_snapshot(void *ctx, struct buf *out) {
    struct coordinator *coordinator = ctx;
    ledger_save(coordinator->site.ledger, out);
}

static bool load_snapshot(void *ctx, uint64_t index, struct slice snapshot) {
    struct coordinator *coordinator = ctx;
    struct site *site = &coordinator->site;
    struct err err;
    if (ledger_load(site->ledger, snapshot, &err) != 0) {
        log_error(site->io,
                  "cannot load the ledger at entry %" PRIu64 ": %s. Run the same release on all nodes.",
                  index, err.text);
        return false;
    }
    ledger_loaded_at(site->ledger, index);
    leader_on_snapshot(coordinator->leader);
    front_on_snapshot(coordinator->front);
    if (!admitted(coordinator)) return true;
    const struct ledger_member *self = ledger_incarnation(site->ledger, site->incarnation);
    if (member_live(self)) {
        REACHED(site->io, "a live node skips entries by a snapshot");
        owner_on_snapshot(coordinator->owner, self);
    } else {
        accept_fence(coordinator);
    }
    return true;
}

/* Only the epoch that our own ledger shows: a node that took records of a later one might still be told that
 * it owns an earlier one, and overwrite them. And only for a copy that the pruner would leave alone. */
static bool accepts_records(void *ctx, uint32_t segment, uint64_t epoch) {
    struct coordinator *coordinator = ctx;
    const struct site *site = &coordinator->site;
    const struct ledger_segment *listed = &site->ledger->segments[segment];
    if (listed->epoch != epoch || listed->owner == site->self) return false;
    owner_on_shipped(coordinator->owner, segment);
    return !ledger_upgraded(site->ledger) || ledger_wants_copy(site->ledger, segment, site->self);
}

int coordinator_attach(struct coordinator *coordinator, struct global_log *log, uint32_t segment_count,
                       struct err *err) {
    static const struct global_log_events events = {apply_entry, save_snapshot, load_snapshot};
    struct site *site = &coordinator->site;
    site->log = log;
    site->storage = global_log_storage(log);
    site->ledger = ledger_new(segment_count);
    coordinator->replication = (struct replication_context){.io = site->io,
                                                            .storage = site->storage,
                                                            .peers = site->peers,
                                                            .self = site->self,
                                                            .segment_count = segment_count,
                                                            .piece_bytes = site->tuning->piece_bytes,
                                                            .backlog_bytes = site->tuning->backlog_bytes};
    coordinator->replica = replica_new(&coordinator->replication, accepts_records, coordinator);
    coordinator->donor = donor_new(&coordinator->replication);
    coordinator->leader = leader_new(site);
    coordinator->owner = owner_new(&(struct owner_links){.site = site,
                                                         .replication = &coordinator->replication,
                                                         .channels = coordinator->channels,
                                                         .leader = coordinator->leader,
                                                         .fetcher = replica_fetcher(coordinator->replica),
                                                         .run_step = coordinator->run_step});
    coordinator->backups = backups_new(site, coordinator->leader);
    coordinator->gossip = gossip_new(site, coordinator->owner);
    coordinator->members =
        members_new(site, coordinator->leader, coordinator->owner, replica_fetcher(coordinator->replica));
    site->io->wake(site->io);
    return global_log_start(log, site->peers, &events, coordinator, err);
}

void coordinator_free(struct coordinator *coordinator) {
    if (coordinator->site.ledger != NULL) {
        members_free(coordinator->members);
        backups_free(coordinator->backups);
        gossip_free(coordinator->gossip);
        owner_free(coordinator->owner);
        leader_free(coordinator->leader);
        donor_free(coordinator->donor);
        replica_free(coordinator->replica);
        ledger_free(coordinator->site.ledger);
    }
    front_free(coordinator->front);
    broadcast_free(coordinator->broadcast);
    channels_free(coordinator->channels);
    free(coordinator);
}

const struct site *coordinator_site(const struct coordinator *coordinator) {
    return &coordinator->site;
}

struct front *coordinator_front(const struct coordinator *coordinator) {
    return coordinator->front;
}

struct broadcast *coordinator_broadcast(const struct coordinator *coordinator) {
    return coordinator->broadcast;
}

const struct owner *coordinator_owner(const struct coordinator *coordinator) {
    return coordinator->owner;
}

struct backups *coordinator_backups(const struct coordinator *coordinator) {
    return coordinator->backups;
}

struct gossip *coordinator_gossip(const struct coordinator *coordinator) {
    return coordinator->gossip;
}

struct coordinator_stats coordinator_stats(const struct coordinator *coordinator) {
    return coordinator->totals;
}

struct members *coordinator_members(const struct coordinator *coordinator) {
    return coordinator->members;
}

void coordinator_retire(struct coordinator *coordinator) {
    if (!admitted(coordinator) || site_lone(&coordinator->site)) return;
    members_note_end(coordinator->members, coordinator->site.incarnation);
    channels_flush(coordinator->channels);
    end_incarnation(coordinator);
}

/* Applies what is committed, and acts on it. */
static void follow_log(struct coordinator *coordinator) {
    struct site *site = &coordinator->site;
    coordinator->log_has_news = false;
    global_log_flush(site->log);
    if (!admitted(coordinator)) {
        if (members_stopping(coordinator->members)) return;
        site->incarnation = admission_pursue(&coordinator->admission, site, coordinator->leader);
        if (!admitted(coordinator)) return;
        log_info(site->io, "serving as incarnation %" PRIu64, site->incarnation);
        owner_begin(coordinator->owner);
    }
    if (coordinator->layout_version == site->ledger->layout_version) return;
    coordinator->layout_version = site->ledger->layout_version;
    channels_close_ended(coordinator->channels);
    broadcast_follow_ledger(coordinator->broadcast);
    owner_follow_ledger(coordinator->owner);
}

int coordinator_receive(struct coordinator *coordinator, member_id from, uint8_t kind, struct slice body,
                        struct err *err) {
    if (coordinator->site.ledger == NULL) return 0;
    if (kind == MESSAGE_RAFT) {
        coordinator->log_has_news = true;
        return global_log_receive(coordinator->site.log, from, body, err);
    }
    /* The sender may act on an entry that has only just reached us. */
    if (coordinator->log_has_news) follow_log(coordinator);
    switch (kind) {
    case MESSAGE_APPEND:
        return replica_receive(coordinator->replica, from, body, err);
    case MESSAGE_ACK:
        return admitted(coordinator) ? owner_receive_acks(coordinator->owner, from, body, err) : 0;
    case MESSAGE_FETCH:
        return donor_receive(coordinator->donor, owner_shipper(coordinator->owner), from, body, err);
    case MESSAGE_FETCH_REPLY:
        return fetcher_receive(replica_fetcher(coordinator->replica), from, body, err);
    case MESSAGE_PROPOSAL:
        return leader_receive(coordinator->leader, from, body, err);
    case MESSAGE_CHANNEL:
        return channels_receive(coordinator->channels, from, body, err);
    case MESSAGE_BROADCAST:
        return broadcast_receive(coordinator->broadcast, from, body, err);
    case MESSAGE_PATIENCE:
        return patience_receive(&coordinator->site, body, err);
    case MESSAGE_PRELOAD:
        return admitted(coordinator) ? owner_receive_preload(coordinator->owner, from, body, err) : 0;
    case MESSAGE_PRESENCE:
        return presence_receive(coordinator->site.presence, from, body, err);
    case MESSAGE_BACKUP:
        return backups_receive(coordinator->backups, from, body, err);
    case MESSAGE_GOSSIP:
        return gossip_receive(coordinator->gossip, from, body, err);
    default:
        return err_set(err, ERR_VERSION, "unknown kind of message, %u", kind);
    }
}

void coordinator_on_route(struct coordinator *coordinator, member_id member) {
    if (coordinator->site.ledger == NULL) return;
    raft_reconnected(global_log_raft(coordinator->site.log), member);
    fetcher_on_route(replica_fetcher(coordinator->replica), member);
    channels_on_route(coordinator->channels, member);
    presence_on_route(coordinator->site.presence);
    broadcast_on_route(coordinator->broadcast, member);
    if (admitted(coordinator)) owner_on_route(coordinator->owner, member);
}

static void log_new_leader(struct coordinator *coordinator) {
    const struct site *site = &coordinator->site;
    struct raft_status raft = site_raft(site);
    if (raft.leader == coordinator->known_leader || ledger_member(site->ledger, raft.leader) == NULL) return;
    coordinator->totals.leader_changes += coordinator->known_leader != 0;
    coordinator->known_leader = raft.leader;
    log_info(site->io, "%s leads the global log, in term %" PRIu64, ledger_name(site->ledger, raft.leader),
             raft.term);
}

static void tick_incarnation(struct coordinator *coordinator) {
    owner_tick(coordinator->owner);
    if (owner_wedged(coordinator->owner)) {
        REACHED(coordinator->site.io, "an owner starts over because damage blocks its commits");
        log_warning(coordinator->site.io,
                    "a damaged copy keeps this node's writes from committing. It drops its "
                    "memory, and recovers from the other replicas.");
        end_incarnation(coordinator);
    } else if (!owner_has_lease(coordinator->owner)) {
        admission_remind(&coordinator->admission, &coordinator->site, coordinator->leader);
    }
}

void coordinator_tick(struct coordinator *coordinator) {
    struct site *site = &coordinator->site;
    if (site->ledger != NULL) {
        storage_tick(site->storage);
        global_log_tick(site->log);
        follow_log(coordinator);
        leader_tick(coordinator->leader);
        if (admitted(coordinator)) tick_incarnation(coordinator);
        channels_tick(coordinator->channels);
        backups_tick(coordinator->backups);
        gossip_tick(coordinator->gossip);
        members_tick(coordinator->members);
        if (!site_lone(site)) log_new_leader(coordinator);
    }
    front_tick(coordinator->front);
    broadcast_tick(coordinator->broadcast);
}

static bool run_pass(struct coordinator *coordinator) {
    bool worked = admitted(coordinator) && owner_run(coordinator->owner);
    worked |= front_run(coordinator->front);
    worked |= channels_deliver_own(coordinator->channels);
    return worked;
}

void coordinator_turn(struct coordinator *coordinator) {
    struct site *site = &coordinator->site;
    if (site->ledger != NULL) follow_log(coordinator);
    for (size_t pass = 0; pass < PASSES_PER_TURN && run_pass(coordinator); pass++) continue;
    broadcast_turn(coordinator->broadcast);
    if (site->ledger == NULL) return;

    backups_run(coordinator->backups);
    if (admitted(coordinator)) owner_flush(coordinator->owner);
    fetcher_run(replica_fetcher(coordinator->replica));
    replica_flush(coordinator->replica);
    leader_flush(coordinator->leader);
    follow_log(coordinator);
    channels_flush(coordinator->channels);
    storage_flush(site->storage);
}

bool coordinator_has_work(const struct coordinator *coordinator) {
    return front_has_work(coordinator->front) || channels_have_work(coordinator->channels) ||
           broadcast_has_work(coordinator->broadcast);
}

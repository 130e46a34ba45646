/* E1. A member's `heard_ms` is no earlier than the moment when any of its accepted reports first left it. A
 * lease therefore ends before heard_ms + L, on a clock that runs at the same rate. E2. A fence is proposed
 * only after this leader has applied all earlier terms' entries, so E1 covers them. */
#include "coordinator/leader.h"

#include "base/log.h"
#include "coordinator/ledger/report.h"
#include "coordinator/ledger/roster.h"
#include "coordinator/patience.h"

#include <inttypes.h>

#define GRACE_MS 150   /* For live nodes to report to a leader that is new, or was paused. */
#define DRIFT_SHARE 10 /* Clocks may differ in rate by one part in this. */
#define PROPOSE_AGAIN_MS 200
#define COMPLAIN_EVERY_MS 30000
#define FOUNDER_SETUP_MS 1000 /* For prewriting its journal. */

struct standing {
    member_id member;
    uint64_t heard_ms;
    uint64_t proposed_ms;       /* Of the latest admission, join or fence. */
    incarnation_id incarnation; /* With `report_number`: the latest report in the log of this term. */
    uint64_t report_number;
};

struct leader {
    const struct site *site;
    VEC(struct standing) standings;
    uint64_t term;
    uint64_t all_heard_ms, grace_until_ms, last_tick_ms, next_complaint_ms;
    struct buf reports, scratch;
};

struct leader *leader_new(const struct site *site) {
    struct leader *leader = NEW(struct leader);
    leader->site = site;
    leader->all_heard_ms = site_now_ms(site);
    return leader;
}

void leader_free(struct leader *leader) {
    free(leader->standings.items);
    buf_free(&leader->reports);
    buf_free(&leader->scratch);
    free(leader);
}

static struct standing *standing_of(struct leader *leader, member_id member) {
    for (size_t i = 0; i < leader->standings.count; i++) {
        if (leader->standings.items[i].member == member) return &leader->standings.items[i];
    }
    struct standing *standing = VEC_PUSH(&leader->standings);
    *standing = (struct standing){.member = member};
    return standing;
}

static void forget_proposed_reports(struct leader *leader) {
    for (size_t i = 0; i < leader->standings.count; i++) leader->standings.items[i].incarnation = 0;
}

static bool propose(struct leader *leader, const struct entry *entry) {
    entry_encode(&leader->scratch, entry);
    bool taken = raft_propose(global_log_raft(leader->site->log), buf_slice(&leader->scratch));
    buf_clear(&leader->scratch);
    return taken;
}

/* Requests are repeated faster than they commit. */
static bool propose_once(struct leader *leader, const struct entry *entry) {
    struct standing *standing = standing_of(leader, entry->member);
    uint64_t now_ms = site_now_ms(leader->site);
    if (standing->proposed_ms != 0 && now_ms < standing->proposed_ms + PROPOSE_AGAIN_MS) return false;
    if (!propose(leader, entry)) return false;
    standing->proposed_ms = now_ms;
    return true;
}

static void take_report(struct leader *leader, member_id from, struct slice report) {
    struct unpacker in = unpacker_of(report);
    struct report_header header = report_header_decode(&in);
    const struct ledger_member *member = ledger_member(leader->site->ledger, from);
    uint64_t accepted = 0;
    if (member != NULL && header.incarnation <= member->incarnation) {
        if (header.incarnation < member->incarnation || member->fenced) return;
        accepted = member->report_number;
    }
    /* A node that only repeats what was accepted hears nothing, and must not count as alive. */
    if (header.number <= accepted) return;

    struct standing *standing = standing_of(leader, from);
    standing->heard_ms = site_now_ms(leader->site);
    uint64_t in_log = standing->incarnation == header.incarnation ? standing->report_number : 0;
    if (header.number <= in_log) return;
    if (header.number == max_u64(in_log, accepted) + 1) {
        standing->incarnation = header.incarnation;
        standing->report_number = header.number;
    }
    pack_bytes(&leader->reports, report);
}

/* A founder on a blank disk has asked nobody who could refuse it, so only this log tells. */
static bool has_room_for(struct leader *leader, const struct entry *entry) {
    enum roster_room room = roster_room_for(leader->site->ledger, entry->member);
    uint64_t now_ms = site_now_ms(leader->site);
    if (room == ROOM_NONE && now_ms >= leader->next_complaint_ms) {
        leader->next_complaint_ms = now_ms + COMPLAIN_EVERY_MS;
        log_warning(leader->site->io,
                    "the new %s cannot join: the cluster has %d members, which is the limit. Stop it, run "
                    "\"redoubt remove %s\", and start it on an empty directory with --peer and --join.",
                    entry->name, LIMIT_MEMBERS, entry->name);
    }
    return room == ROOM_FREE;
}

static void take_application(struct leader *leader, const struct entry *entry) {
    const struct ledger_member *member = ledger_member(leader->site->ledger, entry->member);
    if (member == NULL || member->successor != 0) {
        const struct ledger *ledger = leader->site->ledger;
        if (ledger_member_named(ledger, slice_of(entry->name)) == NULL ||
            ledger_id_departed(ledger, entry->member) || !has_room_for(leader, entry))
            return;
        struct entry join = *entry;
        join.kind = ENTRY_JOIN;
        if (propose_once(leader, &join)) {
            log_info(leader->site->io, "%s joins as a new member, in place of the one that had its name",
                     entry->name);
        }
    } else if (entry->kind == ENTRY_ADMIT && entry->incarnation == member->incarnation) {
        if (propose_once(leader, entry))
            standing_of(leader, entry->member)->heard_ms = site_now_ms(leader->site);
    }
}

static void take(struct leader *leader, member_id from, const struct entry *entry) {
    struct raft_status raft = site_raft(leader->site);
    if (raft.leader != leader->site->self) return;
    if (raft.term != leader->term) forget_proposed_reports(leader);
    leader->term = raft.term;
    if (entry->kind == ENTRY_COMMIT) {
        for (struct unpacker in = unpacker_of(entry->reports); unpack_more(&in);) {
            take_report(leader, from, unpack_bytes(&in));
        }
    } else if (raft.leading && (entry->kind == ENTRY_ADMIT || entry->kind == ENTRY_JOIN)) {
        take_application(leader, entry);
    } else if (raft.leading) {
        propose(leader, entry);
    }
}

void leader_send(struct leader *leader, member_id to, const struct entry *entry) {
    const struct site *site = leader->site;
    if (to == site->self) {
        take(leader, to, entry);
    } else if (to != 0) {
        entry_encode(&leader->scratch, entry);
        peers_send(site->peers, to, LANE_CONTROL, MESSAGE_PROPOSAL, buf_slice(&leader->scratch));
        buf_clear(&leader->scratch);
    }
}

/* A member that asks for its own fence has stopped serving, so its lease need not run out first. */
static bool may_propose(member_id from, const struct entry *entry) {
    enum entry_kind kind = entry->kind;
    if (kind == ENTRY_ADMIT || kind == ENTRY_JOIN || kind == ENTRY_FENCE || kind == ENTRY_ADDRESS)
        return entry->member == from;
    return kind == ENTRY_COMMIT || kind == ENTRY_ENROL || kind == ENTRY_LEAVE || kind == ENTRY_BACKUP ||
           kind == ENTRY_RESTORE;
}

int leader_receive(struct leader *leader, member_id from, struct slice proposal, struct err *err) {
    struct entry entry;
    if (entry_decode(proposal, leader->site->ledger->segment_count, &entry, err) != 0) return -1;
    if (!may_propose(from, &entry)) {
        return err_set(err, ERR_CORRUPT, "a proposal that only the leader may make");
    }
    take(leader, from, &entry);
    return 0;
}

void leader_on_accepted(struct leader *leader, const struct ledger_member *member) {
    struct standing *standing = standing_of(leader, member->id);
    standing->heard_ms = max_u64(standing->heard_ms, global_log_received_ms(leader->site->log));
    if (member->report_number > 0) return;
    standing->heard_ms = site_now_ms(leader->site);
    standing->proposed_ms = 0;
}

void leader_on_snapshot(struct leader *leader) {
    leader->all_heard_ms = site_now_ms(leader->site);
}

static void fence_the_silent(struct leader *leader, uint64_t now_ms) {
    const struct site *site = leader->site;
    uint64_t wait_ms = site->tuning->lease_ms + site->tuning->lease_ms / DRIFT_SHARE;
    for (size_t i = 0; i < site->ledger->member_count; i++) {
        const struct ledger_member *member = &site->ledger->members[i];
        uint64_t heard_ms = max_u64(standing_of(leader, member->id)->heard_ms, leader->all_heard_ms);
        if (member->incarnation == 0) heard_ms += FOUNDER_SETUP_MS;
        if (member->fenced || now_ms <= heard_ms + wait_ms) continue;
        struct entry fence = {.kind = ENTRY_FENCE, .member = member->id, .incarnation = member->incarnation};
        if (!propose_once(leader, &fence)) continue;
        log_warning(site->io,
                    "fencing %s: it has not reported for %" PRIu64 " ms, so other replicas take over its "
                    "segments. Check that node; it rejoins by itself.",
                    member->name, now_ms - heard_ms);
    }
}

void leader_tick(struct leader *leader) {
    const struct site *site = leader->site;
    uint64_t now_ms = site_now_ms(site);
    bool leading = site_raft(site).leading;
    if (!leading || now_ms > leader->last_tick_ms + GRACE_MS) leader->grace_until_ms = now_ms + GRACE_MS;
    leader->last_tick_ms = now_ms;
    if (!leading || site_lone(site)) return;
    if (now_ms >= max_u64(leader->grace_until_ms, site->patience->until_ms)) fence_the_silent(leader, now_ms);
}

void leader_flush(struct leader *leader) {
    if (leader->reports.len == 0) return;
    if (!propose(leader, &(struct entry){.kind = ENTRY_COMMIT, .reports = buf_slice(&leader->reports)})) {
        REACHED(leader->site->io, "leader cannot take reports into its log");
        forget_proposed_reports(leader);
    }
    buf_clear(&leader->reports);
}

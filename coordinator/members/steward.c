#include "coordinator/members/steward.h"

#include "base/log.h"
#include "coordinator/ledger/roster.h"
#include "coordinator/members/planner.h"
#include "coordinator/members/presence.h"
#include "coordinator/members/voters.h"

#include <inttypes.h>

#define REVIEW_EVERY_MS 50
#define TELL_ADDRESS_EVERY_MS 200
#define PASS_LEAD_EVERY_MS 1000

struct outage {
    member_id member;
    incarnation_id incarnation;
    uint64_t since_ms;
};

struct steward {
    const struct site *site;
    struct leader *leader;
    struct outage outages[LIMIT_MEMBERS]; /* In the order of the ledger's members. */
    uint64_t next_review_ms, next_address_ms, next_pass_ms;
    size_t passes;
    uint64_t proposed_index, proposed_term; /* Of its latest entry as the leader. */
};

struct steward *steward_new(const struct site *site, struct leader *leader) {
    struct steward *steward = NEW(struct steward);
    steward->site = site;
    steward->leader = leader;
    return steward;
}

void steward_free(struct steward *steward) {
    free(steward);
}

void steward_propose(struct steward *steward, const struct entry *entry) {
    leader_send(steward->leader, site_raft(steward->site).leader, entry);
}

static void tell_address(struct steward *steward) {
    const struct site *site = steward->site;
    uint64_t now_ms = site_now_ms(site);
    if (now_ms < steward->next_address_ms) return;
    steward->next_address_ms = now_ms + TELL_ADDRESS_EVERY_MS;
    steward_propose(
        steward,
        &(struct entry){.kind = ENTRY_ADDRESS, .member = site->self, .address = slice_of(site->address)});
}

bool steward_upgrade(struct steward *steward, struct err *why) {
    if (ledger_upgraded(steward->site->ledger)) return true;
    const struct ledger_member *silent = presence_first_silent(steward->site);
    if (silent != NULL) {
        err_fill(why, ERR_VERSION, "%s seems to run release 0.1. Upgrade every node first", silent->name);
    } else {
        err_fill(why, ERR_VERSION, "the store is being upgraded");
        tell_address(steward);
    }
    return false;
}

/* Unless it is urgent, the upgrade also waits for a member that is down: that may be of release 0.1. */
static void review_address(struct steward *steward) {
    const struct site *site = steward->site;
    const struct ledger *ledger = site->ledger;
    struct err why;
    if (presence_upgrade_urgent(site) && !steward_upgrade(steward, &why)) return;
    for (size_t i = 0; !ledger_upgraded(ledger) && i < ledger->member_count; i++) {
        if (ledger->members[i].successor == 0 && presence_of(site, &ledger->members[i]) == NULL) return;
    }
    const struct ledger_member *self = ledger_member(ledger, site->self);
    if (self != NULL && strcmp(self->address, site->address) != 0) tell_address(steward);
}

/* On every node, so that a new leader does not start the wait anew. */
static void note_outages(struct steward *steward, uint64_t now_ms) {
    const struct ledger *ledger = steward->site->ledger;
    for (size_t i = 0; i < ledger->member_count; i++) {
        const struct ledger_member *member = &ledger->members[i];
        struct outage outage = {member->id, member->incarnation, now_ms};
        /* Members only ever move towards the front. */
        for (size_t k = i; member->fenced && k < LIMIT_MEMBERS; k++) {
            const struct outage *known = &steward->outages[k];
            if (known->member == member->id && known->incarnation == member->incarnation)
                outage.since_ms = min_u64(outage.since_ms, known->since_ms);
        }
        steward->outages[i] = outage;
    }
}

/* One at a time, so that each is judged by a ledger that shows the one before. */
static bool propose_as_leader(struct steward *steward, const struct entry *entry) {
    uint64_t before = site_raft(steward->site).last_index;
    steward_propose(steward, entry);
    struct raft_status raft = site_raft(steward->site);
    if (raft.last_index == before) return false;
    steward->proposed_index = raft.last_index;
    steward->proposed_term = raft.term;
    return true;
}

static bool give_up_on_one(struct steward *steward, uint64_t now_ms) {
    const struct site *site = steward->site;
    if (ledger_share_count(site->ledger) <= LIMIT_REPLICAS) return false;
    for (size_t i = 0; i < site->ledger->member_count; i++) {
        const struct ledger_member *member = &site->ledger->members[i];
        uint64_t down_ms = now_ms - steward->outages[i].since_ms;
        struct err why;
        if (!member_has_share(member) || !member->fenced || down_ms < site->tuning->replace_after_ms ||
            !steward_upgrade(steward, &why))
            continue;
        if (!propose_as_leader(steward, &(struct entry){.kind = ENTRY_ABSENT,
                                                        .member = member->id,
                                                        .incarnation = member->incarnation}))
            return false;
        REACHED(site->io, "the copies of a node that stays down are rebuilt");
        log_warning(site->io,
                    "%s has been down for %" PRIu64
                    " s, so its copies are rebuilt on the other nodes. Start it, and it gets a share again; "
                    "or run \"redoubt remove %s\".",
                    member->name, down_ms / 1000, member->name);
        return true;
    }
    return false;
}

static bool plan(struct steward *steward) {
    const struct ledger *ledger = steward->site->ledger;
    if (ledger->planned_version == ledger->roster_version) return false;
    struct buf goals = {0};
    planner_plan(ledger, &goals);
    if (propose_as_leader(steward, &(struct entry){.kind = ENTRY_PLAN,
                                                   .number = ledger->roster_version,
                                                   .goals = buf_slice(&goals)})) {
        log_info(steward->site->io, "sharing the segments out among %zu nodes", ledger_share_count(ledger));
    }
    buf_free(&goals);
    return true;
}

/* Otherwise an owner that still follows an older goal might yet make a replica of the one that is forgotten.
 */
static bool owners_have_settled(const struct site *site) {
    const struct ledger *ledger = site->ledger;
    uint64_t placed_index = 0;
    for (uint32_t i = 0; i < ledger->segment_count; i++)
        placed_index = max_u64(placed_index, ledger->segments[i].placed_index);
    for (size_t i = 0; ledger_upgraded(ledger) && i < ledger->member_count; i++) {
        const struct ledger_member *member = &ledger->members[i];
        if (member_live(member) && !presence_settled(site, member, placed_index)) return false;
    }
    return true;
}

static void forget_one(struct steward *steward) {
    const struct site *site = steward->site;
    for (size_t i = 0; i < site->ledger->member_count; i++) {
        const struct ledger_member *member = &site->ledger->members[i];
        bool replaced = member->successor != 0;
        if ((!replaced && !member->leaving) ||
            (replaced ? voters_has(site, member->id) : voters_may_count(site, member->id)) ||
            !roster_may_forget(site->ledger, member) || !owners_have_settled(site)) {
            continue;
        }
        if (!propose_as_leader(steward, &(struct entry){.kind = ENTRY_FORGET, .member = member->id})) return;
        log_info(site->io,
                 replaced ? "the new %s has taken over all duties of the old one"
                          : "%s has no duties left, and is removed",
                 member->name);
        return;
    }
}

static void lead(struct steward *steward, uint64_t now_ms) {
    const struct site *site = steward->site;
    if (!member_has_share(ledger_member(site->ledger, site->self)) && now_ms >= steward->next_pass_ms &&
        voters_pass_lead(site, steward->passes)) {
        REACHED(site->io, "a leader that is being removed gives way");
        steward->passes++;
        steward->next_pass_ms = now_ms + PASS_LEAD_EVERY_MS;
        return;
    }
    voters_review(site);
    struct raft_status raft = site_raft(site);
    if (raft.term == steward->proposed_term && raft.applied_index < steward->proposed_index) return;
    if (!give_up_on_one(steward, now_ms) && !plan(steward)) forget_one(steward);
}

void steward_tick(struct steward *steward) {
    const struct site *site = steward->site;
    uint64_t now_ms = site_now_ms(site);
    if (site_lone(site) || now_ms < steward->next_review_ms) return;
    steward->next_review_ms = now_ms + REVIEW_EVERY_MS;
    note_outages(steward, now_ms);
    if (site->incarnation != 0) review_address(steward);
    if (site_raft(site).leading) lead(steward, now_ms);
}

#include "coordinator/members/voters.h"

#include "coordinator/members/presence.h"

struct census {
    size_t voters;
    size_t lasting; /* Voters with a share. */
    size_t steady;  /* Voters that are up. */
    size_t wanted;
};

static const struct raft_config *config_of(const struct site *site) {
    return raft_config(global_log_raft(site->log));
}

static const struct raft_member *find(const struct site *site, member_id member) {
    const struct raft_config *config = config_of(site);
    for (size_t i = 0; i < config->count; i++) {
        if (config->members[i].id == member) return &config->members[i];
    }
    return NULL;
}

bool voters_has(const struct site *site, member_id member) {
    return find(site, member) != NULL;
}

bool voters_votes(const struct site *site, member_id member) {
    const struct raft_member *found = find(site, member);
    return found != NULL && found->voter;
}

bool voters_may_count(const struct site *site, member_id member) {
    return voters_votes(site, member) || site_raft(site).changing;
}

static bool current(const struct site *site, member_id id) {
    const struct ledger_member *member = ledger_member(site->ledger, id);
    return member != NULL && member->successor == 0;
}

static bool has_share(const struct site *site, member_id id) {
    return member_has_share(ledger_member(site->ledger, id));
}

static bool steady(const struct site *site, member_id id) {
    return presence_steady(site, ledger_member(site->ledger, id));
}

static struct census take_census(const struct site *site) {
    const struct raft_config *config = config_of(site);
    size_t shares = ledger_share_count(site->ledger);
    struct census census = {.wanted = shares >= 5 ? 5 : shares >= 3 ? 3 : 1};
    for (size_t i = 0; i < config->count; i++) {
        if (!config->members[i].voter) continue;
        census.voters++;
        census.lasting += has_share(site, config->members[i].id);
        census.steady += steady(site, config->members[i].id);
    }
    return census;
}

bool voters_can_spare(const struct site *site, member_id member) {
    struct census census = take_census(site);
    return 2 * (census.steady - (voters_votes(site, member) && steady(site, member))) > census.voters;
}

bool voters_in_place(const struct site *site) {
    const struct raft_config *config = config_of(site);
    for (size_t i = 0; i < config->count; i++) {
        if (!current(site, config->members[i].id)) return false;
    }
    for (size_t i = 0; i < site->ledger->member_count; i++) {
        const struct ledger_member *member = &site->ledger->members[i];
        if (member->successor == 0 && !voters_has(site, member->id)) return false;
    }
    struct census census = take_census(site);
    return census.voters == census.wanted && census.lasting == census.wanted;
}

static bool change(const struct site *site, enum raft_change change, member_id member) {
    return raft_change_member(global_log_raft(site->log), change, member);
}

/* A replaced voter goes before its successor votes. The other order would pass through four voters of whom
 * one is gone for good, and then need all the other three. */
static bool match_members(const struct site *site) {
    const struct raft_config *config = config_of(site);
    for (size_t i = 0; i < config->count; i++) {
        if (!current(site, config->members[i].id) && change(site, RAFT_REMOVE, config->members[i].id))
            return true;
    }
    for (size_t i = 0; i < site->ledger->member_count; i++) {
        const struct ledger_member *member = &site->ledger->members[i];
        if (member->successor == 0 && !voters_has(site, member->id) &&
            change(site, RAFT_ADD_STANDBY, member->id))
            return true;
    }
    return false;
}

/* First one that is down. The rest must have a majority up. Those with a share keep their votes while any
 * without has one, even if that means waiting: it may look steady and yet be gone for good. */
static void demote_one(const struct site *site, struct census census) {
    const struct raft_config *config = config_of(site);
    member_id chosen = 0;
    for (size_t i = 0; i < config->count; i++) {
        member_id id = config->members[i].id;
        if (!config->members[i].voter || id == site->self) continue;
        if (census.lasting < census.voters && has_share(site, id)) continue;
        if (2 * (census.steady - steady(site, id)) <= census.voters - 1) continue;
        if (chosen == 0 || steady(site, id) <= steady(site, chosen)) chosen = id;
    }
    if (chosen != 0 && change(site, RAFT_DEMOTE, chosen)) REACHED(site->io, "a voter becomes a standby");
}

static void promote_one(const struct site *site) {
    const struct raft_config *config = config_of(site);
    for (size_t i = 0; i < config->count; i++) {
        const struct ledger_member *member = ledger_member(site->ledger, config->members[i].id);
        const struct presence_note *note = presence_of(site, member);
        if (config->members[i].voter || !member_has_share(member) || (note != NULL && note->stopping))
            continue;
        if (change(site, RAFT_PROMOTE, member->id)) return;
    }
}

void voters_review(const struct site *site) {
    if (match_members(site)) return;
    struct census census = take_census(site);
    if (census.voters > census.wanted) {
        demote_one(site, census);
    } else if (census.lasting < census.wanted) {
        promote_one(site);
    }
}

bool voters_pass_lead(const struct site *site, size_t attempt) {
    const struct raft_config *config = config_of(site);
    for (size_t i = 0; i < config->count; i++) {
        member_id id = config->members[(attempt + i) % config->count].id;
        if (has_share(site, id) && steady(site, id) &&
            raft_transfer_leadership(global_log_raft(site->log), id))
            return true;
    }
    return false;
}

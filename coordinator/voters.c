#include "coordinator/voters.h"

struct step_towards {
    enum raft_change change;
    member_id member;
};

static const struct raft_config *config_of(const struct site *site) {
    return raft_config(global_log_raft(site->log));
}

bool voters_has(const struct site *site, member_id member) {
    const struct raft_config *config = config_of(site);
    for (size_t i = 0; i < config->count; i++) {
        if (config->members[i].id == member) return true;
    }
    return false;
}

static bool current(const struct ledger_member *member) {
    return member != NULL && member->successor == 0;
}

static size_t voters_wanted(const struct ledger *ledger) {
    size_t members = 0;
    for (size_t i = 0; i < ledger->member_count; i++) members += current(&ledger->members[i]);
    if (members >= 5) return 5;
    return members >= 3 ? 3 : 1;
}

/* A replaced voter goes before its successor votes. The other order would pass through four voters of whom
 * one is gone for good, and then need all the other three. */
static size_t list_changes(const struct site *site, struct step_towards *steps) {
    const struct ledger *ledger = site->ledger;
    const struct raft_config *config = config_of(site);
    size_t count = 0, voters = 0;
    for (size_t i = 0; i < config->count; i++) {
        member_id id = config->members[i].id;
        voters += config->members[i].voter;
        if (!current(ledger_member(ledger, id))) steps[count++] = (struct step_towards){RAFT_REMOVE, id};
    }
    for (size_t i = 0; i < ledger->member_count; i++) {
        const struct ledger_member *member = &ledger->members[i];
        if (current(member) && !voters_has(site, member->id)) {
            steps[count++] = (struct step_towards){RAFT_ADD_STANDBY, member->id};
        }
    }
    for (size_t i = 0; i < config->count && voters < voters_wanted(ledger); i++) {
        member_id id = config->members[i].id;
        if (!config->members[i].voter && current(ledger_member(ledger, id))) {
            steps[count++] = (struct step_towards){RAFT_PROMOTE, id};
        }
    }
    return count;
}

bool voters_in_place(const struct site *site) {
    struct step_towards steps[2 * LIMIT_MEMBERS];
    return list_changes(site, steps) == 0;
}

void voters_review(const struct site *site) {
    struct step_towards steps[2 * LIMIT_MEMBERS];
    size_t count = list_changes(site, steps);
    for (size_t i = 0; i < count; i++) {
        if (raft_change_member(global_log_raft(site->log), steps[i].change, steps[i].member)) return;
    }
}

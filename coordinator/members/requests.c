#include "coordinator/members/requests.h"

#include "coordinator/ledger/roster.h"
#include "coordinator/members/presence.h"
#include "coordinator/members/voters.h"

#define conclude(state, text, ...) (err_fill(text, ERR_INVALID, __VA_ARGS__), state)

/* `holder` has the applicant's name, or is NULL. */
static enum request_state judge_room(const struct ledger *ledger, const struct ledger_member *holder,
                                     const struct applicant *applicant, struct err *text) {
    enum roster_room room = roster_room_for(ledger, applicant->member);
    if (room == ROOM_FREE) return REQUEST_DONE;
    if (room == ROOM_COMING)
        return conclude(REQUEST_WAITS, text,
                        "the cluster has %d members, which is the limit, until one has left", LIMIT_MEMBERS);
    return conclude(REQUEST_REFUSED, text,
                    "the cluster has %d members, which is the limit. Run \"redoubt remove %s\" first",
                    LIMIT_MEMBERS, holder != NULL ? holder->name : "NAME");
}

static enum request_state judge_namesake(const struct site *site, const struct ledger_member *holder,
                                         const struct applicant *applicant, struct err *text) {
    if (holder->leaving)
        return conclude(REQUEST_WAITS, text, "the member named %s is still being removed", holder->name);
    if (!member_live(holder)) return judge_room(site->ledger, holder, applicant, text);
    /* A node that is started on a blank directory comes before the fence of its last run. */
    bool same_address = strcmp(holder->address, applicant->address) == 0;
    if (!site_reaches(site, holder->id) || (same_address && holder->id != site->self))
        return conclude(REQUEST_WAITS, text, "the member named %s is not known to be down", holder->name);
    return conclude(REQUEST_REFUSED, text,
                    "the name %s is in use by a running member. Give this node another --name", holder->name);
}

enum request_state request_join(const struct site *site, struct steward *steward,
                                const struct applicant *applicant, struct err *text) {
    const struct ledger *ledger = site->ledger;
    if (!steward_upgrade(steward, text)) return REQUEST_WAITS;
    const struct ledger_member *holder = ledger_member_named(ledger, slice_of(applicant->name));
    if (holder != NULL)
        return holder->id == applicant->member ? REQUEST_DONE : judge_namesake(site, holder, applicant, text);
    for (size_t i = 0; i < ledger->member_count; i++) {
        const struct ledger_member *member = &ledger->members[i];
        if (member->successor != 0 || strcmp(member->address, applicant->address) != 0) continue;
        return conclude(REQUEST_REFUSED, text,
                        "the peer address %s is %s's. Give this node another --peer, or to take that "
                        "member's place, --name %s",
                        member->address, member->name, member->name);
    }
    enum request_state state = judge_room(ledger, NULL, applicant, text);
    if (state != REQUEST_DONE) return state;
    struct entry entry = {
        .kind = ENTRY_ENROL, .member = applicant->member, .address = slice_of(applicant->address)};
    memcpy(entry.name, applicant->name, sizeof entry.name);
    steward_propose(steward, &entry);
    return conclude(REQUEST_UNDER_WAY, text, "the leader has been asked");
}

/* The first of the others with a share that is down, or NULL; and how many are up. */
static const struct ledger_member *survey_others(const struct site *site, const struct ledger_member *leaver,
                                                 size_t *up) {
    const struct ledger_member *down = NULL;
    *up = 0;
    for (size_t i = 0; i < site->ledger->member_count; i++) {
        const struct ledger_member *member = &site->ledger->members[i];
        if (member == leaver || !member_has_share(member)) continue;
        if (presence_steady(site, member)) {
            ++*up;
        } else if (down == NULL) {
            down = member;
        }
    }
    return down;
}

static enum request_state describe_progress(const struct site *site, const struct ledger_member *member,
                                            struct err *text) {
    const struct ledger *ledger = site->ledger;
    uint32_t owned = 0, copies = 0;
    for (uint32_t i = 0; i < ledger->segment_count; i++) {
        owned += ledger->segments[i].owner == member->id;
        copies += replica_set_has(&ledger->segments[i].replicas, member->id);
    }
    size_t up;
    const struct ledger_member *down = survey_others(site, member, &up);
    return conclude(REQUEST_UNDER_WAY, text, "%s owns %u segment%s and has %u cop%s%s%s%s%s", member->name,
                    owned, owned == 1 ? "" : "s", copies, copies == 1 ? "y" : "ies",
                    voters_votes(site, member->id) ? " and a vote" : "",
                    down != NULL ? "; some moves may wait for " : "", down != NULL ? down->name : "",
                    down != NULL ? ", which is down" : "");
}

static bool would_leave_too_few(const struct site *site, const struct ledger_member *member, size_t fewest,
                                struct err *why) {
    size_t remaining = ledger_share_count(site->ledger) - 1, up;
    const struct ledger_member *down = survey_others(site, member, &up);
    if (remaining < LEDGER_SHARES_MIN) {
        err_fill(why, ERR_INVALID,
                 "without %s, fewer than two nodes would hold the data, so a write would not be on two "
                 "disks. Add a node first",
                 member->name);
    } else if (remaining < fewest) {
        err_fill(why, ERR_INVALID,
                 "without %s, two nodes would hold the data, and the store would stop when one of them "
                 "fails. Add a node first, or force the removal",
                 member->name);
    } else if (up < fewest && down != NULL) {
        err_fill(why, ERR_INVALID,
                 "%s is down, so without %s only %zu of the nodes that stay would be up, and %zu must be. "
                 "Start %s, or add a node first",
                 down->name, member->name, up, fewest, down->name);
    } else {
        return false;
    }
    return true;
}

enum request_state request_removal(const struct site *site, struct steward *steward, struct slice name,
                                   bool force, struct err *text) {
    const struct ledger_member *member = ledger_member_named(site->ledger, name);
    if (member == NULL) {
        if (ledger_name_departed(site->ledger, name)) return REQUEST_DONE;
        return conclude(REQUEST_REFUSED, text, "no member has that name");
    }
    if (member->leaving) return describe_progress(site, member, text);
    size_t fewest = force ? LEDGER_SHARES_MIN : LIMIT_REPLICAS;
    if (!member->absent && would_leave_too_few(site, member, fewest, text)) return REQUEST_REFUSED;
    if (!steward_upgrade(steward, text)) return REQUEST_WAITS;
    steward_propose(steward, &(struct entry){.kind = ENTRY_LEAVE, .member = member->id, .number = fewest});
    return conclude(REQUEST_UNDER_WAY, text, "asking the leader to remove %s", member->name);
}

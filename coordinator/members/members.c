#include "coordinator/members/members.h"

#include "coordinator/members/handover.h"
#include "coordinator/members/presence.h"
#include "coordinator/members/pruner.h"

#define PRUNE_EVERY_MS 200

struct members {
    const struct site *site;
    struct leader *leader;
    struct owner *owner;
    struct fetcher *fetcher;
    struct steward *steward;
    struct handover handover;
    uint64_t next_prune_ms;
};

struct members *members_new(struct site *site, struct leader *leader, struct owner *owner,
                            struct fetcher *fetcher) {
    struct members *members = NEW(struct members);
    *members = (struct members){.site = site,
                                .leader = leader,
                                .owner = owner,
                                .fetcher = fetcher,
                                .steward = steward_new(site, leader)};
    site->presence = presence_new(site);
    return members;
}

void members_free(struct members *members) {
    presence_free(members->site->presence);
    steward_free(members->steward);
    free(members);
}

static void tell_presence(struct members *members) {
    presence_tick(members->site->presence, members->handover.begun, owner_settled_index(members->owner));
}

void members_tick(struct members *members) {
    const struct site *site = members->site;
    if (site_lone(site)) return;
    tell_presence(members);
    handover_tick(&members->handover, site, members->owner, members->leader);
    steward_tick(members->steward);
    if (site->incarnation == 0 || site_now_ms(site) < members->next_prune_ms) return;
    members->next_prune_ms = site_now_ms(site) + PRUNE_EVERY_MS;
    pruner_run(site, members->fetcher);
}

static bool in_touch(const struct members *members, struct err *why) {
    if (members->site->incarnation != 0 && owner_has_lease(members->owner)) return true;
    err_fill(why, ERR_IO, "%s is not in touch with a majority of the nodes", members->site->name);
    return false;
}

enum request_state members_join(struct members *members, const struct applicant *applicant,
                                struct err *text) {
    if (!in_touch(members, text)) return REQUEST_WAITS;
    return request_join(members->site, members->steward, applicant, text);
}

enum request_state members_remove(struct members *members, struct slice name, bool force, struct err *text) {
    if (!in_touch(members, text)) return REQUEST_WAITS;
    return request_removal(members->site, members->steward, name, force, text);
}

void members_begin_handover(struct members *members) {
    handover_begin(&members->handover, members->site);
    tell_presence(members);
}

bool members_stopping(const struct members *members) {
    return members->handover.begun;
}

bool members_handed_over(const struct members *members) {
    return members->handover.finished;
}

void members_note_end(struct members *members, incarnation_id incarnation) {
    handover_note_end(&members->handover, members->site, incarnation);
}

bool members_fenced(const struct members *members) {
    return handover_fenced(&members->handover, members->site);
}

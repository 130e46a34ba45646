#include "coordinator/admission.h"

#include <stdio.h>

#define ASK_EVERY_MS 30
#define REMIND_EVERY_MS 500

static void ask(const struct site *site, struct leader *leader, struct entry *entry) {
    entry->member = site->self;
    snprintf(entry->name, sizeof entry->name, "%s", site->name);
    struct raft_status raft = site_raft(site);
    if (raft.leader != 0 && site_reaches(site, raft.leader)) {
        leader_send(leader, raft.leader, entry);
        return;
    }
    /* Nobody tells a node that is no member who leads. */
    member_id routed[LIMIT_MEMBERS];
    size_t count = site_lone(site) ? 0 : peers_routed(site->peers, routed, LIMIT_MEMBERS);
    for (size_t i = 0; i < count; i++) leader_send(leader, routed[i], entry);
}

incarnation_id admission_pursue(struct admission *admission, const struct site *site, struct leader *leader) {
    const struct ledger_member *self = ledger_member(site->ledger, site->self);
    if (self != NULL && admission->nonce != 0 && self->nonce == admission->nonce) {
        *admission = (struct admission){0};
        if (!self->fenced) return self->incarnation;
        REACHED(site->io, "a node is fenced before it has seen its admission");
    }
    while (admission->nonce == 0) site->io->random(site->io, &admission->nonce, sizeof admission->nonce);

    uint64_t now_ms = site_now_ms(site);
    incarnation_id latest = self != NULL ? self->incarnation : 0;
    if (latest == admission->replaces && now_ms < admission->asked_ms + ASK_EVERY_MS) return 0;
    struct raft_status raft = site_raft(site);
    if (raft.leader == site->self ? !raft.leading : site_lone(site)) return 0;
    if (!site_lone(site) && global_log_disk_stalled(site->log)) return 0;
    admission->replaces = latest;
    admission->asked_ms = now_ms;
    ask(site, leader,
        &(struct entry){.kind = self != NULL ? ENTRY_ADMIT : ENTRY_JOIN,
                        .incarnation = latest,
                        .nonce = admission->nonce});
    return 0;
}

void admission_remind(struct admission *admission, const struct site *site, struct leader *leader) {
    uint64_t now_ms = site_now_ms(site);
    if (site_raft(site).leader != 0 || now_ms < admission->asked_ms + REMIND_EVERY_MS) return;
    admission->asked_ms = now_ms;
    ask(site, leader, &(struct entry){.kind = ENTRY_JOIN});
}

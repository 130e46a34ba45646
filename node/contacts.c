#include "node/contacts.h"

#include "coordinator/ledger/entry.h"

#include <stdio.h>

void contacts_free(struct contacts *contacts) {
    free(contacts->listed.items);
    free(contacts->foreseen.items);
}

static struct node_founder *find(const struct node_founder *list, size_t count, const char *name) {
    for (size_t i = 0; i < count; i++) {
        if (strcmp(list[i].name, name) == 0) return (struct node_founder *)&list[i];
    }
    return NULL;
}

static struct node_founder contact_of(const char *name, struct slice address) {
    struct node_founder contact;
    snprintf(contact.name, sizeof contact.name, "%s", name);
    snprintf(contact.address, sizeof contact.address, "%.*s", (int)address.len, address.data);
    return contact;
}

void contacts_foresee(struct contacts *contacts, const char *name, struct slice address) {
    struct node_founder *known = find(contacts->foreseen.items, contacts->foreseen.count, name);
    *(known != NULL ? known : VEC_PUSH(&contacts->foreseen)) = contact_of(name, address);
    contacts->current = false;
}

struct named {
    member_id id;
    char name[LIMIT_NAME_BYTES + 1];
};

void contacts_foresee_log(struct contacts *contacts, const struct site *site) {
    const struct raft *raft = global_log_raft(site->log);
    VEC(struct named) newcomers = {0};
    struct raft_entry_view view;
    for (uint64_t index = raft_snapshot(raft).index + 1; raft_entry(raft, index, &view); index++) {
        struct entry entry;
        struct err err;
        if (view.kind != RAFT_ENTRY_COMMAND ||
            entry_decode(view.data, site->ledger->segment_count, &entry, &err) != 0)
            continue;
        if (entry.kind == ENTRY_ENROL || entry.kind == ENTRY_JOIN) {
            struct named *newcomer = VEC_PUSH(&newcomers);
            newcomer->id = entry.member;
            memcpy(newcomer->name, entry.name, sizeof newcomer->name);
        }
        if (entry.address.len == 0) continue;
        const struct ledger_member *member = ledger_member(site->ledger, entry.member);
        const char *name = member != NULL ? member->name : NULL;
        for (size_t i = 0; i < newcomers.count; i++) {
            if (newcomers.items[i].id == entry.member) name = newcomers.items[i].name;
        }
        if (name != NULL) contacts_foresee(contacts, name, entry.address);
    }
    free(newcomers.items);
}

static void list(struct contacts *contacts, struct node_founder contact) {
    struct node_founder *known = find(contacts->listed.items, contacts->listed.count, contact.name);
    *(known != NULL ? known : VEC_PUSH(&contacts->listed)) = contact;
}

/* Later sources win. --cluster has the last word, so that all founders can be given new addresses at once;
 * but not on a name that has been removed since. */
static void gather(struct contacts *contacts, const struct ledger *ledger,
                   const struct node_options *options) {
    for (size_t i = 0; ledger != NULL && i < ledger->member_count; i++) {
        const struct ledger_member *member = &ledger->members[i];
        if (member->successor == 0) list(contacts, contact_of(member->name, slice_of(member->address)));
    }
    for (size_t i = 0; i < contacts->foreseen.count; i++) list(contacts, contacts->foreseen.items[i]);
    for (size_t i = 0; i < options->founder_count; i++) {
        if (ledger == NULL || !ledger_name_departed(ledger, slice_of(options->founders[i].name)))
            list(contacts, options->founders[i]);
    }
}

void contacts_follow(struct contacts *contacts, const struct site *site, const struct node_options *options) {
    uint64_t layout_version = site->ledger != NULL ? site->ledger->layout_version : 0;
    if (contacts->current && contacts->layout_version == layout_version) return;
    contacts->current = true;
    contacts->layout_version = layout_version;
    if (site->incarnation != 0) VEC_FREE(&contacts->foreseen);

    struct node_founder *before = contacts->listed.items;
    size_t before_count = contacts->listed.count;
    memset(&contacts->listed, 0, sizeof contacts->listed);
    gather(contacts, site->ledger, options);
    for (size_t i = 0; i < before_count; i++) {
        if (find(contacts->listed.items, contacts->listed.count, before[i].name) == NULL)
            peers_remove(site->peers, before[i].name);
    }
    for (size_t i = 0; i < contacts->listed.count; i++) {
        const struct node_founder *contact = &contacts->listed.items[i];
        if (contact->address[0] != '\0') peers_add(site->peers, contact->name, contact->address);
    }
    free(before);
}

const char *contacts_address(const struct contacts *contacts, const char *name) {
    const struct node_founder *found = find(contacts->listed.items, contacts->listed.count, name);
    return found != NULL ? found->address : "";
}

/* B1. One member at most answers to a name: the one without a successor.
 * B2. Goals are made for one version of the roster, and name only members that had a share in it.
 * B3. No entry takes a share away if that would leave too few, whatever its proposer knew. */
#include "coordinator/ledger/roster.h"

static void note_change(struct ledger *ledger) {
    ledger->roster_version++;
    ledger->layout_version++;
}

static void set_address(struct ledger_member *member, struct slice address) {
    memcpy(member->address, address.data, address.len);
    member->address[address.len] = '\0';
}

static struct ledger_member *add_member(struct ledger *ledger, const struct entry *entry) {
    if (ledger->member_count == LIMIT_MEMBERS) return NULL;
    struct ledger_member *added = &ledger->members[ledger->member_count++];
    *added = (struct ledger_member){.id = entry->member, .fenced = true};
    memcpy(added->name, entry->name, sizeof added->name);
    return added;
}

static void inherit(struct ledger *ledger, uint64_t index, const struct ledger_member *old,
                    struct ledger_member *heir) {
    memcpy(heir->address, old->address, sizeof heir->address);
    heir->leaving = old->leaving;
    heir->absent = old->absent;
    for (uint32_t i = 0; i < ledger->segment_count; i++) {
        struct ledger_segment *segment = &ledger->segments[i];
        for (size_t k = 0; k < segment->goal.count; k++) {
            if (segment->goal.members[k] != old->id) continue;
            segment->goal.members[k] = heir->id;
            segment->placed_index = index;
        }
    }
    /* A plan on its way to the log names the old one. */
    if (ledger->planned_version != ledger->roster_version) note_change(ledger);
}

enum roster_room roster_room_for(const struct ledger *ledger, member_id id) {
    if (ledger->member_count < LIMIT_MEMBERS || ledger_member(ledger, id) != NULL) return ROOM_FREE;
    for (size_t i = 0; i < ledger->member_count; i++) {
        if (ledger->members[i].successor != 0 || ledger->members[i].leaving) return ROOM_COMING;
    }
    return ROOM_NONE;
}

void roster_join(struct ledger *ledger, uint64_t index, const struct entry *entry) {
    const struct ledger_member *old = ledger_member_named(ledger, slice_of(entry->name));
    struct ledger_member *heir = ledger_member(ledger, entry->member);
    if (ledger_upgraded(ledger) && (old == NULL || ledger_id_departed(ledger, entry->member))) return;
    if (heir == NULL) heir = add_member(ledger, entry);
    if (heir == NULL || strcmp(heir->name, entry->name) != 0) return;
    if (old != NULL && old != heir) inherit(ledger, index, old, heir);
    for (size_t i = 0; i < ledger->member_count; i++) {
        struct ledger_member *member = &ledger->members[i];
        if (strcmp(member->name, entry->name) == 0) member->successor = member == heir ? 0 : heir->id;
    }
    ledger->layout_version++;
}

/* The segments are meant to stay as they are, so the upgrade itself moves nothing. */
static void upgrade(struct ledger *ledger, uint64_t index) {
    if (ledger_upgraded(ledger)) return;
    for (uint32_t i = 0; i < ledger->segment_count; i++) {
        ledger->segments[i].goal = ledger_goal(ledger, i);
        ledger->segments[i].placed_index = index;
    }
    ledger->roster_version = ledger->planned_version = 1;
}

void roster_set_address(struct ledger *ledger, uint64_t index, const struct entry *entry) {
    struct ledger_member *member = ledger_member(ledger, entry->member);
    if (member == NULL) return;
    upgrade(ledger, index);
    set_address(member, entry->address);
    ledger->layout_version++;
}

void roster_enrol(struct ledger *ledger, const struct entry *entry) {
    if (!ledger_upgraded(ledger) || ledger_member(ledger, entry->member) != NULL ||
        ledger_id_departed(ledger, entry->member) ||
        ledger_member_named(ledger, slice_of(entry->name)) != NULL) {
        return;
    }
    struct ledger_member *added = add_member(ledger, entry);
    if (added == NULL) return;
    set_address(added, entry->address);
    added->absent = true;
    ledger->layout_version++;
}

void roster_leave(struct ledger *ledger, const struct entry *entry) {
    struct ledger_member *member = ledger_member(ledger, entry->member);
    if (!ledger_upgraded(ledger) || member == NULL || member->successor != 0 || member->leaving) return;
    if (!member->absent && ledger_share_count(ledger) <= max_u64(entry->number, LEDGER_SHARES_MIN)) return;
    member->leaving = true;
    note_change(ledger);
}

void roster_note_absence(struct ledger *ledger, const struct entry *entry) {
    struct ledger_member *member = ledger_member(ledger, entry->member);
    if (!ledger_upgraded(ledger) || !member_has_share(member) || !member->fenced ||
        member->incarnation != entry->incarnation || ledger_share_count(ledger) <= LIMIT_REPLICAS) {
        return;
    }
    member->absent = true;
    note_change(ledger);
}

void roster_note_admission(struct ledger *ledger, struct ledger_member *member) {
    if (!member->absent) return;
    member->absent = false;
    note_change(ledger);
}

void roster_plan(struct ledger *ledger, uint64_t index, const struct entry *entry) {
    if (entry->number != ledger->roster_version || entry->number == ledger->planned_version) return;
    struct unpacker in = unpacker_of(entry->goals);
    for (uint32_t i = 0; i < ledger->segment_count; i++) {
        struct ledger_segment *segment = &ledger->segments[i];
        struct replica_set goal = unpack_replica_set(&in);
        if (!replica_set_equal(&goal, &segment->goal)) segment->placed_index = index;
        bool moved = segment->rehoming || goal.members[0] != segment->goal.members[0];
        segment->rehoming = moved && goal.members[0] != segment->owner;
        segment->goal = goal;
    }
    ledger->planned_version = entry->number;
    ledger->layout_version++;
}

bool roster_may_forget(const struct ledger *ledger, const struct ledger_member *member) {
    if (member == NULL || ledger_holds_copies(ledger, member->id)) return false;
    if (member->successor != 0) return member->fenced;
    for (size_t i = 0; i < ledger->member_count; i++) {
        if (ledger->members[i].successor == member->id) return false;
    }
    return member->leaving && ledger->planned_version == ledger->roster_version;
}

static void remember_departure(struct ledger *ledger, const struct ledger_member *member) {
    if (ledger->departed.count == LEDGER_DEPARTED_MAX) {
        memmove(ledger->departed.items, ledger->departed.items + 1,
                --ledger->departed.count * sizeof *ledger->departed.items);
    }
    struct ledger_departed *departed = VEC_PUSH(&ledger->departed);
    *departed = (struct ledger_departed){.id = member->id};
    if (member->successor == 0) memcpy(departed->name, member->name, sizeof departed->name);
}

void roster_forget(struct ledger *ledger, struct ledger_member *member) {
    /* Release 0.1 remembers nobody, and neither does its snapshot. */
    if (ledger_upgraded(ledger)) remember_departure(ledger, member);
    free(member->marks.items);
    struct ledger_member *end = &ledger->members[--ledger->member_count];
    memmove(member, member + 1, (size_t)(end - member) * sizeof *member);
    ledger->layout_version++;
}

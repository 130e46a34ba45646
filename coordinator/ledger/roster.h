/* roster.h: for apply.c: what the entries about members, and about where copies belong, do to the ledger. */
#pragma once

#include "coordinator/ledger/entry.h"
#include "coordinator/ledger/ledger.h"

void roster_join(struct ledger *ledger, uint64_t index, const struct entry *entry);
void roster_set_address(struct ledger *ledger, uint64_t index, const struct entry *entry);
void roster_enrol(struct ledger *ledger, const struct entry *entry);
void roster_leave(struct ledger *ledger, const struct entry *entry);
void roster_note_absence(struct ledger *ledger, const struct entry *entry);
void roster_note_admission(struct ledger *ledger, struct ledger_member *member);
void roster_plan(struct ledger *ledger, uint64_t index, const struct entry *entry);

enum roster_room {
    ROOM_FREE,
    ROOM_COMING, /* A member is on its way out. */
    ROOM_NONE,
};

/* Whether there is a place for this member. A successor needs one of its own, beside the old member's. */
enum roster_room roster_room_for(const struct ledger *ledger, member_id id);

/* Whether the ledger no longer needs the member. The leader checks its vote. */
bool roster_may_forget(const struct ledger *ledger, const struct ledger_member *member);
/* The member's incarnation must have ended. */
void roster_forget(struct ledger *ledger, struct ledger_member *member);

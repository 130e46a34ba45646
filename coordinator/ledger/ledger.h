/* ledger.h: the state that applying the global log yields. It is the same on every node, and uses no I/O.
 *
 * Others read the fields; only apply.h and snapshot.h change them. */
#pragma once

#include "base/idmap.h"
#include "coordinator/ledger/restore_mark.h"
#include "replication/shipper.h"

typedef VEC(struct txn_id) mark_list; /* At most one for each front. */

struct ledger_member {
    member_id id;
    char name[LIMIT_NAME_BYTES + 1];
    member_id successor; /* A new member that answers to the name, and takes over this one's duties. */
    char address[LIMIT_ADDRESS_BYTES + 1]; /* For peers. Empty until it has told. */
    bool leaving;                          /* It is being removed. */
    bool absent; /* It has never been admitted, or was down for so long that others get its copies. */

    /* Its latest incarnation, or 0. All that follows stays as it was at the fence. */
    incarnation_id incarnation;
    bool fenced;
    uint64_t nonce;
    uint64_t report_number, csn;
    mark_list marks; /* For each live front, the highest of its transactions that committed here. */
};

struct ledger_segment {
    member_id owner; /* 0 while no replica is live. */
    uint64_t epoch;
    struct log_id committed;
    struct replica_set replicas;
    struct replica_set goal; /* Empty until the ledger is upgraded. See ledger_goal(). */
    bool rehoming;           /* It has a new home, which has yet to own it. */
    uint64_t placed_index; /* This node's own: the replicas and the goal have not changed since this entry. */
};

/* Kept so that the directory of a removed or succeeded member never passes for a member. */
struct ledger_departed {
    member_id id;
    char name[LIMIT_NAME_BYTES + 1]; /* Empty if it has gone to a successor. */
};

#define LEDGER_DEPARTED_MAX 1024
#define LEDGER_SHARES_MIN 2 /* A removal never leaves fewer (rule R2). */

struct ledger_participant {
    incarnation_id incarnation;
    bool voted;
};

/* A transaction over several owners that is undecided, or aborted with abort records to come (rule M5). */
struct ledger_txn {
    struct txn_id id;
    bool aborted;
    VEC(struct ledger_participant) participants;
    VEC(uint32_t) awaited; /* Segments with its prepared record, and no abort record. */
    struct list link;
};

struct ledger {
    uint32_t segment_count;
    struct ledger_segment *segments;
    size_t member_count;
    struct ledger_member members[LIMIT_MEMBERS];
    VEC(struct ledger_departed) departed; /* Oldest first. */
    uint64_t roster_version;  /* Counts the changes to who may hold copies, from the upgrade on. */
    uint64_t planned_version; /* The roster that the segments' goals were made for. */
    struct restore_mark restore;
    struct list txns;
    struct idmap txns_by_id;
    uint64_t layout_version; /* This node's own count of changes to members, owners and replicas. */
};

/* With no members. */
struct ledger *ledger_new(uint32_t segment_count);
void ledger_free(struct ledger *ledger);

/* Each returns NULL if there is none, or a pointer borrowed until the ledger changes. */
struct ledger_member *ledger_member(const struct ledger *ledger, member_id id);
/* The member whose latest incarnation this is, fenced or not. */
struct ledger_member *ledger_incarnation(const struct ledger *ledger, incarnation_id incarnation);
struct ledger_txn *ledger_txn(const struct ledger *ledger, struct txn_id id);

static inline bool member_live(const struct ledger_member *member) {
    return member != NULL && member->incarnation != 0 && !member->fenced;
}

/* Whether it may hold entries that release 0.1 cannot read. The first address makes it so (rule G1). */
static inline bool ledger_upgraded(const struct ledger *ledger) {
    return ledger->roster_version > 0;
}

static inline bool ledger_restoring(const struct ledger *ledger) {
    return ledger->restore.stage != RESTORE_NONE;
}

/* Whether the member is meant to have a share of the copies, and may vote. */
static inline bool member_has_share(const struct ledger_member *member) {
    return member != NULL && member->successor == 0 && !member->leaving && !member->absent;
}

size_t ledger_share_count(const struct ledger *ledger);
/* The member that answers to the name now, or NULL. */
struct ledger_member *ledger_member_named(const struct ledger *ledger, struct slice name);
bool ledger_id_departed(const struct ledger *ledger, member_id id);
bool ledger_name_departed(const struct ledger *ledger, struct slice name);
/* The replicas that the segment should have. The first is its home: its owner, when all is well. */
struct replica_set ledger_goal(const struct ledger *ledger, uint32_t segment);
/* Whether the member has a copy of the segment, or is to get one. */
bool ledger_wants_copy(const struct ledger *ledger, uint32_t segment, member_id member);

/* "?" for a stranger. */
const char *ledger_name(const struct ledger *ledger, member_id id);
/* The number of the highest transaction of that front that committed on the member alone. */
uint64_t member_mark(const struct ledger_member *member, incarnation_id front);
/* Raises that front's mark, or adds one. */
void marks_raise(mark_list *marks, struct txn_id mark);
bool replica_set_has(const struct replica_set *replicas, member_id member);
/* In any order. */
bool replica_set_equal(const struct replica_set *a, const struct replica_set *b);
bool ledger_txn_awaits(const struct ledger_txn *txn, uint32_t segment);
/* Whether the member is a replica of any segment. */
bool ledger_holds_copies(const struct ledger *ledger, member_id member);

/* For apply.h and snapshot.h. */
struct ledger_txn *ledger_add_txn(struct ledger *ledger, struct txn_id id);
void ledger_drop_txn(struct ledger *ledger, struct ledger_txn *txn);

/* ledger.h: the state that applying the global log yields. It is the same on every node, and uses no I/O.
 *
 * Others read the fields; only apply.h and snapshot.h change them. */
#pragma once

#include "base/idmap.h"
#include "replication/shipper.h"

struct ledger_member {
    member_id id;
    char name[LIMIT_NAME_BYTES + 1];
    member_id successor; /* A new member that answers to the name, and takes over this one's duties. */

    /* Its latest incarnation, or 0. All that follows stays as it was at the fence. */
    incarnation_id incarnation;
    bool fenced;
    uint64_t nonce;
    uint64_t report_number, csn;
    VEC(struct txn_id) marks; /* For each live front, the highest of its transactions that committed here. */
};

struct ledger_segment {
    member_id owner; /* 0 while no replica is live. */
    uint64_t epoch;
    struct log_id committed;
    struct replica_set replicas; /* The first is the segment's home: its owner, when all is well. */
};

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

/* "?" for a stranger. */
const char *ledger_name(const struct ledger *ledger, member_id id);
/* The number of the highest transaction of that front that committed on the member alone. */
uint64_t member_mark(const struct ledger_member *member, incarnation_id front);
bool replica_set_has(const struct replica_set *replicas, member_id member);
bool ledger_txn_awaits(const struct ledger_txn *txn, uint32_t segment);
/* Whether the member is a replica of any segment. */
bool ledger_holds_copies(const struct ledger *ledger, member_id member);

/* For apply.h and snapshot.h. */
struct ledger_txn *ledger_add_txn(struct ledger *ledger, struct txn_id id);
void ledger_drop_txn(struct ledger *ledger, struct ledger_txn *txn);

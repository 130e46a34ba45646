/* entry.h: an entry of the global log: a format version, a kind, and the fields of that kind. */
#pragma once

#include "base/err.h"
#include "base/limits.h"
#include "base/pack.h"
#include "coordinator/ledger/restore_mark.h"
#include "replication/shipper.h"

#define ENTRY_VERSION 1

enum entry_kind {
    ENTRY_COMMIT, /* reports */
    ENTRY_ADMIT,  /* member, name, incarnation that it replaces, nonce (rule F3) */
    ENTRY_FENCE,  /* member, incarnation (rule F2) */
    ENTRY_JOIN,   /* member, name: it succeeds any other of that name (rule F7) */
    ENTRY_FORGET, /* member, which is leaving or has a successor, and has no duty left */
    /* Release 0.1 cannot read those below (rule G1). */
    ENTRY_ADDRESS, /* member, address */
    ENTRY_ENROL,   /* member, name, address: a member under a new name */
    ENTRY_LEAVE,   /* member, number: the fewest members with a share that must remain */
    ENTRY_ABSENT,  /* member, incarnation: it has been down for too long */
    ENTRY_PLAN,    /* number: the roster version; goals */
    ENTRY_BACKUP,  /* member, nonce: a backup's point. It leaves the ledger alone (rule D1). */
    ENTRY_RESTORE, /* member, number: the run that it replaces; restore (rule D2) */
    ENTRY_KIND_COUNT,
};

struct entry {
    enum entry_kind kind;
    struct slice reports; /* A borrowed run of pack_bytes() values. */
    member_id member;
    char name[LIMIT_NAME_BYTES + 1];
    incarnation_id incarnation;
    uint64_t nonce;
    uint64_t number;
    struct slice address; /* Borrowed. */
    struct slice goals;   /* Borrowed: a pack_replica_set() for each segment. */
    struct restore_mark restore;
};

void pack_replica_set(struct buf *out, const struct replica_set *replicas);
/* Fails on one that is empty, or names nobody or a member twice. */
struct replica_set unpack_replica_set(struct unpacker *in);
/* Borrowed. Fails on one that is empty, too long, or holds a NUL. */
struct slice unpack_address(struct unpacker *in);

void entry_encode(struct buf *out, const struct entry *entry);
/* Checks the reports too. ERR_CORRUPT or ERR_VERSION. */
int entry_decode(struct slice bytes, uint32_t segment_count, struct entry *entry, struct err *err);

/* entry.h: an entry of the global log: a format version, a kind, and the fields of that kind. */
#pragma once

#include "base/err.h"
#include "base/limits.h"
#include "base/pack.h"

#define ENTRY_VERSION 1

enum entry_kind {
    ENTRY_COMMIT, /* reports */
    ENTRY_ADMIT,  /* member, name, incarnation that it replaces, nonce (rule F3) */
    ENTRY_FENCE,  /* member, incarnation (rule F2) */
    ENTRY_JOIN,   /* member, name: it succeeds any other of that name (rule F7) */
    ENTRY_FORGET, /* member, which has a successor and no duty left */
    ENTRY_KIND_COUNT,
};

struct entry {
    enum entry_kind kind;
    struct slice reports; /* A borrowed run of pack_bytes() values. */
    member_id member;
    char name[LIMIT_NAME_BYTES + 1];
    incarnation_id incarnation;
    uint64_t nonce;
};

void entry_encode(struct buf *out, const struct entry *entry);
/* Checks the reports too. ERR_CORRUPT or ERR_VERSION. */
int entry_decode(struct slice bytes, uint32_t segment_count, struct entry *entry, struct err *err);

#include "coordinator/ledger/entry.h"

#include "coordinator/ledger/ledger.h"
#include "coordinator/ledger/report.h"

#include <inttypes.h>

enum entry_field {
    HAS_MEMBER = 1 << 0,
    HAS_NAME = 1 << 1,
    HAS_INCARNATION = 1 << 2,
    HAS_NONCE = 1 << 3,
    HAS_NUMBER = 1 << 4,
    HAS_ADDRESS = 1 << 5,
    HAS_GOALS = 1 << 6,
    HAS_RESTORE = 1 << 7,
};

/* They follow in the order of their bits. */
static const unsigned fields_of[ENTRY_KIND_COUNT] = {
    [ENTRY_ADMIT] = HAS_MEMBER | HAS_NAME | HAS_INCARNATION | HAS_NONCE,
    [ENTRY_FENCE] = HAS_MEMBER | HAS_INCARNATION,
    [ENTRY_JOIN] = HAS_MEMBER | HAS_NAME,
    [ENTRY_FORGET] = HAS_MEMBER,
    [ENTRY_ADDRESS] = HAS_MEMBER | HAS_ADDRESS,
    [ENTRY_ENROL] = HAS_MEMBER | HAS_NAME | HAS_ADDRESS,
    [ENTRY_LEAVE] = HAS_MEMBER | HAS_NUMBER,
    [ENTRY_ABSENT] = HAS_MEMBER | HAS_INCARNATION,
    [ENTRY_PLAN] = HAS_NUMBER | HAS_GOALS,
    [ENTRY_BACKUP] = HAS_MEMBER | HAS_NONCE,
    [ENTRY_RESTORE] = HAS_MEMBER | HAS_NUMBER | HAS_RESTORE,
};

void pack_replica_set(struct buf *out, const struct replica_set *replicas) {
    pack_uint(out, replicas->count);
    for (size_t i = 0; i < replicas->count; i++) pack_uint(out, replicas->members[i]);
}

struct replica_set unpack_replica_set(struct unpacker *in) {
    struct replica_set replicas = {0};
    size_t count = unpack_below(in, LIMIT_REPLICAS + 1);
    while (replicas.count < count) {
        member_id member = unpack_uint(in);
        if (member == 0 || replica_set_has(&replicas, member)) unpack_fail(in);
        replicas.members[replicas.count++] = member;
    }
    if (count == 0) unpack_fail(in);
    return replicas;
}

struct slice unpack_address(struct unpacker *in) {
    struct slice address = unpack_bytes(in);
    if (address.len == 0 || address.len > LIMIT_ADDRESS_BYTES || memchr(address.data, 0, address.len) != NULL)
        unpack_fail(in);
    return address;
}

static struct slice unpack_goals(struct unpacker *in, uint32_t segment_count) {
    struct slice goals = unpack_bytes(in);
    struct unpacker each = unpacker_of(goals);
    for (uint32_t i = 0; i < segment_count; i++) unpack_replica_set(&each);
    if (!unpack_done(&each)) unpack_fail(in);
    return goals;
}

void entry_encode(struct buf *out, const struct entry *entry) {
    enum entry_kind kind = entry->kind;
    pack_uint(out, ENTRY_VERSION);
    pack_uint(out, kind);
    if (kind == ENTRY_COMMIT) {
        buf_add_slice(out, entry->reports);
        return;
    }
    unsigned fields = fields_of[kind];
    if (fields & HAS_MEMBER) pack_uint(out, entry->member);
    if (fields & HAS_NAME) pack_bytes(out, slice_of(entry->name));
    if (fields & HAS_INCARNATION) pack_uint(out, entry->incarnation);
    if (fields & HAS_NONCE) pack_uint(out, entry->nonce);
    if (fields & HAS_NUMBER) pack_uint(out, entry->number);
    if (fields & HAS_ADDRESS) pack_bytes(out, entry->address);
    if (fields & HAS_GOALS) pack_bytes(out, entry->goals);
    if (fields & HAS_RESTORE) pack_restore_mark(out, &entry->restore);
}

int entry_decode(struct slice bytes, uint32_t segment_count, struct entry *entry, struct err *err) {
    struct unpacker in = unpacker_of(bytes);
    uint64_t version = unpack_uint(&in);
    if (version > ENTRY_VERSION) {
        return err_set(err, ERR_VERSION, "global log entry in format %" PRIu64 ", from a later release",
                       version);
    }
    enum entry_kind kind = unpack_below(&in, ENTRY_KIND_COUNT);
    *entry = (struct entry){.kind = kind};
    if (kind == ENTRY_COMMIT) {
        entry->reports = in.rest;
        while (unpack_more(&in)) {
            if (!report_valid(unpack_bytes(&in), segment_count)) unpack_fail(&in);
        }
    }
    unsigned fields = fields_of[kind];
    if (fields & HAS_MEMBER) entry->member = unpack_uint(&in);
    if (fields & HAS_NAME) unpack_text(&in, entry->name, sizeof entry->name);
    if (fields & HAS_INCARNATION) entry->incarnation = unpack_uint(&in);
    if (fields & HAS_NONCE) entry->nonce = unpack_uint(&in);
    if (fields & HAS_NUMBER) entry->number = unpack_uint(&in);
    if (fields & HAS_ADDRESS) entry->address = unpack_address(&in);
    if (fields & HAS_GOALS) entry->goals = unpack_goals(&in, segment_count);
    if (fields & HAS_RESTORE) entry->restore = unpack_restore_mark(&in);
    if (!unpack_done(&in) || version != ENTRY_VERSION || ((fields & HAS_MEMBER) && entry->member == 0)) {
        return err_set(err, ERR_CORRUPT, "malformed global log entry");
    }
    return 0;
}

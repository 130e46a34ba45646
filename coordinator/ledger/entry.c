#include "coordinator/ledger/entry.h"

#include "coordinator/ledger/report.h"

#include <inttypes.h>

void entry_encode(struct buf *out, const struct entry *entry) {
    enum entry_kind kind = entry->kind;
    pack_uint(out, ENTRY_VERSION);
    pack_uint(out, kind);
    if (kind == ENTRY_COMMIT) {
        buf_add_slice(out, entry->reports);
        return;
    }
    pack_uint(out, entry->member);
    if (kind == ENTRY_ADMIT || kind == ENTRY_JOIN) pack_bytes(out, slice_of(entry->name));
    if (kind == ENTRY_ADMIT || kind == ENTRY_FENCE) pack_uint(out, entry->incarnation);
    if (kind == ENTRY_ADMIT) pack_uint(out, entry->nonce);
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
    } else {
        entry->member = unpack_uint(&in);
    }
    if (kind == ENTRY_ADMIT || kind == ENTRY_JOIN) unpack_text(&in, entry->name, sizeof entry->name);
    if (kind == ENTRY_ADMIT || kind == ENTRY_FENCE) entry->incarnation = unpack_uint(&in);
    if (kind == ENTRY_ADMIT) entry->nonce = unpack_uint(&in);
    if (!unpack_done(&in) || version != ENTRY_VERSION || (kind != ENTRY_COMMIT && entry->member == 0)) {
        return err_set(err, ERR_CORRUPT, "malformed global log entry");
    }
    return 0;
}

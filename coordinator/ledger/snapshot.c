/* The format version and the segment count; then the members, the segments and the transactions, each with
 * its fields in the order of ledger.h. Every list but the segments starts with its length.
 *
 * That is format 1. Format 2 goes on with sections, each a tag and its fields. A ledger that needs none is
 * saved in format 1, which release 0.1 can load. */
#include "coordinator/ledger/snapshot.h"

#include "coordinator/ledger/entry.h"

#include <inttypes.h>

#define SNAPSHOT_VERSION 2

enum section {
    SECTION_ROSTER,
    SECTION_RESTORE,
    SECTION_COUNT,
};

static void save_member(const struct ledger_member *member, struct buf *out) {
    pack_uint(out, member->id);
    pack_bytes(out, slice_of(member->name));
    pack_uint(out, member->successor);
    pack_uint(out, member->incarnation);
    pack_uint(out, member->fenced);
    pack_uint(out, member->nonce);
    pack_uint(out, member->report_number);
    pack_uint(out, member->csn);
    pack_uint(out, member->marks.count);
    for (size_t i = 0; i < member->marks.count; i++) pack_txn_id(out, member->marks.items[i]);
}

static void load_member(struct ledger_member *member, struct unpacker *in) {
    member->id = unpack_uint(in);
    unpack_text(in, member->name, sizeof member->name);
    member->successor = unpack_uint(in);
    member->incarnation = unpack_uint(in);
    member->fenced = unpack_bool(in);
    member->nonce = unpack_uint(in);
    member->report_number = unpack_uint(in);
    member->csn = unpack_uint(in);
    for (size_t n = unpack_count(in); n > 0; n--) *VEC_PUSH(&member->marks) = unpack_txn_id(in);
    if (member->id == 0) unpack_fail(in);
}

static void save_segment(const struct ledger_segment *segment, struct buf *out) {
    pack_uint(out, segment->owner);
    pack_uint(out, segment->epoch);
    pack_log_id(out, segment->committed);
    pack_replica_set(out, &segment->replicas);
}

static void load_segment(struct ledger_segment *segment, struct unpacker *in) {
    segment->owner = unpack_uint(in);
    segment->epoch = unpack_uint(in);
    segment->committed = unpack_log_id(in);
    segment->replicas = unpack_replica_set(in);
    if (segment->committed.epoch > segment->epoch) unpack_fail(in);
}

static void save_txn(const struct ledger_txn *txn, struct buf *out) {
    pack_txn_id(out, txn->id);
    pack_uint(out, txn->aborted);
    pack_uint(out, txn->participants.count);
    for (size_t i = 0; i < txn->participants.count; i++) {
        pack_uint(out, txn->participants.items[i].incarnation);
        pack_uint(out, txn->participants.items[i].voted);
    }
    pack_uint(out, txn->awaited.count);
    for (size_t i = 0; i < txn->awaited.count; i++) pack_uint(out, txn->awaited.items[i]);
}

static void load_txn(struct ledger *ledger, struct unpacker *in) {
    struct txn_id id = unpack_txn_id(in);
    if (ledger_txn(ledger, id) != NULL) unpack_fail(in);
    if (in->failed) return;
    struct ledger_txn *txn = ledger_add_txn(ledger, id);
    txn->aborted = unpack_bool(in);
    for (size_t n = unpack_count(in); n > 0; n--) {
        struct ledger_participant *participant = VEC_PUSH(&txn->participants);
        participant->incarnation = unpack_uint(in);
        participant->voted = unpack_bool(in);
    }
    for (size_t n = unpack_count(in); n > 0; n--) {
        *VEC_PUSH(&txn->awaited) = unpack_below(in, ledger->segment_count);
    }
}

static void save_roster(const struct ledger *ledger, struct buf *out) {
    pack_uint(out, SECTION_ROSTER);
    pack_uint(out, ledger->roster_version);
    pack_uint(out, ledger->planned_version);
    for (size_t i = 0; i < ledger->member_count; i++) {
        pack_bytes(out, slice_of(ledger->members[i].address));
        pack_uint(out, ledger->members[i].leaving);
        pack_uint(out, ledger->members[i].absent);
    }
    for (uint32_t i = 0; i < ledger->segment_count; i++) {
        pack_replica_set(out, &ledger->segments[i].goal);
        pack_uint(out, ledger->segments[i].rehoming);
    }
    pack_uint(out, ledger->departed.count);
    for (size_t i = 0; i < ledger->departed.count; i++) {
        pack_uint(out, ledger->departed.items[i].id);
        pack_bytes(out, slice_of(ledger->departed.items[i].name));
    }
}

static void load_roster(struct ledger *ledger, struct unpacker *in) {
    if (ledger_upgraded(ledger)) unpack_fail(in);
    ledger->roster_version = unpack_uint(in);
    ledger->planned_version = unpack_uint(in);
    if (!ledger_upgraded(ledger)) unpack_fail(in);
    for (size_t i = 0; i < ledger->member_count; i++) {
        struct ledger_member *member = &ledger->members[i];
        unpack_text(in, member->address, sizeof member->address);
        member->leaving = unpack_bool(in);
        member->absent = unpack_bool(in);
    }
    for (uint32_t i = 0; i < ledger->segment_count; i++) {
        ledger->segments[i].goal = unpack_replica_set(in);
        ledger->segments[i].rehoming = unpack_bool(in);
    }
    for (size_t n = unpack_below(in, LEDGER_DEPARTED_MAX + 1); n > 0; n--) {
        struct ledger_departed *departed = VEC_PUSH(&ledger->departed);
        departed->id = unpack_uint(in);
        unpack_text(in, departed->name, sizeof departed->name);
    }
}

static void save_sections(const struct ledger *ledger, struct buf *out) {
    if (ledger_upgraded(ledger)) save_roster(ledger, out);
    if (ledger->restore.run != 0) {
        pack_uint(out, SECTION_RESTORE);
        pack_restore_mark(out, &ledger->restore);
    }
}

/* There is one at least. */
static void load_sections(struct ledger *ledger, struct unpacker *in) {
    do {
        enum section section = unpack_below(in, SECTION_COUNT);
        if (section == SECTION_ROSTER) load_roster(ledger, in);
        if (section == SECTION_RESTORE) ledger->restore = unpack_restore_mark(in);
    } while (unpack_more(in));
}

void ledger_save(const struct ledger *ledger, struct buf *out) {
    struct buf sections = {0};
    save_sections(ledger, &sections);
    pack_uint(out, sections.len > 0 ? SNAPSHOT_VERSION : 1);
    pack_uint(out, ledger->segment_count);
    pack_uint(out, ledger->member_count);
    for (size_t i = 0; i < ledger->member_count; i++) save_member(&ledger->members[i], out);
    for (uint32_t i = 0; i < ledger->segment_count; i++) save_segment(&ledger->segments[i], out);
    pack_uint(out, ledger->txns_by_id.count);
    LIST_EACH(link, &ledger->txns) save_txn(CONTAINER_OF(link, struct ledger_txn, link), out);
    buf_add_slice(out, buf_slice(&sections));
    buf_free(&sections);
}

static void move_contents(struct ledger *to, struct ledger *from) {
    *to = *from;
    list_init(&to->txns);
    list_move_all(&to->txns, &from->txns);
}

int ledger_load(struct ledger *ledger, struct slice snapshot, struct err *err) {
    struct unpacker in = unpacker_of(snapshot);
    uint64_t version = unpack_uint(&in);
    if (version > SNAPSHOT_VERSION) {
        return err_set(err, ERR_VERSION, "ledger snapshot in format %" PRIu64 ", from a later release",
                       version);
    }
    if (version == 0) unpack_fail(&in);
    uint64_t segment_count = unpack_uint(&in);
    if (!in.failed && segment_count != ledger->segment_count) {
        return err_set(err, ERR_CORRUPT, "ledger snapshot of %" PRIu64 " segments, in a store of %u",
                       segment_count, ledger->segment_count);
    }

    struct ledger *loaded = ledger_new(ledger->segment_count);
    loaded->layout_version = ledger->layout_version + 1;
    loaded->member_count = unpack_below(&in, LIMIT_MEMBERS + 1);
    for (size_t i = 0; i < loaded->member_count; i++) load_member(&loaded->members[i], &in);
    for (uint32_t i = 0; i < loaded->segment_count; i++) load_segment(&loaded->segments[i], &in);
    for (size_t n = unpack_count(&in); n > 0; n--) load_txn(loaded, &in);
    if (version > 1) load_sections(loaded, &in);
    if (!unpack_done(&in)) {
        ledger_free(loaded);
        return err_set(err, ERR_CORRUPT, "malformed ledger snapshot");
    }
    struct ledger *old = NEW(struct ledger);
    move_contents(old, ledger);
    move_contents(ledger, loaded);
    ledger_free(old);
    free(loaded);
    return 0;
}

void ledger_loaded_at(struct ledger *ledger, uint64_t index) {
    for (uint32_t i = 0; i < ledger->segment_count; i++) ledger->segments[i].placed_index = index;
}

void ledger_save_founding(const struct founder *founders, size_t count, uint32_t segment_count,
                          struct buf *out) {
    struct ledger *ledger = ledger_new(segment_count);
    ledger->member_count = count;
    for (size_t i = 0; i < count; i++) {
        ledger->members[i].id = founders[i].id;
        memcpy(ledger->members[i].name, founders[i].name, sizeof founders[i].name);
    }
    for (uint32_t i = 0; i < segment_count; i++) {
        struct replica_set *replicas = &ledger->segments[i].replicas;
        replicas->count = min_u64(count, LIMIT_REPLICAS);
        for (size_t k = 0; k < replicas->count; k++) replicas->members[k] = founders[(i + k) % count].id;
        ledger->segments[i].owner = replicas->members[0];
    }
    ledger_save(ledger, out);
    ledger_free(ledger);
}

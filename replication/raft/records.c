/* records.c: what is stored, and how it is read back.
 *
 * A record is a sequence of MessagePack values: the format version, its kind, and then
 *
 *   TERM       term, the member voted for or 0
 *   ENTRIES    the index before the first, entries to the end; they replace all that followed that index
 *   SNAPSHOT   a snapshot; it replaces the log, unless that holds its last entry
 *   DOUBT      whether the log is in doubt
 *
 * wire.h describes entries and snapshots. The commit index is not stored: after a restart it is the
 * snapshot's. A node's own snapshots only shorten a restart, so they wait for the next entries and never
 * cause a flush. */
#include "replication/raft/state.h"

#include <inttypes.h>

#define DUMP_RECORD_BYTES (256 * KIB)

enum record_kind {
    RECORD_TERM,
    RECORD_ENTRIES,
    RECORD_SNAPSHOT,
    RECORD_DOUBT,
    RECORD_KINDS,
};

static void pack_header(struct buf *out, enum record_kind kind) {
    pack_uint(out, RAFT_FORMAT_VERSION);
    pack_uint(out, kind);
}

static void pack_term(struct buf *out, const struct raft *raft) {
    pack_header(out, RECORD_TERM);
    pack_uint(out, raft->term);
    pack_uint(out, raft->voted_for);
}

static void pack_entries(struct buf *out, const struct raft *raft, uint64_t after, uint64_t last) {
    pack_header(out, RECORD_ENTRIES);
    pack_uint(out, after);
    buf_add_slice(out, raft_log_run(&raft->log, after, last));
}

static void pack_snapshot(struct buf *out, const struct raft_snapshot *snapshot) {
    pack_header(out, RECORD_SNAPSHOT);
    raft_snapshot_pack(out, snapshot);
}

static void pack_doubt(struct buf *out, const struct raft *raft) {
    pack_header(out, RECORD_DOUBT);
    pack_uint(out, raft->doubt != 0);
}

void raft_encode_founding(struct buf *out, const struct raft_config *config, struct slice snapshot) {
    pack_snapshot(out, &(struct raft_snapshot){{.index = 1, .term = 1}, *config, snapshot});
}

static uint64_t persist_scratch(struct raft *raft, bool pressing) {
    uint64_t ticket = raft->events.persist(raft->ctx, buf_slice(&raft->scratch), pressing);
    buf_clear(&raft->scratch);
    return ticket;
}

void raft_persist_term(struct raft *raft) {
    pack_term(&raft->scratch, raft);
    raft->term_ticket = persist_scratch(raft, true);
}

void raft_persist_doubt(struct raft *raft) {
    pack_doubt(&raft->scratch, raft);
    persist_scratch(raft, true);
}

static uint64_t save_snapshot(struct raft *raft) {
    raft->snapshot_unsaved = false;
    pack_snapshot(&raft->scratch, &raft->snapshot);
    return persist_scratch(raft, true);
}

void raft_persist_snapshot(struct raft *raft) {
    raft->log.base_ticket = save_snapshot(raft);
}

void raft_persist_entries(struct raft *raft, uint64_t after) {
    pack_entries(&raft->scratch, raft, after, raft_log_last(&raft->log));
    raft_log_stamp(&raft->log, after, persist_scratch(raft, raft_log_last(&raft->log) > raft->commit));
    if (raft->snapshot_unsaved) save_snapshot(raft);
}

static void emit_record(struct buf *record, void (*emit)(void *sink, struct slice record), void *sink) {
    emit(sink, buf_slice(record));
    record->len = 0;
}

void raft_dump(const struct raft *raft, void (*emit)(void *sink, struct slice record), void *sink) {
    struct buf record = {0};
    if (raft->doubt != 0) {
        pack_doubt(&record, raft);
        emit_record(&record, emit, sink);
    }
    if (raft->term != 0) {
        pack_term(&record, raft);
        emit_record(&record, emit, sink);
    }
    if (raft->snapshot.last.index != 0) {
        pack_snapshot(&record, &raft->snapshot);
        emit_record(&record, emit, sink);
    }
    for (uint64_t after = raft->snapshot.last.index; after < raft_log_last(&raft->log);) {
        uint64_t last = raft_log_fit(&raft->log, after, raft_log_last(&raft->log), DUMP_RECORD_BYTES);
        pack_entries(&record, raft, after, last);
        emit_record(&record, emit, sink);
        after = last;
    }
    buf_free(&record);
}

static int malformed(struct err *err, const char *what) {
    return err_set(err, ERR_CORRUPT, "malformed %s record in the global log", what);
}

static int restore_term(struct raft *raft, struct unpacker *in, struct err *err) {
    uint64_t term = raft_counter_unpack(in);
    member_id voted_for = unpack_uint(in);
    if (!unpack_done(in)) return malformed(err, "term");
    if (term < raft->term)
        return err_set(err, ERR_CORRUPT, "the global log's term falls from %" PRIu64 " to %" PRIu64,
                       raft->term, term);
    raft->term = term;
    raft->voted_for = voted_for;
    return 0;
}

static int restore_entries(struct raft *raft, struct unpacker *in, struct err *err) {
    uint64_t after = raft_counter_unpack(in);
    if (in->failed) return malformed(err, "entry");
    uint64_t last = raft_log_last(&raft->log);
    if (after == 0 || after < raft->commit || after > last)
        return err_set(err, ERR_CORRUPT,
                       "entry %" PRIu64 " does not continue the global log, which ends at %" PRIu64
                       " and has a snapshot at %" PRIu64,
                       after + 1, last, raft->commit);
    struct slice entries = raft_entries_unpack(in, raft_log_term(&raft->log, after), raft->term);
    if (!unpack_done(in)) return malformed(err, "entry");
    raft_replace_entries(raft, after, entries);
    return 0;
}

static int restore_snapshot(struct raft *raft, struct unpacker *in, struct err *err) {
    struct raft_snapshot snapshot;
    raft_snapshot_unpack(in, &snapshot);
    if (!unpack_done(in)) return malformed(err, "snapshot");
    if (snapshot.last.index < raft->snapshot.last.index ||
        (snapshot.last.index <= raft->commit && !raft_log_holds(&raft->log, snapshot.last)))
        return err_set(err, ERR_CORRUPT, "the snapshot at index %" PRIu64 " contradicts the global log",
                       snapshot.last.index);
    raft_adopt_snapshot(raft, &snapshot);
    raft->term = max_u64(raft->term, snapshot.last.term); /* No term record precedes the founding one. */
    return 0;
}

static int restore_doubt(struct raft *raft, struct unpacker *in, struct err *err) {
    bool doubtful = unpack_bool(in);
    if (!unpack_done(in)) return malformed(err, "doubt");
    raft->doubt = doubtful;
    return 0;
}

int raft_restore(struct raft *raft, struct slice record, struct err *err) {
    struct unpacker in = unpacker_of(record);
    if (raft_version_unpack(&in, err) != 0) return -1;
    enum record_kind kind = unpack_below(&in, RECORD_KINDS);
    if (in.failed) return err_set(err, ERR_CORRUPT, "a record of no known kind in the global log");
    switch (kind) {
    case RECORD_TERM:
        return restore_term(raft, &in, err);
    case RECORD_ENTRIES:
        return restore_entries(raft, &in, err);
    case RECORD_SNAPSHOT:
        return restore_snapshot(raft, &in, err);
    default:
        return restore_doubt(raft, &in, err);
    }
}

/* The whole of the node's global log is applied, since a stopped node does not know how much of it committed.
 * An entry that did not is still a state that the store could have reached: its records were on a quorum. */
#include "coordinator/backup/salvage.h"

#include "coordinator/ledger/apply.h"
#include "coordinator/ledger/snapshot.h"
#include "coordinator/stored_log.h"
#include "recovery/backup/remains.h"

#include <inttypes.h>

#define CAUSES_TOLD 5

enum fate {
    FATE_WHOLE,
    FATE_ABSENT,
    FATE_DAMAGED,
    FATE_BEHIND,
    FATE_AHEAD,
    FATE_COUNT,
};

struct salvage {
    struct stored_log log;
    struct remains *remains;
    struct ledger *ledger;
    uint64_t index;
    struct log_id
        *held; /* By segment: the last record that the copy has, and that is known to be committed. */
    struct buf left_out; /* Every transaction that is known to be aborted or undecided. */
    struct hash_secret secret;
    enum fate *fates;
    struct buf causes;
    size_t cause_count;
};

static void ignore_member(void *ctx, const struct ledger_member *member) {
    (void)ctx;
    (void)member;
}

/* A copy that is behind may end between a transaction's record and its abort record. */
static void note_abort(void *ctx, struct txn_id id, bool committed) {
    if (!committed) pack_txn_id(&((struct salvage *)ctx)->left_out, id);
}

static void note_held(struct salvage *salvage) {
    for (uint32_t i = 0; i < salvage->ledger->segment_count; i++) {
        struct log_id committed = salvage->ledger->segments[i].committed;
        if (committed.position <= salvage->held[i].position) continue;
        /* An epoch has one author, so whatever the copy has of it agrees with what was committed. */
        struct log_id last = remains_summary(salvage->remains, i)->last;
        if (last.epoch == committed.epoch && last.position < committed.position) committed = last;
        if (remains_hold(salvage->remains, i, committed)) salvage->held[i] = committed;
    }
}

static void note_listed(struct salvage *salvage, bool undecided_too) {
    LIST_EACH(link, &salvage->ledger->txns) {
        const struct ledger_txn *txn = CONTAINER_OF(link, struct ledger_txn, link);
        if (txn->aborted || undecided_too) pack_txn_id(&salvage->left_out, txn->id);
    }
}

static int apply_log(struct salvage *salvage, struct err *err) {
    static const struct ledger_events events = {ignore_member, note_abort, ignore_member};
    struct raft_entry_view view = raft_snapshot(salvage->log.raft);
    if (view.index == 0) return err_set(err, ERR_NOT_FOUND, "this node has not received any data yet");
    if (ledger_load(salvage->ledger, view.data, err) != 0) return -1;
    for (uint32_t i = 0; i < salvage->ledger->segment_count; i++)
        salvage->held[i] = remains_summary(salvage->remains, i)->image; /* Rule C1. */
    note_held(salvage);
    note_listed(salvage, false);
    for (salvage->index = view.index; raft_entry(salvage->log.raft, salvage->index + 1, &view);
         salvage->index++) {
        struct entry entry;
        if (view.kind != RAFT_ENTRY_COMMAND) continue;
        if (entry_decode(view.data, salvage->ledger->segment_count, &entry, err) != 0)
            return err_wrap(err, "entry %" PRIu64 " of the global log", view.index);
        ledger_apply(salvage->ledger, view.index, &entry, &events, salvage);
        note_held(salvage);
    }
    note_listed(salvage, true);
    if (salvage->ledger->restore.stage != RESTORE_LOADING) return 0;
    return err_set(err, ERR_INVALID,
                   "a restore into this store was unfinished, so it holds only part of a backup");
}

static void note_cause(struct salvage *salvage, uint32_t segment, const struct err *err) {
    if (salvage->cause_count++ < CAUSES_TOLD)
        buf_printf(&salvage->causes, "Segment %u is damaged: %s.\n", segment, err->text);
}

static enum fate save_segment(struct salvage *salvage, uint32_t segment, struct archive_writer *writer) {
    uint64_t committed = salvage->ledger->segments[segment].committed.position;
    if (salvage->held[segment].position == 0) return committed == 0 ? FATE_WHOLE : FATE_ABSENT;
    struct extract_request request = {segment, salvage->held[segment], buf_slice(&salvage->left_out)};
    struct rebuild *rebuild = rebuild_new(segment, &salvage->secret);
    struct segment *rebuilt = NULL;
    struct err err;
    bool intact = remains_extract(salvage->remains, &request, rebuild, &err) == 0;
    if (!intact) note_cause(salvage, segment, &err);
    enum fate fate = FATE_DAMAGED;
    if (rebuild_finish(rebuild, &rebuilt, &err) == 0) {
        archive_add_segment(writer, rebuilt);
        uint64_t reached = rebuild_position(rebuild);
        fate = reached < committed ? FATE_BEHIND : reached > committed ? FATE_AHEAD : FATE_WHOLE;
    } else if (intact) {
        note_cause(salvage, segment, &err);
    }
    rebuild_free(rebuild);
    return fate;
}

/* Appends "3, 7-9". Returns how many. */
static uint32_t list_segments(const struct salvage *salvage, enum fate fate, struct buf *out) {
    uint32_t count = 0, end = salvage->ledger->segment_count;
    for (uint32_t i = 0; i < end; i++) {
        if (salvage->fates[i] != fate) continue;
        if (i == 0 || salvage->fates[i - 1] != fate) {
            buf_printf(out, "%s%u", count > 0 ? ", " : "", i);
        } else if (i + 1 == end || salvage->fates[i + 1] != fate) {
            buf_printf(out, "-%u", i);
        }
        count++;
    }
    return count;
}

static void write_warnings(const struct salvage *salvage, struct buf *out) {
    static const char *const texts[FATE_COUNT] = {
        [FATE_ABSENT] = "ALL KEYS ARE MISSING of the segments that this node has no copy of",
        [FATE_DAMAGED] = "ALL KEYS ARE MISSING of the segments that damage makes unreadable",
        [FATE_BEHIND] = "THE LATEST WRITES ARE MISSING of the segments whose log ends early",
        [FATE_AHEAD] = "Later writes than elsewhere are in the segments whose image is past that entry",
    };
    const char *name = salvage->log.identity.name;
    buf_printf(
        out,
        "This backup was salvaged from the directory of node %s, whose global log ends at entry %" PRIu64
        ".\n",
        name, salvage->index);
    if (salvage->ledger->member_count > 1) {
        buf_printf(out,
                   "Writes that other nodes committed after that entry are missing: %s may have stopped or "
                   "fallen behind before they did.\n",
                   name);
    }
    bool whole = true;
    for (enum fate fate = FATE_ABSENT; fate < FATE_COUNT; fate++) {
        struct buf list = {0};
        uint32_t count = list_segments(salvage, fate, &list);
        if (count > 0)
            buf_printf(out, "%s (%u of %u): %s.\n", texts[fate], count, salvage->ledger->segment_count,
                       list.data);
        whole &= count == 0;
        buf_free(&list);
    }
    buf_add_slice(out, buf_slice(&salvage->causes));
    if (salvage->cause_count > CAUSES_TOLD) buf_printf(out, "\"redoubt verify\" names all the damage.\n");
    buf_printf(
        out, "%s\n",
        whole ? "Every segment is complete up to that entry, so no transaction is split."
              : "TRANSACTIONS MAY BE SPLIT: one that wrote to those segments and to others may be there in "
                "part, even if it was aborted.");
}

int salvage_directory(struct io *io, struct archive_header header, struct archive_writer *writer,
                      salvage_progress_fn *on_progress, void *ctx, struct buf *warnings, struct err *err) {
    struct salvage salvage = {0};
    if (stored_log_open(&salvage.log, io, err) != 0) return -1;
    if (remains_open(io, stored_log_add, &salvage.log, &salvage.remains, err) != 0) {
        stored_log_close(&salvage.log);
        return -1;
    }
    uint32_t count = remains_segment_count(salvage.remains);
    salvage.ledger = ledger_new(count);
    salvage.held = mem_zalloc(count * sizeof *salvage.held);
    salvage.fates = mem_zalloc(count * sizeof *salvage.fates);
    io->random(io, &salvage.secret, sizeof salvage.secret);
    int status = stored_log_check(&salvage.log, err) != 0 ? -1 : apply_log(&salvage, err);
    if (status == 0) {
        header.index = salvage.index;
        header.segment_count = count;
        archive_begin(writer, &header);
        for (uint32_t i = 0; i < count; i++) {
            salvage.fates[i] = save_segment(&salvage, i, writer);
            on_progress(ctx, i + 1, count);
        }
        write_warnings(&salvage, warnings);
        archive_end(writer, buf_slice(warnings));
    }
    buf_free(&salvage.causes);
    buf_free(&salvage.left_out);
    free(salvage.fates);
    free(salvage.held);
    ledger_free(salvage.ledger);
    remains_close(salvage.remains);
    stored_log_close(&salvage.log);
    return status;
}

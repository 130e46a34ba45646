/* The most recent of the nodes' global logs is applied, and all of it, since a stopped node does not know how
 * much of it committed. An entry that did not is still a state that the store could have reached: its records
 * were on a quorum. Each segment then comes from the copy that is nearest to that state. */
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

struct survivor {
    const char *path;
    struct stored_log log;
    struct remains *remains;
    /* By segment: the last record that the copy has, and that is known to be committed. */
    struct log_id *held;
};

struct salvage {
    VEC(struct survivor) survivors;
    const struct survivor *latest; /* Whose global log counts. */
    struct ledger *ledger;
    uint64_t index;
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

static void note_held_by(struct survivor *survivor, const struct ledger *ledger) {
    for (uint32_t i = 0; i < ledger->segment_count; i++) {
        struct log_id committed = ledger->segments[i].committed;
        if (committed.position <= survivor->held[i].position) continue;
        /* An epoch has one author, so whatever the copy has of it agrees with what was committed. */
        struct log_id last = remains_summary(survivor->remains, i)->last;
        if (last.epoch == committed.epoch && last.position < committed.position) committed = last;
        if (remains_hold(survivor->remains, i, committed)) survivor->held[i] = committed;
    }
}

static void note_held(struct salvage *salvage) {
    for (size_t i = 0; i < salvage->survivors.count; i++)
        note_held_by(&salvage->survivors.items[i], salvage->ledger);
}

static void note_listed(struct salvage *salvage, bool undecided_too) {
    LIST_EACH(link, &salvage->ledger->txns) {
        const struct ledger_txn *txn = CONTAINER_OF(link, struct ledger_txn, link);
        if (txn->aborted || undecided_too) pack_txn_id(&salvage->left_out, txn->id);
    }
}

static int apply_log(struct salvage *salvage, struct err *err) {
    static const struct ledger_events events = {ignore_member, note_abort, ignore_member};
    const struct raft *raft = salvage->latest->log.raft;
    struct raft_entry_view view = raft_snapshot(raft);
    if (view.index == 0) return err_set(err, ERR_NOT_FOUND, "this node has not received any data yet");
    if (ledger_load(salvage->ledger, view.data, err) != 0) return -1;
    note_held(salvage);
    note_listed(salvage, false);
    for (salvage->index = view.index; raft_entry(raft, salvage->index + 1, &view); salvage->index++) {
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

static void note_cause(struct salvage *salvage, const struct survivor *survivor, uint32_t segment,
                       const struct err *err) {
    if (salvage->cause_count++ < CAUSES_TOLD) {
        buf_printf(&salvage->causes, "%s's copy of segment %u is damaged: %s.\n", survivor->log.identity.name,
                   segment, err->text);
    }
}

struct rebuilt {
    struct rebuild *rebuild;
    struct segment *segment; /* NULL if none could be made. */
    uint64_t position;
};

static struct rebuilt rebuild_from(struct salvage *salvage, const struct survivor *survivor,
                                   uint32_t segment) {
    struct extract_request request = {segment, survivor->held[segment], buf_slice(&salvage->left_out)};
    struct rebuilt rebuilt = {.rebuild = rebuild_new(segment, &salvage->secret)};
    struct err err;
    bool intact = remains_extract(survivor->remains, &request, rebuilt.rebuild, &err) == 0;
    if (!intact) note_cause(salvage, survivor, segment, &err);
    if (rebuild_finish(rebuilt.rebuild, &rebuilt.segment, &err) != 0 && intact)
        note_cause(salvage, survivor, segment, &err);
    rebuilt.position = rebuild_position(rebuilt.rebuild);
    return rebuilt;
}

/* A copy that is ahead lacks no write, and so beats any that is behind. */
static bool is_nearer(const struct rebuilt *one, const struct rebuilt *other, uint64_t committed) {
    if (one->segment == NULL || other->segment == NULL) return one->segment != NULL;
    if (other->position < committed) return one->position > other->position;
    return one->position >= committed && one->position < other->position;
}

static enum fate save_segment(struct salvage *salvage, uint32_t segment, struct archive_writer *writer) {
    uint64_t committed = salvage->ledger->segments[segment].committed.position;
    enum fate fate = committed == 0 ? FATE_WHOLE : FATE_ABSENT;
    struct rebuilt best = {0};
    for (size_t i = 0; i < salvage->survivors.count && (best.segment == NULL || fate != FATE_WHOLE); i++) {
        if (salvage->survivors.items[i].held[segment].position == 0) continue;
        struct rebuilt rebuilt = rebuild_from(salvage, &salvage->survivors.items[i], segment);
        bool nearer = is_nearer(&rebuilt, &best, committed);
        rebuild_free(nearer ? best.rebuild : rebuilt.rebuild);
        if (nearer) best = rebuilt;
        fate = best.position < committed ? FATE_BEHIND : best.position > committed ? FATE_AHEAD : FATE_WHOLE;
        if (best.segment == NULL) fate = FATE_DAMAGED;
    }
    if (best.segment != NULL) archive_add_segment(writer, best.segment);
    rebuild_free(best.rebuild);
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

static bool lacks_a_member(const struct salvage *salvage) {
    size_t members = 0;
    for (size_t i = 0; i < salvage->survivors.count; i++)
        members += ledger_member(salvage->ledger, salvage->survivors.items[i].log.identity.member) != NULL;
    return members < salvage->ledger->member_count;
}

static void write_origin(const struct salvage *salvage, struct buf *out) {
    const char *latest = salvage->latest->log.identity.name;
    buf_printf(out, "This backup was salvaged from ");
    for (size_t i = 0; i < salvage->survivors.count; i++)
        buf_printf(out, "%s%s", i > 0 ? ", " : "", salvage->survivors.items[i].log.identity.name);
    buf_printf(out, ", as of entry %" PRIu64 ", where %s's global log ends.\n", salvage->index, latest);
    if (lacks_a_member(salvage)) {
        buf_printf(out,
                   "Writes that other nodes committed after that entry are missing: %s may have stopped or "
                   "fallen behind before they did.\n",
                   latest);
    }
    for (size_t i = 0; i < salvage->survivors.count; i++) {
        const struct survivor *survivor = &salvage->survivors.items[i];
        const struct err *damage = remains_journal_damage(survivor->remains);
        if (damage == NULL) continue;
        buf_printf(out,
                   "THE LATEST WRITES MAY BE MISSING: %s's journal was read only up to its damage (%s).\n",
                   survivor->log.identity.name, damage->text);
    }
}

static void write_warnings(const struct salvage *salvage, struct buf *out) {
    static const char *const texts[FATE_COUNT] = {
        [FATE_ABSENT] = "ALL KEYS ARE MISSING of the segments of which there is no copy here",
        [FATE_DAMAGED] = "ALL KEYS ARE MISSING of the segments that damage makes unreadable",
        [FATE_BEHIND] = "THE LATEST WRITES ARE MISSING of the segments whose log ends early",
        [FATE_AHEAD] = "Later writes than elsewhere are in the segments whose image is past that entry",
    };
    write_origin(salvage, out);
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

static struct raft_entry_view last_entry(const struct survivor *survivor) {
    const struct raft *raft = survivor->log.raft;
    struct raft_entry_view view;
    return raft_entry(raft, raft_status(raft).last_index, &view) ? view : raft_snapshot(raft);
}

/* As Raft compares logs in an election. */
static bool is_later(const struct survivor *one, const struct survivor *other) {
    struct raft_entry_view a = last_entry(one), b = last_entry(other);
    return a.term != b.term ? a.term > b.term : a.index > b.index;
}

static int add_survivor(struct salvage *salvage, const struct salvaged_directory *directory,
                        struct err *err) {
    struct survivor made = {.path = directory->path};
    if (stored_log_open(&made.log, directory->io, err) != 0) return -1;
    int status = remains_open(directory->io, stored_log_add, &made.log, &made.remains, err);
    *VEC_PUSH(&salvage->survivors) = made;
    if (status != 0 || stored_log_check(&made.log, err) != 0) return -1;
    uint32_t count = remains_segment_count(made.remains);
    struct survivor *added = &salvage->survivors.items[salvage->survivors.count - 1];
    for (const struct survivor *earlier = salvage->survivors.items; earlier < added; earlier++) {
        if (earlier->log.identity.store != made.log.identity.store ||
            remains_segment_count(earlier->remains) != count)
            return err_set(err, ERR_INVALID, "it belongs to another store than %s", earlier->path);
        if (earlier->log.identity.member == made.log.identity.member)
            return err_set(err, ERR_INVALID, "it is of the same node as %s", earlier->path);
    }
    added->held = mem_alloc(count * sizeof *added->held);
    for (uint32_t i = 0; i < count; i++)
        added->held[i] = remains_summary(made.remains, i)->image; /* Rule C1. */
    return 0;
}

static int survey(struct salvage *salvage, const struct salvage_request *request, struct err *err) {
    for (size_t i = 0; i < request->directory_count; i++) {
        if (add_survivor(salvage, &request->directories[i], err) != 0)
            return err_wrap(err, "cannot salvage %s", request->directories[i].path);
    }
    salvage->latest = salvage->survivors.items;
    for (size_t i = 1; i < salvage->survivors.count; i++) {
        if (is_later(&salvage->survivors.items[i], salvage->latest))
            salvage->latest = &salvage->survivors.items[i];
    }
    salvage->ledger = ledger_new(remains_segment_count(salvage->latest->remains));
    return apply_log(salvage, err) == 0 ? 0 : err_wrap(err, "cannot salvage %s", salvage->latest->path);
}

static void write_backup(struct salvage *salvage, const struct salvage_request *request,
                         struct buf *warnings) {
    struct archive_header header = request->header;
    header.index = salvage->index;
    header.segment_count = salvage->ledger->segment_count;
    salvage->fates = mem_zalloc(header.segment_count * sizeof *salvage->fates);
    archive_begin(request->writer, &header);
    for (uint32_t i = 0; i < header.segment_count; i++) {
        salvage->fates[i] = save_segment(salvage, i, request->writer);
        if (!request->on_progress(request->ctx, i + 1, header.segment_count)) return;
    }
    write_warnings(salvage, warnings);
    archive_end(request->writer, buf_slice(warnings));
}

int salvage_directories(const struct salvage_request *request, struct buf *warnings, struct err *err) {
    struct salvage salvage = {0};
    struct io *io = request->directories[0].io;
    io->random(io, &salvage.secret, sizeof salvage.secret);
    int status = survey(&salvage, request, err);
    if (status == 0) write_backup(&salvage, request, warnings);
    for (size_t i = 0; i < salvage.survivors.count; i++) {
        struct survivor *survivor = &salvage.survivors.items[i];
        free(survivor->held);
        if (survivor->remains != NULL) remains_close(survivor->remains);
        stored_log_close(&survivor->log);
    }
    VEC_FREE(&salvage.survivors);
    buf_free(&salvage.causes);
    buf_free(&salvage.left_out);
    free(salvage.fates);
    if (salvage.ledger != NULL) ledger_free(salvage.ledger);
    return status;
}

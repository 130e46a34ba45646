#include "coordinator/describe.h"

#include "base/json.h"
#include "coordinator/ledger/apply.h"
#include "coordinator/ledger/report.h"
#include "coordinator/ledger/snapshot.h"
#include "coordinator/stored_log.h"
#include "recovery/offline.h"

#include <inttypes.h>

struct description {
    struct buf *out;
    bool json;
    struct raft *raft;
    struct ledger *ledger;
    struct raft_entry_view entry;
    VEC(struct txn_id) aborted; /* By the entry in hand. */
};

static void begin_line(const struct description *description, const char *type) {
    const struct raft_entry_view *entry = &description->entry;
    if (description->json) {
        buf_printf(description->out, "{\"type\": \"%s\", \"index\": %" PRIu64 ", \"term\": %" PRIu64, type,
                   entry->index, entry->term);
    } else {
        buf_printf(description->out, "%8" PRIu64 "  term %-3" PRIu64 " %-9s", entry->index, entry->term,
                   type);
    }
}

static void add_key(const struct description *description, const char *key) {
    buf_printf(description->out, description->json ? ", \"%s\": " : " %s=", key);
}

static void add_number(const struct description *description, const char *key, uint64_t value) {
    add_key(description, key);
    buf_printf(description->out, "%" PRIu64, value);
}

static void add_text(const struct description *description, const char *key, const char *text) {
    add_key(description, key);
    json_quote(description->out, slice_of(text));
}

static void end_line(const struct description *description) {
    buf_printf(description->out, description->json ? "}\n" : "\n");
}

static void describe_item(const struct ledger *ledger, const struct report_item *item, struct buf *out) {
    static const char *const kinds[ITEM_KIND_COUNT] = {
        [ITEM_POSITION] = "position", [ITEM_MARK] = "mark",       [ITEM_VOTE] = "vote",
        [ITEM_ABORT] = "abort",       [ITEM_RELEASE] = "release", [ITEM_REPLACE] = "replace"};
    buf_printf(out, "{\"item\": \"%s\", ", kinds[item->kind]);
    if (item->txn.front != 0) {
        buf_printf(out, "\"transaction\": \"%" PRIu64 ".%" PRIu64 "\"", item->txn.front, item->txn.number);
    } else {
        buf_printf(out, "\"segment\": %u", item->segment);
    }
    if (item->kind == ITEM_POSITION) {
        buf_printf(out, ", \"epoch\": %" PRIu64 ", \"position\": %" PRIu64, item->last.epoch,
                   item->last.position);
    }
    if (item->successor != 0) {
        buf_printf(out, ", \"to\": ");
        json_quote(out, slice_of(ledger_name(ledger, item->successor)));
    }
    if (item->leaving != 0) {
        buf_printf(out, ", \"from\": ");
        json_quote(out, slice_of(ledger_name(ledger, item->leaving)));
    }
    buf_printf(out, "}");
}

static void describe_report(const struct description *description, struct slice report) {
    struct buf *out = description->out;
    struct unpacker in = unpacker_of(report);
    struct report_header header = report_header_decode(&in);
    buf_printf(out,
               "{\"incarnation\": %" PRIu64 ", \"number\": %" PRIu64 ", \"csn\": %" PRIu64 ", \"items\": [",
               header.incarnation, header.number, header.csn);
    struct report_item item;
    for (size_t n = 0; report_next_item(&in, description->ledger->segment_count, &item); n++) {
        if (n > 0) buf_printf(out, ", ");
        describe_item(description->ledger, &item, out);
    }
    buf_printf(out, "]}");
}

static void describe_entry(const struct description *description, const struct entry *entry) {
    static const char *const types[ENTRY_KIND_COUNT] = {
        [ENTRY_COMMIT] = "commit", [ENTRY_ADMIT] = "admit",   [ENTRY_FENCE] = "fence",
        [ENTRY_JOIN] = "join",     [ENTRY_FORGET] = "forget", [ENTRY_ADDRESS] = "address",
        [ENTRY_ENROL] = "enrol",   [ENTRY_LEAVE] = "leave",   [ENTRY_ABSENT] = "absent",
        [ENTRY_PLAN] = "plan",     [ENTRY_BACKUP] = "backup", [ENTRY_RESTORE] = "restore",
    };
    static const char *const stages[RESTORE_STAGES] = {"none", "checking", "loading"};
    begin_line(description, types[entry->kind]);
    if (entry->kind == ENTRY_COMMIT) {
        add_key(description, "reports");
        buf_printf(description->out, "[");
        for (struct unpacker in = unpacker_of(entry->reports); unpack_more(&in);) {
            describe_report(description, unpack_bytes(&in));
            if (unpack_more(&in)) buf_printf(description->out, ", ");
        }
        buf_printf(description->out, "]");
    } else if (entry->member != 0) {
        add_text(description, "node",
                 entry->name[0] != '\0' ? entry->name : ledger_name(description->ledger, entry->member));
    }
    if (entry->kind == ENTRY_ADMIT) add_number(description, "replaces", entry->incarnation);
    if (entry->kind == ENTRY_RESTORE) add_text(description, "stage", stages[entry->restore.stage]);
    if (entry->kind == ENTRY_PLAN) add_number(description, "roster", entry->number);
    if (entry->address.len > 0) {
        add_key(description, "address");
        json_quote(description->out, entry->address);
    }
    if (entry->kind == ENTRY_FENCE) add_number(description, "incarnation", entry->incarnation);
    end_line(description);
}

static void ignore_member(void *ctx, const struct ledger_member *member) {
    (void)ctx;
    (void)member;
}

static void note_abort(void *ctx, struct txn_id id, bool committed) {
    struct description *description = ctx;
    if (!committed) *VEC_PUSH(&description->aborted) = id;
}

/* Aborts are no entries: the ledger works them out, so only entries after the snapshot show theirs. */
static void describe_aborts(struct description *description, const struct entry *entry) {
    static const struct ledger_events events = {ignore_member, note_abort, ignore_member};
    description->aborted.count = 0;
    ledger_apply(description->ledger, description->entry.index, entry, &events, description);
    for (size_t i = 0; i < description->aborted.count; i++) {
        struct txn_id id = description->aborted.items[i];
        begin_line(description, "abort");
        add_key(description, "transaction");
        buf_printf(description->out, "\"%" PRIu64 ".%" PRIu64 "\"", id.front, id.number);
        end_line(description);
    }
}

static int describe_log(struct description *description, struct err *err) {
    struct raft_entry_view snapshot = raft_snapshot(description->raft);
    if (snapshot.index > 0) {
        if (ledger_load(description->ledger, snapshot.data, err) != 0) return -1;
        description->entry = snapshot;
        begin_line(description, "snapshot");
        add_number(description, "members", description->ledger->member_count);
        add_number(description, "segments", description->ledger->segment_count);
        add_number(description, "open_transactions", description->ledger->txns_by_id.count);
        end_line(description);
    }
    struct raft_entry_view *view = &description->entry;
    for (uint64_t index = raft_first_index(description->raft); raft_entry(description->raft, index, view);
         index++) {
        struct entry entry;
        if (view->kind != RAFT_ENTRY_COMMAND) {
            begin_line(description, view->kind == RAFT_ENTRY_NOOP ? "election" : "voters");
            end_line(description);
        } else if (entry_decode(view->data, description->ledger->segment_count, &entry, err) != 0) {
            return err_wrap(err, "entry %" PRIu64, index);
        } else {
            describe_entry(description, &entry);
            if (index > snapshot.index) describe_aborts(description, &entry);
        }
    }
    return 0;
}

int describe_global_log(struct io *io, bool json, struct buf *out, struct err *err) {
    struct stored_log log;
    if (stored_log_open(&log, io, err) != 0) return -1;
    struct description description = {
        .out = out, .json = json, .raft = log.raft, .ledger = ledger_new(log.identity.segment_count)};
    int result = offline_read_global(io, stored_log_add, &log, err);
    if (result == 0) result = stored_log_check(&log, err);
    if (result == 0) result = describe_log(&description, err);
    free(description.aborted.items);
    ledger_free(description.ledger);
    stored_log_close(&log);
    return result;
}

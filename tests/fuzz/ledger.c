/* ledger.c: entries of the global log and snapshots of the ledger. What decodes is also applied. */
#include "coordinator/ledger/apply.h"
#include "coordinator/ledger/report.h"
#include "coordinator/ledger/snapshot.h"
#include "tests/fuzz/fuzz.h"

#define SEGMENTS 4
#define FOUNDERS 3

struct applier {
    struct ledger *ledger;
    uint64_t index;
    struct corpus *corpus; /* If set, it gets a snapshot after each entry. */
};

static void on_member(void *ctx, const struct ledger_member *member) {
    (void)ctx;
    touch(slice_of(member->name));
}

static void on_decided(void *ctx, struct txn_id id, bool committed) {
    (void)ctx;
    (void)id;
    (void)committed;
}

static void apply(void *ctx, struct slice bytes) {
    static const struct ledger_events events = {on_member, on_decided, on_member};
    struct applier *applier = ctx;
    struct entry entry;
    struct err err;
    applier->index++;
    if (entry_decode(bytes, SEGMENTS, &entry, &err) != 0) return;
    ledger_apply(applier->ledger, applier->index, &entry, &events, NULL);
    if (applier->corpus == NULL) return;
    struct buf snapshot = {0};
    ledger_save(applier->ledger, &snapshot);
    corpus_take(applier->corpus, &snapshot);
}

static void add_entry(struct buf *input, struct entry entry) {
    entry_encode(input, &entry);
    piece_end(input);
}

static void add_report(struct buf *input, incarnation_id from, uint64_t number, struct report_item item) {
    struct buf report = {0}, reports = {0};
    report_header_encode(&report, &(struct report_header){from, number, number});
    report_item_encode(&report, &item);
    pack_bytes(&reports, buf_slice(&report));
    add_entry(input, (struct entry){.kind = ENTRY_COMMIT, .reports = buf_slice(&reports)});
    buf_free(&report);
    buf_free(&reports);
}

/* Entries and items of every kind. Each founder's incarnation is the same number as its id. */
static struct buf history(void) {
    struct buf input = {0};
    for (member_id id = 1; id <= FOUNDERS; id++)
        add_entry(&input, (struct entry){.kind = ENTRY_ADMIT, .member = id, .nonce = id});
    struct report_item vote = {
        .kind = ITEM_VOTE, .txn = {3, 1}, .participants = SLICE("\1\2"), .segments = SLICE("\0")};
    add_report(&input, 1, 1, (struct report_item){.kind = ITEM_POSITION, .last = {1, 5}});
    add_report(&input, 1, 2, (struct report_item){.kind = ITEM_MARK, .txn = {2, 9}});
    add_report(&input, 1, 3, vote);
    add_report(&input, 2, 1, vote);
    vote.txn.number++;
    add_report(&input, 1, 4, vote);
    add_report(&input, 2, 2, (struct report_item){.kind = ITEM_ABORT, .txn = vote.txn});
    add_report(&input, 2, 3, (struct report_item){.kind = ITEM_RELEASE, .segment = 1, .successor = 1});
    add_entry(&input, (struct entry){.kind = ENTRY_FENCE, .member = 3, .incarnation = 3});
    add_entry(&input, (struct entry){.kind = ENTRY_JOIN, .member = 4, .name = "c"});
    add_entry(&input, (struct entry){.kind = ENTRY_ADMIT, .member = 4, .name = "c", .nonce = 4});
    for (uint32_t i = 0; i < SEGMENTS; i++) {
        struct report_item replace = {.kind = ITEM_REPLACE, .segment = i, .successor = 4, .leaving = 3};
        add_report(&input, 1, 5 + i, replace);
    }
    add_entry(&input, (struct entry){.kind = ENTRY_FORGET, .member = 3});
    add_entry(&input, (struct entry){.kind = ENTRY_BACKUP, .member = 1, .nonce = 7});
    add_entry(&input, (struct entry){.kind = ENTRY_RESTORE, .member = 1, .restore = {RESTORE_LOADING, 8, 9}});
    return input;
}

/* False if the snapshot is refused. */
static bool load_and_apply(struct slice snapshot, struct slice entries, struct corpus *corpus,
                           struct buf *saved) {
    struct applier applier = {ledger_new(SEGMENTS), 0, corpus};
    struct err err;
    bool loaded = ledger_load(applier.ledger, snapshot, &err) == 0;
    if (loaded) {
        pieces_each(entries, apply, &applier);
        if (saved != NULL) ledger_save(applier.ledger, saved);
    }
    ledger_free(applier.ledger);
    return loaded;
}

static void apply_from_founding(struct slice entries, struct corpus *corpus) {
    static const struct founder founders[FOUNDERS] = {{1, "a"}, {2, "b"}, {3, "c"}};
    struct buf founding = {0}, saved = {0};
    ledger_save_founding(founders, FOUNDERS, SEGMENTS, &founding);
    load_and_apply(buf_slice(&founding), entries, corpus, &saved);
    ASSERT(load_and_apply(buf_slice(&saved), SLICE(""), NULL, NULL), "a saved ledger can be loaded");
    buf_free(&founding);
    buf_free(&saved);
}

static void sow_entries(struct corpus *corpus) {
    struct buf entries = history();
    corpus_take(corpus, &entries);
}

static void run_entries(struct slice input) {
    apply_from_founding(input, NULL);
}

static void sow_snapshots(struct corpus *corpus) {
    struct buf entries = history();
    apply_from_founding(buf_slice(&entries), corpus);
    buf_free(&entries);
}

static void run_snapshots(struct slice input) {
    struct buf entries = history();
    load_and_apply(input, buf_slice(&entries), NULL, NULL);
    buf_free(&entries);
}

const struct target ledger_entries_target = {"ledger-entries", 3000, sow_entries, run_entries};
const struct target ledger_snapshots_target = {"ledger-snapshots", 3000, sow_snapshots, run_snapshots};

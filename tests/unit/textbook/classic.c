/* classic.c: see classic.h. */
#include "tests/unit/textbook/classic.h"

#include <criterion/criterion.h>
#include <string.h>

/* Keeps the table of active transactions in step with the log. */
static void track(struct classic *db, size_t lsn) {
    const struct classic_record *record = &db->log[lsn];
    db->to_undo[record->txn] = record->kind == CLASSIC_UPDATE ? lsn : record->undo_next;
}

static bool redo(struct classic *db, size_t lsn) {
    const struct classic_record *record = &db->log[lsn];
    if (record->kind == CLASSIC_END || db->cache[record->page].lsn >= lsn) return false;
    db->cache[record->page] = (struct page){record->after, lsn};
    return true;
}

static void perform(struct classic *db, struct classic_record record) {
    if (++db->last_lsn == CLASSIC_RECORDS) cr_assert_fail("the history is too long for the oracle's log");
    db->log[db->last_lsn] = record;
    track(db, db->last_lsn);
    redo(db, db->last_lsn);
}

void classic_write(struct classic *db, size_t txn, size_t page, struct content content) {
    perform(db, (struct classic_record){CLASSIC_UPDATE, txn, page, db->to_undo[txn], db->cache[page].content,
                                        content});
}

void classic_commit(struct classic *db, size_t txn) {
    perform(db, (struct classic_record){.kind = CLASSIC_END, .txn = txn});
    db->stable_lsn = db->last_lsn;
}

/* Returns the page. */
static size_t undo_newest(struct classic *db, size_t txn) {
    struct classic_record update = db->log[db->to_undo[txn]];
    perform(db, (struct classic_record){CLASSIC_COMPENSATION, txn, update.page, update.undo_next,
                                        .after = update.before});
    if (update.undo_next == 0) perform(db, (struct classic_record){.kind = CLASSIC_END, .txn = txn});
    return update.page;
}

void classic_roll_back(struct classic *db, size_t txn) {
    while (db->to_undo[txn] != 0) undo_newest(db, txn);
}

void classic_flush(struct classic *db, size_t page) {
    if (db->stable_lsn < db->cache[page].lsn) db->stable_lsn = db->cache[page].lsn;
    db->stable[page] = db->cache[page];
}

void classic_checkpoint(struct classic *db) {
    for (size_t page = 0; page < CLASSIC_PAGES; page++) classic_flush(db, page);
    db->checkpoint.lsn = db->stable_lsn = db->last_lsn;
    memcpy(db->checkpoint.to_undo, db->to_undo, sizeof db->to_undo);
}

/* Leaves the losers in `to_undo`. */
static void analysis_pass(struct classic *db) {
    memcpy(db->to_undo, db->checkpoint.to_undo, sizeof db->to_undo);
    for (size_t lsn = db->checkpoint.lsn + 1; lsn <= db->last_lsn; lsn++) track(db, lsn);
}

/* Repeats history, the losers' too. Both passes flush as they go, so that a second crash has work to keep. */
static bool redo_pass(struct classic *db, size_t *steps) {
    for (size_t lsn = db->checkpoint.lsn + 1; lsn <= db->last_lsn; lsn++) {
        if (!redo(db, lsn)) continue;
        if ((*steps)-- == 0) return false;
        classic_flush(db, db->log[lsn].page);
    }
    return true;
}

static bool undo_pass(struct classic *db, size_t *steps) {
    for (;;) {
        size_t newest = 0;
        for (size_t txn = 1; txn < CLASSIC_TXNS; txn++) {
            if (db->to_undo[txn] > db->to_undo[newest]) newest = txn;
        }
        if (db->to_undo[newest] == 0) return true;
        if ((*steps)-- == 0) return false;
        classic_flush(db, undo_newest(db, newest));
    }
}

bool classic_restart(struct classic *db, size_t steps) {
    memcpy(db->cache, db->stable, sizeof db->cache);
    db->last_lsn = db->stable_lsn;
    analysis_pass(db);
    return redo_pass(db, &steps) && undo_pass(db, &steps);
}

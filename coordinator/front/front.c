#include "coordinator/front/front.h"

#include "coordinator/front/state.h"

struct front *front_new(const struct site *site, struct channels *channels) {
    struct front *front = NEW(struct front);
    *front = (struct front){.site = site, .channels = channels};
    site->io->random(site->io, &front->secret, sizeof front->secret);
    list_init(&front->open);
    list_init(&front->runnable);
    list_init(&front->backing_off);
    list_init(&front->committing);
    list_init(&front->waits.all);
    return front;
}

void front_free(struct front *front) {
    ASSERT(list_empty(&front->open), "every txn is freed first");
    idmap_free(&front->attempts);
    idmap_free(&front->waits.by_number);
    free(front->waits.renewed_epochs.items);
    buf_free(&front->scratch);
    free(front);
}

void front_tick(struct front *front) {
    uint64_t now_ms = site_now_ms(front->site);
    waits_tick(front, now_ms);
    LIST_EACH(link, &front->open) {
        struct txn *txn = CONTAINER_OF(link, struct txn, link);
        if (txn->state == TXN_ENDING || txn->state == TXN_STARTING) continue;
        if (txn->state == TXN_PAUSED && now_ms >= txn->deadline_ms) {
            REACHED(front->site->io, "an idle interactive transaction is rolled back");
            txn_abort(txn, "it was idle for too long");
        } else if (now_ms >= txn->deadline_ms) {
            outcome_time_out(txn);
        } else if (txn->state == TXN_BACKING_OFF && now_ms >= txn->retry_ms) {
            txn_enter(txn, TXN_STARTING);
        }
    }
}

static void tell_program(struct front *front, struct txn *txn) {
    if (txn->wait != NULL) {
        if (wait_goes_on(txn)) return;
        wait_free(txn);
    }
    enum txn_outcome outcome = txn->outcome;
    front->totals.outcomes[outcome] += outcome != TXN_COMMITTED || txn->interaction == INTERACTION_NONE;
    char why[TXN_WHY_BYTES];
    if (outcome == TXN_COMMITTED) {
        for (size_t i = 0; i < txn->newly_watched.count; i++) {
            idmap_put(&txn->watched, 0, txn->newly_watched.items[i], txn);
        }
    } else {
        memcpy(why, txn->why, sizeof why);
    }
    txn->newly_watched.count = 0;
    txn_enter(txn, TXN_IDLE);
    if (txn_in_statements(txn)) interactive_pause(txn);
    patience_ask(front->site, txn->result_bytes.len);
    front->finishing = txn;
    txn->program.finish(txn->ctx, txn, outcome, outcome == TXN_COMMITTED ? NULL : why);
    if (front->finishing != NULL) buf_clear(&txn->result_bytes);
}

bool front_run(struct front *front) {
    const struct ledger *ledger = front->site->ledger;
    if (ledger != NULL && (ledger->layout_version != front->layout_version ||
                           front->site->incarnation != front->waits.incarnation)) {
        front->layout_version = ledger->layout_version;
        waits_follow_ledger(front);
        LIST_EACH(link, &front->backing_off) txn_enter(txn_queued_at(link), TXN_STARTING);
    }
    if (front->commits_advanced) {
        LIST_EACH(link, &front->committing) outcome_review(txn_queued_at(link));
    }
    front->commits_advanced = false;

    /* Only those that are runnable now: a connection with a long pipeline must not keep the loop to itself.
     */
    struct list batch;
    list_init(&batch);
    list_move_all(&batch, &front->runnable);
    bool worked = !list_empty(&batch);
    for (struct list *link; (link = list_pop(&batch)) != NULL;) {
        struct txn *txn = txn_queued_at(link);
        if (txn->state == TXN_STARTING) {
            attempt_begin(txn);
        } else if (txn->state == TXN_PLANNING) {
            attempt_continue(txn);
        } else {
            tell_program(front, txn);
        }
    }
    return worked;
}

bool front_has_work(const struct front *front) {
    return !list_empty(&front->runnable) || (front->commits_advanced && !list_empty(&front->committing));
}

struct front_stats front_stats(const struct front *front) {
    struct front_stats stats = front->totals;
    LIST_EACH(link, &front->open) stats.open++;
    return stats;
}

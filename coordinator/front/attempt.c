/* attempt.c: sends a transaction's rounds to its owners, and starts over when an attempt has failed. */
#include "base/limits.h"
#include "coordinator/front/state.h"

#define ROUNDS_PER_TIMEOUT 8 /* A transaction with more gets time for each further one. */
#define REFRESH_EVERY_MS 500
#define SLOW_PLAN_MS 10
/* Only older transactions wound, so wounds come to an end, and use up few of these. Failures may not. */
#define REFUNDS 64
#define REFUNDS_PER_FAILURE 32
#define BACKOFF_MAX_MS 40
/* An attempt that started with less time left would end as unknown where it could have been unavailable. */
#define ATTEMPT_MIN_MS 150
/* An owner gives up this long before the front, so that its refusal arrives in time. */
#define REFUSAL_LEAD_MS 250

void txn_set_age(struct txn *txn) {
    struct front *front = txn->front;
    txn->age = (struct age){(uint64_t)front->site->io->wall_ms(front->site->io),
                            front->site->self + ++front->last_number};
}

void txn_set_deadline(struct txn *txn) {
    txn->deadline_ms = site_now_ms(txn->front->site) + TXN_TIMEOUT_MS;
    txn->backoff_ms = 0;
    txn->long_for_ms = txn->extra_ms = txn->furthest_round = txn->refunds = 0;
}

void txn_enter(struct txn *txn, enum txn_state state) {
    struct front *front = txn->front;
    txn->state = state;
    list_remove(&txn->queue_link);
    if (state == TXN_IDLE) list_remove(&txn->link);
    if (state != TXN_IDLE && list_empty(&txn->link)) list_push(&front->open, &txn->link);
    if (state == TXN_BACKING_OFF) list_push(&front->backing_off, &txn->queue_link);
    if (state == TXN_STARTING || state == TXN_PLANNING || state == TXN_ENDING) {
        list_push(&front->runnable, &txn->queue_link);
    }
}

void attempt_recall(struct txn *txn) {
    for (size_t i = 0; i < txn->part_count; i++) {
        const struct part *part = &txn->parts.items[i];
        if (!part->visited || txn->id.front != txn->front->site->incarnation) continue;
        struct buf *out = channels_to(txn->front->channels, part->owner);
        pack_uint(out, CHANNEL_ROLLBACK);
        pack_uint(out, txn->id.number);
    }
}

void attempt_drop(struct txn *txn, bool roll_back) {
    if (roll_back) attempt_recall(txn);
    for (size_t i = 0; i < txn->part_count; i++) buf_clear(&txn->parts.items[i].steps);
    txn->shedding = SHEDDING_NONE;
    detour_forget(txn);
    idmap_remove(&txn->front->attempts, 0, txn->id.number);
    txn->id = (struct txn_id){0};
    txn->part_count = 0;
}

void txn_set_why(struct txn *txn, struct slice why) {
    size_t len = min_u64(why.len, sizeof txn->why - 1);
    if (len > 0) memmove(txn->why, why.data, len);
    txn->why[len] = '\0';
}

void txn_end(struct txn *txn, enum txn_outcome outcome, struct slice why) {
    if (txn->interaction != INTERACTION_NONE && interactive_end(txn, outcome, why)) return;
    attempt_drop(txn, outcome != TXN_COMMITTED);
    txn->outcome = outcome;
    txn_set_why(txn, why);
    txn_enter(txn, TXN_ENDING);
}

/* The next attempt needs as long as this one did to get as far, before it makes any progress. */
static void refund_lost_work(struct txn *txn, bool wounded) {
    if (txn->long_for_ms > 0 && txn->refunds < REFUNDS) {
        txn->refunds += wounded ? 1 : REFUNDS_PER_FAILURE;
        txn->deadline_ms += txn->long_for_ms;
    }
    txn->long_for_ms = 0;
}

void attempt_retry(struct txn *txn, bool at_once, struct slice why) {
    uint64_t now_ms = site_now_ms(txn->front->site);
    refund_lost_work(txn, at_once);
    if (txn->interaction > INTERACTION_FRESH || now_ms + ATTEMPT_MIN_MS > txn->deadline_ms) {
        txn_end(txn, TXN_UNAVAILABLE, why);
        return;
    }
    attempt_drop(txn, true);
    txn_set_why(txn, why);
    txn->front->totals.retries++;
    txn->front->totals.conflict_retries += at_once;
    txn->lost_conflict |= at_once;
    if (!at_once) txn->backoff_ms = min_u64(2 * txn->backoff_ms + 1, BACKOFF_MAX_MS);
    txn->retry_ms = now_ms + txn->backoff_ms;
    txn_enter(txn, at_once ? TXN_STARTING : TXN_BACKING_OFF);
}

void attempt_begin(struct txn *txn) {
    struct front *front = txn->front;
    if (txn->trail.turned_away) {
        detour_send(txn);
        return;
    }
    if (front->site->incarnation == 0) {
        attempt_retry(txn, false,
                      front->site->ledger == NULL
                          ? SLICE("the cluster's founders have not all started yet, or no member has given "
                                  "this node the store. See its log")
                          : SLICE("this node is not in touch with a majority of the nodes"));
        return;
    }
    txn->id = (struct txn_id){front->site->incarnation, ++front->last_number};
    idmap_put(&front->attempts, 0, txn->id.number, txn);
    txn->round = 0;
    txn->planned_all = txn->writes = txn->decided = txn->may_miss_decision = false;
    txn->needs_locks = txn->interaction != INTERACTION_NONE;
    txn->unroutable = NULL;
    txn->oversized = false;
    txn->refreshed_ms = 0;
    txn->sent_bytes = txn->planning_ms = 0;
    txn->results.count = txn->result_bytes.len = txn->newly_watched.count = 0;
    attempt_continue(txn);
}

static size_t planned_bytes(const struct txn *txn) {
    size_t bytes = 0;
    for (size_t i = 0; i < txn->part_count; i++) bytes += txn->parts.items[i].steps.len;
    return bytes;
}

/* Only once for the same work, so that attempts do not go on for ever. */
static void allow_for_work(struct txn *txn, uint64_t ms) {
    uint64_t extra_ms = max_u64(ms, txn->extra_ms);
    txn->deadline_ms += extra_ms - txn->extra_ms;
    txn->extra_ms = extra_ms;
}

static void allow_for_size(struct txn *txn, size_t bytes) {
    allow_for_work(txn, bytes / BULK_BYTES_PER_MS);
    patience_ask(txn->front->site, bytes);
}

void attempt_send(struct txn *txn, enum request_end end, bool to_all) {
    static const enum txn_state states[END_KINDS] = {
        [END_NONE] = TXN_WORKING, [END_COMMIT] = TXN_COMMITTING, [END_PREPARE] = TXN_VOTING};
    struct front *front = txn->front;
    uint64_t now_ms = site_now_ms(front->site), bytes = planned_bytes(txn);
    txn->sent_bytes += bytes;
    /* The last round makes durable what all the rounds wrote, be they statements or a script's commands. */
    if (end != END_NONE) bytes = max_u64(bytes, min_u64(txn->sent_bytes, LIMIT_TRANSACTION_BYTES));
    allow_for_size(txn, bytes + txn->result_bytes.len);

    size_t with_steps = 0;
    for (size_t i = 0; i < txn->part_count; i++) with_steps += txn->parts.items[i].steps.len > 0;
    bool alone = with_steps == 1;
    /* Owners that a long program needed only at its start would take the silence for our end. */
    if (txn->refreshed_ms == 0) txn->refreshed_ms = now_ms;
    bool refresh = now_ms > txn->refreshed_ms + REFRESH_EVERY_MS;
    if (refresh) txn->refreshed_ms = now_ms;

    front->scratch.len = 0;
    for (size_t i = 0; end == END_PREPARE && i < txn->part_count; i++) {
        pack_uint(&front->scratch, txn->parts.items[i].owner);
    }
    struct request request = {
        .number = txn->id.number,
        .age = txn->age,
        .watcher = txn->watcher,
        .wait_ms = txn->deadline_ms - min_u64(txn->deadline_ms, now_ms + REFUSAL_LEAD_MS),
        .result_limit_bytes = txn->result_limit_bytes,
        .idle_ms = txn->interaction != INTERACTION_NONE ? front->site->tuning->idle_transaction_ms : 0,
        .end = end,
        .participants = buf_slice(&front->scratch),
    };
    for (size_t i = 0; i < txn->part_count; i++) {
        struct part *part = &txn->parts.items[i];
        bool skipped = end == END_NONE && part->steps.len == 0 && !refresh && (!to_all || part->confirmed);
        part->confirmed = to_all || (alone && part->steps.len > 0);
        if (skipped) continue;
        request.first_step = part->steps_sent;
        request.rewind_to = part->steps_kept;
        request.steps = buf_slice(&part->steps);
        request_encode(channels_to(front->channels, part->owner), &request);
        buf_clear(&part->steps);
        part->steps_sent += part->numbers.count;
        part->steps_kept = part->steps_sent;
        part->visited = part->reply_due = true;
    }
    txn_enter(txn, states[end]);
}

static enum request_end end_of_round(const struct txn *txn) {
    if (txn_in_statements(txn)) return END_NONE;
    if (!txn->needs_locks || (txn->planned_all && txn->part_count == 1)) return END_COMMIT;
    /* A wound costs a whole commit after a vote, and one message before it. So a transaction that has lost a
     * conflict gets all its locks first. */
    if (txn->planned_all && txn->writes && (!txn->lost_conflict || planned_bytes(txn) == 0))
        return END_PREPARE;
    /* A read that spans owners ends with a round of its own, which has no steps (rule M8). */
    return planned_bytes(txn) > 0 ? END_NONE : END_COMMIT;
}

/* Rule F5 bounds waiting, not work. Rounds that an earlier attempt has had already count as waiting. */
static void allow_for_progress(struct txn *txn) {
    if (txn->result_bytes.len >= BULK_BYTES) allow_for_size(txn, txn->result_bytes.len);
    if (txn->round <= ROUNDS_PER_TIMEOUT) {
        txn->long_since_ms = 0;
        return;
    }
    uint64_t now_ms = site_now_ms(txn->front->site);
    if (txn->long_since_ms == 0) txn->long_since_ms = now_ms;
    txn->long_for_ms = now_ms - txn->long_since_ms;
    if (txn->round <= txn->furthest_round) return;
    txn->furthest_round = txn->round;
    txn->deadline_ms = max_u64(txn->deadline_ms, now_ms + TXN_TIMEOUT_MS);
}

/* Owners would take a long silence for our end, so they get an empty round now and then. */
static void suspend(struct txn *txn) {
    if (txn->part_count > 0 && site_now_ms(txn->front->site) > txn->refreshed_ms + REFRESH_EVERY_MS) {
        attempt_send(txn, END_NONE, false);
    } else {
        txn_enter(txn, TXN_SUSPENDED);
    }
}

void attempt_continue(struct txn *txn) {
    if (txn->trail.turned_away) {
        txn->retry_ms = 0; /* At the next tick, or when the ledger shows a move. */
        txn_enter(txn, TXN_BACKING_OFF);
        return;
    }
    detour_forget(txn);
    if (!txn->planned_all && txn->result_bytes.len / max_u64(txn->part_count, 1) > txn->result_limit_bytes) {
        txn_end(txn, TXN_TOO_LARGE, SLICE("a transaction may read 256 MiB from each node at most"));
        return;
    }
    allow_for_progress(txn);
    if (txn->wait != NULL && txn->round > 0) wait_keep_tickets(txn);
    if (!txn->needs_locks) txn->part_count = 0; /* Its owners have forgotten the earlier rounds. */
    txn->suspended = txn->given_up = false;
    uint64_t began_ms = site_now_ms(txn->front->site);
    while (!txn->planned_all && !txn->suspended && planned_bytes(txn) == 0 && txn->unroutable == NULL &&
           !txn->oversized) {
        txn->planned_all = txn->program.plan(txn->ctx, txn, txn->round++);
    }
    /* A script may spend a long time in one instruction, and that is not waiting. */
    uint64_t spent_ms = site_now_ms(txn->front->site) - began_ms;
    if (spent_ms >= SLOW_PLAN_MS) allow_for_work(txn, txn->planning_ms += spent_ms);
    if (txn->given_up) {
        txn_end(txn, TXN_GIVEN_UP, slice_of(txn->why));
    } else if (ledger_restoring(txn->front->site->ledger) && txn->part_count > 0 && !txn->restores) {
        txn_end(txn, TXN_UNAVAILABLE, SLICE(LEDGER_RESTORING_TEXT));
    } else if (txn->oversized) {
        txn_end(txn, TXN_TOO_LARGE, SLICE("a transaction may send 384 MiB to one node at most"));
    } else if (txn->wait != NULL && wait_deferred(txn)) {
        /* Nobody learns what it has read, so it lets go of its locks unconfirmed. */
        txn_end(txn, TXN_UNAVAILABLE, SLICE("clients that came earlier did not take their turns in time"));
    } else if (txn->unroutable != NULL) {
        attempt_retry(txn, false, slice_of(txn->unroutable));
    } else if (txn->suspended && planned_bytes(txn) == 0) {
        suspend(txn);
    } else if (txn->part_count == 0 || (txn_in_statements(txn) && planned_bytes(txn) == 0)) {
        if (!interactive_confirm(txn)) txn_end(txn, TXN_COMMITTED, SLICE(""));
    } else if (txn->shedding == SHEDDING_NONE || !shed_readers(txn)) {
        attempt_send(txn, end_of_round(txn), false);
    }
}

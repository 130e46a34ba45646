/* outcome.c: works out, from replies and from the ledger, what has become of an attempt. */
#include "coordinator/front/state.h"

static struct txn *open_at(struct list *link) {
    return CONTAINER_OF(link, struct txn, link);
}

static struct part *part_at(const struct txn *txn, incarnation_id owner) {
    for (size_t i = 0; i < txn->part_count; i++) {
        if (txn->parts.items[i].owner == owner) return &txn->parts.items[i];
    }
    return NULL;
}

static bool replies_due(const struct txn *txn) {
    for (size_t i = 0; i < txn->part_count; i++) {
        if (txn->parts.items[i].reply_due) return true;
    }
    return false;
}

static bool csns_committed(struct txn *txn) {
    for (size_t i = 0; i < txn->part_count; i++) {
        struct part *part = &txn->parts.items[i];
        if (part->csn == 0) continue;
        const struct ledger_member *owner = ledger_incarnation(txn->front->site->ledger, part->owner);
        if (owner == NULL || owner->csn < part->csn) return false;
        part->csn = 0;
    }
    return true;
}

/* Whether the client may see the results of this round without a later one to vouch for them (rule T2). */
static bool shows_results(const struct txn *txn) {
    return txn->state == TXN_COMMITTING || txn->interaction != INTERACTION_NONE ||
           txn->shedding == SHEDDING_UNDER_WAY;
}

void outcome_review(struct txn *txn) {
    if (replies_due(txn)) return;
    if (txn->state == TXN_VOTING) {
        if (txn->decided) txn_end(txn, TXN_COMMITTED, SLICE(""));
    } else if (shows_results(txn) && !csns_committed(txn)) {
        if (list_empty(&txn->queue_link)) list_push(&txn->front->committing, &txn->queue_link);
    } else if (txn->state == TXN_COMMITTING && txn->planned_all) {
        txn_end(txn, TXN_COMMITTED, SLICE(""));
    } else {
        txn_enter(txn, TXN_PLANNING);
    }
}

static int take_results(struct txn *txn, struct part *part, struct slice body, struct err *err) {
    size_t base = txn->result_bytes.len;
    buf_add_slice(&txn->result_bytes, body);
    struct unpacker in = unpacker_of(body);
    for (size_t i = 0; i < part->numbers.count; i++) {
        struct slice bytes = unpack_bytes(&in);
        if (bytes.len == 0) continue;
        txn->results.items[part->numbers.items[i]] =
            (struct result){base + (size_t)(bytes.data - body.data), bytes.len};
    }
    if (!unpack_done(&in)) return err_set(err, ERR_CORRUPT, "a reply whose results do not match the steps");
    part->numbers.count = 0;
    return 0;
}

static void take_refusal(struct txn *txn, const struct reply *reply) {
    static const enum txn_outcome outcomes[REPLY_STATUS_COUNT] = {
        [REPLY_WATCH_FAILED] = TXN_WATCH_FAILED, [REPLY_TOO_LARGE] = TXN_TOO_LARGE,
        [REPLY_NO_SPACE] = TXN_NO_SPACE,         [REPLY_DAMAGED] = TXN_DAMAGED,
        [REPLY_NO_MEMORY] = TXN_NO_MEMORY,
    };
    if (outcomes[reply->status] != TXN_COMMITTED) {
        txn_end(txn, outcomes[reply->status], reply->body);
    } else {
        attempt_retry(txn, reply->status == REPLY_WOUNDED, reply->body);
    }
}

int front_reply(struct front *front, incarnation_id owner, const struct reply *reply, struct err *err) {
    struct txn *txn = idmap_get(&front->attempts, 0, reply->number);
    struct part *part = txn != NULL ? part_at(txn, owner) : NULL;
    if (part == NULL) return 0;
    if (reply->status == REPLY_BUSY) {
        txn->deadline_ms = max_u64(txn->deadline_ms, site_now_ms(front->site) + TXN_TIMEOUT_MS +
                                                         reply->coming_bytes / BULK_BYTES_PER_MS);
        return 0;
    }
    if (reply->status == REPLY_MOVED && detour_begin(txn, part, reply->body)) return 0;
    if (reply->status != REPLY_DONE) {
        /* Such an owner may have kept the earlier steps. */
        part->visited = reply->status == REPLY_MOVED && txn->interaction != INTERACTION_NONE;
        take_refusal(txn, reply);
        return 0;
    }
    if (!part->reply_due) return err_set(err, ERR_CORRUPT, "a reply that no request asked for");
    if (take_results(txn, part, reply->body, err) != 0) return -1;
    part->reply_due = false;
    part->csn = reply->csn;
    outcome_review(txn);
    return 0;
}

void front_on_accepted(struct front *front) {
    front->commits_advanced = true;
}

void front_on_decided(struct front *front, struct txn_id id, bool committed) {
    struct txn *txn = idmap_get(&front->attempts, 0, id.number);
    if (txn == NULL || !txn_id_equal(txn->id, id) || txn->state != TXN_VOTING) return;
    if (committed) {
        txn->decided = true;
        outcome_review(txn);
    } else {
        REACHED(front->site->io, "front repeats a transaction that the ledger aborted");
        attempt_retry(txn, true, SLICE("it was aborted again and again, by conflicts or by failing nodes"));
    }
}

/* `final` is what the ledger kept of that incarnation, or NULL. */
static void owner_ended(struct txn *txn, struct part *part, const struct ledger_member *final) {
    struct io *io = txn->front->site->io;
    bool lost; /* Surely. */
    if (txn->state == TXN_VOTING) {
        if (txn->decided && !part->reply_due) return;
        lost = !txn->decided && !txn->may_miss_decision;
    } else if (txn->state != TXN_COMMITTING) {
        lost = true;
    } else if (part->reply_due) {
        lost = !txn->writes || (final != NULL && member_mark(final, txn->id.front) < txn->id.number);
    } else if (part->csn == 0 || (final != NULL && final->csn >= part->csn)) {
        part->csn = 0;
        txn->front->commits_advanced = true;
        return;
    } else {
        lost = !txn->writes || final != NULL;
    }
    if (lost) {
        REACHED(io, "front repeats a request that a fenced owner surely did not commit");
        attempt_retry(txn, false, SLICE("the key's owner failed"));
    } else {
        REACHED(io, "front cannot tell what a fenced owner committed");
        txn_end(txn, TXN_UNKNOWN, SLICE("the key's owner failed before its reply arrived"));
    }
}

void front_on_fenced(struct front *front, const struct ledger_member *member) {
    LIST_EACH(link, &front->open) {
        struct part *part = part_at(open_at(link), member->incarnation);
        if (part != NULL) owner_ended(open_at(link), part, member);
    }
}

/* Such a read has let go of its locks, and may have seen a write that commits after the point. One that it
 * did not see may have committed before the point, and then no order would explain both the read and the
 * backup. */
void front_on_backup_point(struct front *front) {
    LIST_EACH(link, &front->open) {
        struct txn *txn = open_at(link);
        bool spanning_read = txn->part_count > 1 && txn->needs_locks && !txn->writes && !txn_interactive(txn);
        if (!spanning_read || txn->state != TXN_COMMITTING) continue;
        REACHED(front->site->io, "a read that spans owners is repeated after a backup's point");
        attempt_retry(txn, false, SLICE("backups began again and again while it waited for a commit"));
    }
}

static void review_after_snapshot(struct txn *txn) {
    const struct ledger *ledger = txn->front->site->ledger;
    if (txn->state == TXN_VOTING && !txn->decided) {
        const struct ledger_txn *listed = ledger_txn(ledger, txn->id);
        txn->may_miss_decision = listed == NULL;
        if (listed != NULL && listed->aborted) front_on_decided(txn->front, txn->id, false);
    }
    for (size_t i = 0; i < txn->part_count; i++) {
        const struct ledger_member *owner = ledger_incarnation(ledger, txn->parts.items[i].owner);
        /* The ledger drops the marks of a front that is fenced. */
        bool marks_kept =
            member_live(ledger_incarnation(ledger, txn->id.front)) || !txn->parts.items[i].reply_due;
        if (!member_live(owner)) owner_ended(txn, &txn->parts.items[i], marks_kept ? owner : NULL);
    }
}

void front_on_snapshot(struct front *front) {
    front->commits_advanced = true;
    LIST_EACH(link, &front->open) review_after_snapshot(open_at(link));
    front_on_backup_point(front); /* One may have been skipped. */
}

void front_on_own_end(struct front *front) {
    struct slice why = SLICE("this node lost touch with a majority of the nodes");
    LIST_EACH(link, &front->open) {
        struct txn *txn = open_at(link);
        if (txn->state == TXN_VOTING) continue; /* The ledger may yet abort a vote. */
        if (txn->part_count == 0 && txn->state != TXN_SUSPENDED) continue;
        if (!txn_may_commit_writes(txn)) {
            attempt_retry(txn, false, why);
        } else if (replies_due(txn)) {
            txn_end(txn, TXN_UNKNOWN, why);
        }
    }
}

void outcome_time_out(struct txn *txn) {
    struct slice why = replies_due(txn) ? SLICE("the key's owner did not answer in time")
                                        : SLICE("no majority of the nodes confirmed the commit in time");
    if (txn->state == TXN_BACKING_OFF) why = slice_of(txn->why);
    if (txn->state == TXN_SUSPENDED) why = SLICE("another node did not answer in time");
    txn_end(txn, txn_may_commit_writes(txn) ? TXN_UNKNOWN : TXN_UNAVAILABLE, why);
}

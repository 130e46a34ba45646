/* wait.c: transactions that may block: they try again when an owner wakes them, until their time is up.
 *
 * V1. A wait sleeps only after an attempt that found all its keys empty, or another waiter ahead at one.
 * V2. It times out only if some attempt has found them all empty, and none may be committing a write. */
#include "coordinator/claim.h"
#include "coordinator/front/state.h"

#define NO_STEP UINT32_MAX
#define NEVER UINT64_MAX
#define TICKETS_PER_MS 1024

struct awaited_key {
    uint32_t segment;
    uint8_t db;
    size_t name_at, name_len;
    struct ticket ticket;
    /* Under which the owner knows the claim. It is lost with either. */
    uint64_t epoch;
    incarnation_id front;
    uint32_t step; /* In the attempt under way. */
};

enum finding {
    FOUND_SOMETHING, /* Or the attempt is not through yet. */
    FOUND_NOTHING,
    FOUND_OTHERS_AHEAD,
};

struct wait {
    struct txn *txn;
    uint64_t number, until_ms;
    unsigned wanted;
    VEC(struct awaited_key) keys;
    struct buf names;
    VEC(incarnation_id) owners; /* All that were ever sent a claim. */
    bool announced, seen_empty;
    struct buf note;
    struct list link;

    /* The latest attempt. */
    incarnation_id front;
    size_t keys_awaited;
    enum finding finding;
    struct buf draft_note;
    bool woken; /* Since it began. */
};

static struct wait *wait_at(struct list *link) {
    return CONTAINER_OF(link, struct wait, link);
}

static struct wait *wait_new(struct txn *txn, unsigned wanted, uint64_t timeout_ms) {
    struct front *front = txn->front;
    struct wait *wait = NEW(struct wait);
    *wait = (struct wait){.txn = txn, .number = ++front->last_number, .until_ms = NEVER, .wanted = wanted};
    /* One more, because the clock's millisecond may be nearly over. */
    if (timeout_ms > 0) wait->until_ms = site_now_ms(front->site) + timeout_ms + 1;
    front->waits.next_timeout_ms = min_u64(front->waits.next_timeout_ms, wait->until_ms);
    list_push(&front->waits.all, &wait->link);
    idmap_put(&front->waits.by_number, 0, wait->number, wait);
    return wait;
}

void wait_free(struct txn *txn) {
    struct wait *wait = txn->wait;
    for (size_t i = 0; i < wait->owners.count; i++) {
        struct buf *out = channels_to(txn->front->channels, wait->owners.items[i]);
        pack_uint(out, CHANNEL_UNWAIT);
        pack_uint(out, wait->number);
    }
    idmap_remove(&txn->front->waits.by_number, 0, wait->number);
    list_remove(&wait->link);
    free(wait->keys.items);
    free(wait->owners.items);
    buf_free(&wait->names);
    buf_free(&wait->note);
    buf_free(&wait->draft_note);
    free(wait);
    txn->wait = NULL;
}

void txn_begin_wait(struct txn *txn, unsigned wanted, uint64_t timeout_ms) {
    ASSERT(txn->interaction == INTERACTION_NONE, "nothing blocks inside BEGIN");
    if (txn->wait == NULL) txn->wait = wait_new(txn, wanted, timeout_ms);
    struct wait *wait = txn->wait;
    wait->front = txn->id.front;
    wait->keys_awaited = 0;
    wait->finding = FOUND_SOMETHING;
    wait->woken = false;
}

static void add_key(struct wait *wait, uint8_t db, struct slice name) {
    struct front *front = wait->txn->front;
    const struct site *site = front->site;
    uint32_t segment = key_segment(name, site->ledger->segment_count);
    uint64_t epoch = site->ledger->segments[segment].epoch;
    front->waits.last_ticket =
        max_u64(front->waits.last_ticket + 1, (uint64_t)site->io->wall_ms(site->io) * TICKETS_PER_MS);
    *VEC_PUSH(&wait->keys) =
        (struct awaited_key){.segment = segment,
                             .db = db,
                             .name_at = wait->names.len,
                             .name_len = name.len,
                             .ticket = {epoch, TICKET_PROVISIONAL | front->waits.last_ticket},
                             .epoch = epoch,
                             .front = wait->front};
    buf_reserve(&wait->names, 0); /* An empty name needs an address too. */
    buf_add_slice(&wait->names, name);
}

/* The incarnation that a claim on the segment is about to be sent to, or 0. */
static incarnation_id note_owner(struct wait *wait, uint32_t segment) {
    const struct ledger *ledger = wait->txn->front->site->ledger;
    const struct ledger_member *owner = ledger_member(ledger, ledger->segments[segment].owner);
    if (!member_live(owner)) return 0;
    for (size_t i = wait->owners.count; i-- > 0;) {
        incarnation_id *known = &wait->owners.items[i];
        if (*known == owner->incarnation) return *known;
        if (!member_live(ledger_incarnation(ledger, *known)))
            *known = wait->owners.items[--wait->owners.count];
    }
    *VEC_PUSH(&wait->owners) = owner->incarnation;
    return owner->incarnation;
}

uint32_t txn_await(struct txn *txn, uint8_t db, struct slice name) {
    struct wait *wait = txn->wait;
    if (wait->keys_awaited == wait->keys.count) add_key(wait, db, name);
    struct awaited_key *key = &wait->keys.items[wait->keys_awaited++];
    note_owner(wait, key->segment);
    struct buf *claim = &txn->front->scratch;
    claim->len = 0;
    claim_encode(claim, &(struct claim){wait->number, wait->wanted, key->ticket});
    struct slice argv[] = {buf_slice(claim), name};
    key->step = txn_add_step(
        txn, &(struct step_spec){.kind = STEP_WAIT, .db = db, .target = 1, .argc = 2, .argv = argv});
    return key->step;
}

static bool read_answer(const struct txn *txn, uint32_t step, struct claim_answer *answer) {
    struct unpacker in = unpacker_of(txn_result(txn, step));
    *answer = claim_answer_decode(&in);
    return unpack_done(&in);
}

enum txn_turn txn_turn(const struct txn *txn, uint32_t step) {
    struct claim_answer answer;
    if (!read_answer(txn, step, &answer)) return TURN_LATER;
    return answer.turn == TURN_NOW && txn->hung_up ? TURN_LATER : answer.turn;
}

void txn_block(struct txn *txn, struct slice note) {
    txn->wait->finding = FOUND_NOTHING;
    txn->wait->draft_note.len = 0;
    buf_add_slice(&txn->wait->draft_note, note);
}

void txn_defer(struct txn *txn) {
    txn->wait->finding = FOUND_OTHERS_AHEAD;
}

bool wait_deferred(const struct txn *txn) {
    return txn->wait->finding == FOUND_OTHERS_AHEAD;
}

bool txn_has_blocked(const struct txn *txn, struct slice *note) {
    if (txn->wait == NULL || !txn->wait->seen_empty) return false;
    *note = buf_slice(&txn->wait->note);
    return true;
}

void wait_keep_tickets(struct txn *txn) {
    struct wait *wait = txn->wait;
    for (size_t i = 0; i < wait->keys_awaited; i++) {
        struct awaited_key *key = &wait->keys.items[i];
        struct claim_answer answer;
        if (key->step == NO_STEP || !read_answer(txn, key->step, &answer)) continue;
        key->step = NO_STEP;
        key->ticket = answer.ticket;
        key->epoch = answer.epoch;
        key->front = wait->front;
    }
}

static void try_again(struct txn *txn) {
    txn->wait->finding = FOUND_SOMETHING;
    txn_set_age(txn);
    txn_set_deadline(txn);
    txn_enter(txn, TXN_STARTING);
}

static void wake(struct wait *wait) {
    wait->woken = true;
    if (wait->txn->state == TXN_IDLE) try_again(wait->txn);
}

/* Rule W3. Returns true if the new owners cannot tell by themselves when to wake it. */
static bool renew_claims(struct wait *wait) {
    struct front *front = wait->txn->front;
    const struct site *site = front->site;
    bool lost = false;
    for (size_t i = 0; site->incarnation != 0 && i < wait->keys.count; i++) {
        struct awaited_key *key = &wait->keys.items[i];
        uint64_t epoch = site->ledger->segments[key->segment].epoch;
        if (epoch < key->epoch || (epoch == key->epoch && key->front == site->incarnation)) continue;
        incarnation_id owner = note_owner(wait, key->segment);
        if (owner == 0) continue;
        lost = true;
        key->epoch = epoch;
        key->front = site->incarnation;
        if (wait->wanted == WANT_CHANGE) continue;
        claim_renewal_encode(channels_to(front->channels, owner),
                             &(struct claim_renewal){{wait->number, wait->wanted, key->ticket},
                                                     key->segment,
                                                     epoch,
                                                     key->db,
                                                     {wait->names.data + key->name_at, key->name_len}});
    }
    return lost && (wait->wanted == WANT_CHANGE || wait->finding != FOUND_NOTHING);
}

static bool out_of_time(const struct wait *wait) {
    return site_now_ms(wait->txn->front->site) >= wait->until_ms;
}

/* Of one that has only ever seen elements and others ahead: those are about to be its own, or gone. */
static bool out_of_grace(const struct wait *wait) {
    return out_of_time(wait) && site_now_ms(wait->txn->front->site) - wait->until_ms >= TXN_TIMEOUT_MS;
}

/* Decides what the program is told, or returns true if the wait goes on. */
static bool goes_on(struct wait *wait) {
    struct txn *txn = wait->txn;
    bool failed = txn->outcome == TXN_UNAVAILABLE;
    if (!failed && (txn->outcome != TXN_COMMITTED || wait->finding != FOUND_NOTHING)) return false;
    if (failed && ledger_restoring(txn->front->site->ledger)) return false;
    if (!failed) {
        wait->seen_empty = true;
        buf_free(&wait->note);
        wait->note = buf_take(&wait->draft_note);
    }
    if (txn->hung_up) {
        txn->outcome = TXN_ABANDONED;
        return false;
    }
    if (!out_of_time(wait)) return true;
    if (wait->seen_empty) txn->outcome = TXN_TIMED_OUT;
    return !wait->seen_empty && wait->finding == FOUND_OTHERS_AHEAD && !out_of_grace(wait);
}

bool wait_goes_on(struct txn *txn) {
    struct wait *wait = txn->wait;
    if (!goes_on(wait)) return false;
    bool failed = txn->outcome == TXN_UNAVAILABLE && wait->finding != FOUND_OTHERS_AHEAD;
    if (failed) REACHED(txn->front->site->io, "a blocked command outlasts an owner's absence");
    wait->woken |= renew_claims(wait);
    if (failed || wait->woken) {
        try_again(txn);
    } else {
        txn_enter(txn, TXN_IDLE);
    }
    if (!wait->announced) {
        wait->announced = true;
        txn->program.on_block(txn->ctx);
    }
    return true;
}

/* False if it is too late: an element may be taken already, or the outcome is about to be told. */
static bool cut_short(struct txn *txn, enum txn_outcome outcome, const char *why) {
    if (txn_may_commit_writes(txn)) return false;
    bool fruitless = txn->outcome == TXN_UNAVAILABLE ||
                     (txn->outcome == TXN_COMMITTED && txn->wait->finding == FOUND_NOTHING);
    if (txn->state == TXN_ENDING && !fruitless) return false;
    txn_end(txn, outcome, slice_of(why));
    return true;
}

bool txn_unblock(struct txn *txn, const char *error) {
    return txn->wait != NULL &&
           cut_short(txn, error != NULL ? TXN_INTERRUPTED : TXN_TIMED_OUT, error != NULL ? error : "");
}

void txn_hang_up(struct txn *txn) {
    txn->hung_up = true;
    /* A first attempt that takes nothing may as well be answered. */
    if (txn->wait == NULL || (txn->wait->wanted == WANT_CHANGE && !txn->wait->announced)) return;
    if (!cut_short(txn, TXN_ABANDONED, "")) attempt_recall(txn);
}

void front_wake(struct front *front, uint64_t waiter) {
    struct wait *wait = idmap_get(&front->waits.by_number, 0, waiter);
    if (wait != NULL) wake(wait);
}

/* Spares the new owners the rest of their wait (rule W3). */
static void end_renewals(struct front *front) {
    const struct ledger *ledger = front->site->ledger;
    if (front->site->incarnation == 0 || site_lone(front->site) || !ledger_upgraded(ledger)) return;
    for (uint32_t i = 0; i < ledger->segment_count; i++) {
        if (i == front->waits.renewed_epochs.count) *VEC_PUSH(&front->waits.renewed_epochs) = 0;
        const struct ledger_segment *segment = &ledger->segments[i];
        if (front->waits.renewed_epochs.items[i] == segment->epoch) continue;
        const struct ledger_member *owner = ledger_member(ledger, segment->owner);
        if (!member_live(owner)) continue;
        front->waits.renewed_epochs.items[i] = segment->epoch;
        claim_renewal_encode(
            channels_to(front->channels, owner->incarnation),
            &(struct claim_renewal){.segment = i, .epoch = segment->epoch, .key = SLICE("")});
    }
}

void waits_follow_ledger(struct front *front) {
    front->waits.incarnation = front->site->incarnation;
    LIST_EACH(link, &front->waits.all) {
        if (renew_claims(wait_at(link))) wake(wait_at(link));
    }
    end_renewals(front);
}

void waits_tick(struct front *front, uint64_t now_ms) {
    if (now_ms < front->waits.next_timeout_ms) return;
    front->waits.next_timeout_ms = NEVER;
    LIST_EACH(link, &front->waits.all) {
        struct wait *wait = wait_at(link);
        front->waits.next_timeout_ms = min_u64(front->waits.next_timeout_ms, wait->until_ms);
        if (now_ms < wait->until_ms) continue;
        if (wait->seen_empty) {
            if (txn_may_commit_writes(wait->txn))
                REACHED(front->site->io, "a timeout waits for a pop under way");
            cut_short(wait->txn, TXN_TIMED_OUT, "");
        } else if (wait->txn->state == TXN_IDLE && out_of_grace(wait)) {
            wake(wait);
        }
    }
}

#include "coordinator/txn.h"

#include "coordinator/front/state.h"
#include "coordinator/members/presence.h"

/* For one owner: a value as large as may be logged, and the names that go with it. */
#define ROUND_BYTES_MAX (LIMIT_TRANSACTION_BYTES + LIMIT_REQUEST_BYTES)

struct txn *txn_new(struct front *front, const struct txn_program *program, void *ctx) {
    struct txn *txn = NEW(struct txn);
    *txn = (struct txn){.front = front, .program = *program, .ctx = ctx};
    list_init(&txn->link);
    list_init(&txn->queue_link);
    return txn;
}

void txn_free(struct txn *txn) {
    attempt_drop(txn, !txn_may_commit_writes(txn));
    txn_enter(txn, TXN_IDLE);
    txn_unwatch(txn);
    if (txn->wait != NULL) wait_free(txn);
    if (txn->front->finishing == txn) txn->front->finishing = NULL;
    for (size_t i = 0; i < txn->parts.count; i++) {
        buf_free(&txn->parts.items[i].steps);
        free(txn->parts.items[i].numbers.items);
    }
    free(txn->parts.items);
    free(txn->results.items);
    buf_free(&txn->result_bytes);
    free(txn->savepoints.items);
    free(txn->saved_steps.items);
    free(txn->trail.steps.items);
    buf_free(&txn->trail.bytes);
    free(txn->watched_at.items);
    free(txn->newly_watched.items);
    free(txn);
}

void txn_start(struct txn *txn, size_t result_limit_bytes) {
    txn->result_limit_bytes = result_limit_bytes;
    if (txn->interaction != INTERACTION_NONE) {
        interactive_statement(txn);
        return;
    }
    ASSERT(txn->state == TXN_IDLE, "T4");
    txn->keeps_age = txn->lost_conflict = false;
    txn_set_age(txn);
    txn_set_deadline(txn);
    txn_enter(txn, TXN_STARTING);
}

uint32_t txn_segment_count(const struct txn *txn) {
    return txn->front->site->ledger->segment_count;
}

bool txn_may_span_owners(const struct txn *txn) {
    const struct ledger *ledger = txn->front->site->ledger;
    return ledger != NULL && ledger->member_count > 1;
}

member_id txn_owner_of(const struct txn *txn, struct slice key) {
    return txn->front->site->ledger->segments[key_segment(key, txn_segment_count(txn))].owner;
}

struct part *txn_part_for(struct txn *txn, uint32_t segment) {
    const struct site *site = txn->front->site;
    const struct ledger_member *owner = ledger_member(site->ledger, site->ledger->segments[segment].owner);
    if (!member_live(owner)) {
        txn->unroutable = "no replica of the key's segment is up";
        return NULL;
    }
    for (size_t i = 0; i < txn->part_count; i++) {
        if (txn->parts.items[i].owner == owner->incarnation) return &txn->parts.items[i];
    }
    if (!site_reaches(site, owner->id)) {
        txn->unroutable = "the key's owner cannot be reached, and no majority has replaced it";
        return NULL;
    }
    if (txn->part_count == txn->parts.count) *VEC_PUSH(&txn->parts) = (struct part){0};
    struct part *part = &txn->parts.items[txn->part_count++];
    *part = (struct part){.owner = owner->incarnation, .steps = part->steps, .numbers = part->numbers};
    part->numbers.count = 0;
    return part;
}

static void note_watched_at(struct txn *txn, incarnation_id owner) {
    if (txn->watcher == 0) txn->watcher = ++txn->front->last_number;
    for (size_t i = 0; i < txn->watched_at.count; i++) {
        if (txn->watched_at.items[i] == owner) return;
    }
    *VEC_PUSH(&txn->watched_at) = owner;
}

/* A key is registered only once. At a new owner a second registration would hide that the first was lost. */
static bool already_watched(struct txn *txn, const struct step_spec *spec) {
    uint64_t hash = key_hash(&txn->front->secret, spec->db, spec->argv[spec->target]);
    if (idmap_get(&txn->watched, 0, hash) != NULL) return true;
    *VEC_PUSH(&txn->newly_watched) = hash;
    return false;
}

uint32_t txn_add_step(struct txn *txn, const struct step_spec *spec) {
    uint32_t number = (uint32_t)txn->results.count;
    *VEC_PUSH(&txn->results) = (struct result){0};
    if (txn->unroutable != NULL || txn->oversized || (spec->kind == STEP_WATCH && already_watched(txn, spec)))
        return number;

    uint32_t segment = step_on_key(spec->kind) ? key_segment(spec->argv[spec->target], txn_segment_count(txn))
                                               : spec->target;
    struct part *part = txn_part_for(txn, segment);
    if (part == NULL) return number;
    size_t bytes = part->steps.len;
    for (size_t i = 0; i < spec->argc; i++) bytes += spec->argv[i].len;
    txn->oversized = bytes > ROUND_BYTES_MAX;
    if (txn->oversized) return number;
    if (spec->kind == STEP_WATCH) note_watched_at(txn, part->owner);
    txn->writes |= step_writes(spec->kind);
    txn->restores = spec->kind == STEP_RESTORE;
    txn->needs_locks |=
        spec->kind != STEP_WATCH && spec->kind != STEP_SURVEY && spec->kind != STEP_CHECKPOINT;
    size_t at = part->steps.len;
    step_encode(&part->steps, spec, segment);
    detour_note_step(txn, part, number, segment, slice_skip(buf_slice(&part->steps), at));
    *VEC_PUSH(&part->numbers) = number;
    return number;
}

void txn_suspend(struct txn *txn) {
    txn->suspended = true;
}

void txn_resume(struct txn *txn) {
    if (txn->state == TXN_SUSPENDED) txn_enter(txn, TXN_PLANNING);
}

void txn_give_up(struct txn *txn, const char *why) {
    txn->suspended = txn->given_up = true;
    txn_set_why(txn, slice_of(why));
}

bool txn_require_upgrade(struct txn *txn) {
    if (presence_demand_upgrade(txn->front->site)) return true;
    REACHED(txn->front->site->io, "a command waits for the store's upgrade");
    txn->unroutable =
        "this command needs every node upgraded from release 0.1, or in a new store word from all founders";
    return false;
}

struct txn_mark txn_mark(const struct txn *txn) {
    return (struct txn_mark){txn->results.count, txn->result_bytes.len};
}

void txn_forget_results(struct txn *txn, struct txn_mark mark) {
    txn->results.count = mark.steps;
    txn->result_bytes.len = mark.bytes;
}

struct slice txn_result(const struct txn *txn, uint32_t step) {
    ASSERT(step < txn->results.count, "the step was added");
    struct result result = txn->results.items[step];
    return result.len == 0 ? SLICE("") : (struct slice){txn->result_bytes.data + result.at, result.len};
}

void txn_unwatch(struct txn *txn) {
    for (size_t i = 0; i < txn->watched_at.count; i++) {
        struct buf *out = channels_to(txn->front->channels, txn->watched_at.items[i]);
        pack_uint(out, CHANNEL_UNWATCH);
        pack_uint(out, txn->watcher);
    }
    txn->watcher = txn->watched_at.count = 0;
    idmap_free(&txn->watched);
}

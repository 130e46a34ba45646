/* execute.c: runs a request's steps.
 *
 * X1. A request first gets all its locks, and then runs all its steps in one go, with the lease checked in
 * that same call. X2. A request that is a whole transaction, and finds its keys free, takes no locks: nothing
 * can come between. */
#include "base/limits.h"
#include "coordinator/owner/residency.h"
#include "coordinator/patience.h"

#define EDIT_COST 4           /* Of a byte of small members, against one that is only copied. */
#define RESULT_HEADER_BYTES 5 /* MessagePack's bin 32, whose length is filled in afterwards. */

static bool expired(const struct owner *owner, const struct visit *visit, const struct decoded_step *step) {
    return step_on_key(step->kind) && !step->pinned &&
           segment_key_expired(owner->holdings[step->segment].segment, step->db, step->key, step->hash,
                               visit->wall_ms);
}

static bool needs_no_locks(const struct owner *owner, const struct visit *visit) {
    if (visit->request.end != END_COMMIT || !list_empty(&visit->locker.holds)) return false;
    for (size_t i = 0; i < visit->decoded.steps.count; i++) {
        const struct decoded_step *step = &visit->decoded.steps.items[i];
        if (!step_on_key(step->kind)) return false;
        if (!locks_segment_in_use(owner->locks, step->segment)) continue;
        bool exclusive = step->kind == STEP_WRITE || expired(owner, visit, step);
        if (!locks_key_free(owner->locks, step->segment, step->hash, exclusive)) return false;
    }
    return true;
}

static struct slice claim_of(const struct visit *visit, const struct decoded_step *step) {
    return visit->decoded.args.items[step->first_arg];
}

static bool wants_exclusive(const struct owner *owner, const struct visit *visit,
                            const struct decoded_step *step) {
    return step->kind == STEP_WRITE ||
           (step->kind == STEP_WAIT && waiters_may_take(owner->waiters, step, claim_of(visit, step)));
}

static bool take_locks(struct owner *owner, struct visit *visit) {
    const struct decoded_steps *decoded = &visit->decoded;
    for (; visit->next_step < decoded->steps.count; visit->next_step++) {
        const struct decoded_step *step = &decoded->steps.items[visit->next_step];
        bool taken = step_on_key(step->kind)
                         ? locks_take_key(owner->locks, &visit->locker, step->segment, step->hash,
                                          wants_exclusive(owner, visit, step))
                         : locks_take_segment(owner->locks, &visit->locker, step->segment);
        if (!taken) return false;
    }
    for (size_t i = 0; i < decoded->steps.count; i++) {
        const struct decoded_step *step = &decoded->steps.items[i];
        if (step->kind == STEP_WRITE || !expired(owner, visit, step)) continue;
        if (!locks_take_key(owner->locks, &visit->locker, step->segment, step->hash, true)) return false;
    }
    return true;
}

/* Deletes the keys that have expired (rule T5), and finds what else keeps the steps from running. */
static enum obstacle clear_the_way(struct owner *owner, struct visit *visit) {
    for (size_t i = 0; i < visit->decoded.steps.count; i++) {
        const struct decoded_step *step = &visit->decoded.steps.items[i];
        if (step_writes_segment(step->kind) && capture_under_way(owner->holdings[step->segment].segment)) {
            REACHED(owner->site->io, "a flush waits for a checkpoint's capture");
            return OBSTACLE_CHECKPOINT;
        }
        if (!expired(owner, visit, step)) continue;
        if (shipper_quorum(owner->shipper, step->segment) == QUORUM_BEHIND) return OBSTACLE_QUORUM;
        REACHED(owner->site->io, "a step finds its key expired");
        expiry_delete(owner, step->segment, step->db, step->key, step->hash);
    }
    return OBSTACLE_NONE;
}

static bool operates(enum step_kind kind) {
    return kind != STEP_WATCH && kind != STEP_CHECK_WATCH && kind != STEP_CHECKPOINT;
}

struct running {
    struct owner *owner;
    struct visit *visit;
};

/* A few bytes of request can remove millions of members, so only the owner can see this coming. */
static void before_bulk(void *ctx, size_t bytes) {
    struct running *running = ctx;
    visit_announce(running->owner, running->visit, bytes * EDIT_COST);
    patience_ask(running->owner->site, bytes * EDIT_COST);
}

bool execute_step(struct owner *owner, struct visit *visit, const struct decoded_step *step) {
    const struct holding *holding = &owner->holdings[step->segment];
    uint64_t mark = step_on_key(step->kind) ? max_u64(marks_get(owner->marks, step->hash), holding->flush_csn)
                                            : holding->last_csn;
    visit->read_csn = max_u64(visit->read_csn, mark);

    struct buf *results = &visit->results;
    buf_add(results, "\xc6\0\0\0\0", RESULT_HEADER_BYTES);
    size_t start = results->len;
    if (step->kind == STEP_WAIT) {
        visit->waiter = waiters_look(owner->waiters, visit->id.front, step, claim_of(visit, step), results);
        if (visit->waiter == 0) {
            visit_refuse(owner, visit, REPLY_DAMAGED,
                         "the key's owner runs another release, which cannot read the wait");
            return false;
        }
    } else if (operates(step->kind)) {
        owner->links.run_step(&(struct step){.segment = holding->segment,
                                             .changes = visit->changes,
                                             .db = step->db,
                                             .key = step->key,
                                             .hash = step->hash,
                                             .now_ms = visit->wall_ms,
                                             .argc = step->argc,
                                             .argv = visit->decoded.args.items + step->first_arg,
                                             .resp3 = step->resp3,
                                             .before_bulk = before_bulk,
                                             .ctx = &(struct running){owner, visit},
                                             .result = results});
    }
    uint32_t length = __builtin_bswap32((uint32_t)(results->len - start));
    memcpy(results->data + start - sizeof length, &length, sizeof length);
    visit->steps_done++;

    if (results->len > min_u64(visit->request.result_limit_bytes, LIMIT_TRANSACTION_BYTES)) {
        visit_refuse(owner, visit, REPLY_TOO_LARGE, "the reply would exceed 256 MiB from one node");
        return false;
    }
    size_t most_redo_bytes = step->kind == STEP_RESTORE ? LIMIT_RESTORE_BYTES : LIMIT_TRANSACTION_BYTES;
    if (step_writes(step->kind) && changes_redo_bytes(visit->changes) > most_redo_bytes) {
        visit_refuse(owner, visit, REPLY_TOO_LARGE, "a transaction may write 256 MiB on one node at most");
        return false;
    }
    return true;
}

static void note_watched_keys(struct owner *owner, const struct visit *visit, uint32_t segment) {
    const struct segment *target = owner->holdings[segment].segment;
    uint16_t emptied_dbs = 0;
    for (size_t i = 0; watches_count(owner->watches) > 0 && i < changes_segment_count(visit->changes); i++) {
        struct segment_changes changed = changes_segment(visit->changes, i);
        if (changed.segment == target) emptied_dbs = changed.flushed_dbs;
    }
    watches_note_existing(owner->watches, target, emptied_dbs);
}

static bool run_steps(struct owner *owner, struct visit *visit) {
    struct watcher_id watcher = {visit->id.front, visit->request.watcher};
    for (size_t i = 0; i < visit->decoded.steps.count; i++) {
        const struct decoded_step *step = &visit->decoded.steps.items[i];
        if (step->kind == STEP_CHECK_WATCH && !watches_intact(owner->watches, watcher, step->hash)) {
            visit_refuse(owner, visit, REPLY_WATCH_FAILED, "a watched key has changed");
            return false;
        }
        if (step->kind == STEP_WATCH) {
            watches_add(owner->watches, watcher, step->segment, step->db, step->key, step->hash);
            const struct segment *segment = owner->holdings[step->segment].segment;
            watches_note_found(owner->watches, step->hash,
                               segment_has_key(segment, step->db, step->key, step->hash));
        }
        if (step_writes_segment(step->kind)) note_watched_keys(owner, visit, step->segment);
        if (!execute_step(owner, visit, step)) return false;
    }
    return true;
}

static void finish_request(struct owner *owner, struct visit *visit) {
    if (visit->request.end == END_NONE) {
        visit_answer(owner, visit, visit->read_csn);
        visit_rest(owner, visit, VISIT_IDLE);
        return;
    }
    size_t redo_bytes = changes_redo_bytes(visit->changes);
    if (redo_bytes > MIB && !storage_has_room_for(owner->site->storage, redo_bytes)) {
        visit_refuse(owner, visit, REPLY_NO_SPACE, "the write is too large for the free disk space");
    } else if (visit->request.end == END_PREPARE) {
        commit_vote(owner, visit);
        visit_answer(owner, visit, 0);
        visit_rest(owner, visit, VISIT_PREPARED);
    } else {
        bool wrote = changes_segment_count(visit->changes) > 0;
        /* The next in line need not wait for the commit, since its own comes later (rule T1). */
        if (wrote && visit->waiter != 0) waiters_forget(owner->waiters, visit->id.front, visit->waiter);
        visit_answer(owner, visit, wrote ? commit_alone(owner, visit->changes, visit->id) : visit->read_csn);
        visit_end(owner, visit);
    }
}

static bool is_lockless(const struct visit *visit) {
    const struct decoded_steps *decoded = &visit->decoded;
    return decoded->steps.count > 0 &&
           (decoded->steps.items[0].kind == STEP_SURVEY || decoded->steps.items[0].kind == STEP_CHECKPOINT);
}

void execute_request(struct owner *owner, struct visit *visit) {
    if (visit->wounded) {
        REACHED(owner->site->io, "a wounded transaction rolls back");
        visit_refuse_wounded(owner, visit, &visit->request);
        return;
    }
    visit->state = VISIT_RUNNING;
    if (!gates_pass(owner, visit)) return;
    if (visit->steps_done == 0 || visit->request.idle_ms > 0)
        visit->wall_ms = owner->site->io->wall_ms(owner->site->io);
    if (is_lockless(visit)) {
        lockless_request(owner, visit);
        return;
    }
    bool limited = residency_limited(owner);
    if (limited && !needs_met(owner, visit)) return;
    if (!needs_no_locks(owner, visit) && !take_locks(owner, visit)) {
        visit_wait(owner, visit, VISIT_QUEUED, OBSTACLE_LOCK);
        return;
    }
    enum obstacle obstacle = clear_the_way(owner, visit);
    if (obstacle != OBSTACLE_NONE) {
        visit_wait(owner, visit, VISIT_PARKED, obstacle);
        return;
    }
    if (limited) needs_weigh(owner, visit);
    if (run_steps(owner, visit) && (!limited || needs_allow_growth(owner, visit)))
        finish_request(owner, visit);
}

#include "coordinator/owner/owner.h"

#include "coordinator/owner/residency.h"

#define REVIEW_EVERY_MS 20

static void on_wound(void *ctx, struct locker *locker) {
    struct owner *owner = ctx;
    struct visit *visit = CONTAINER_OF(locker, struct visit, locker);
    if (visit->state == VISIT_PREPARED) {
        REACHED(owner->site->io, "a prepared transaction is wounded");
        commit_request_abort(owner, visit);
    } else {
        visit->wounded = true;
        visit_wake(owner, visit);
    }
}

static void on_wake(void *ctx, struct locker *locker) {
    visit_wake(ctx, CONTAINER_OF(locker, struct visit, locker));
}

struct owner *owner_new(const struct owner_links *links) {
    struct owner *owner = NEW(struct owner);
    owner->site = links->site;
    owner->links = *links;
    owner->site->io->random(owner->site->io, &owner->secret, sizeof owner->secret);
    owner->holdings = mem_zalloc(owner->site->ledger->segment_count * sizeof *owner->holdings);
    owner->expiry_changes = changes_new();
    struct list *lists[] = {&owner->loads,       &owner->spare_visits, &owner->visits,
                            &owner->runnable,    &owner->parked,       &owner->prepared,
                            &owner->checkpoints, &owner->preloads,     &owner->reloads};
    for (size_t i = 0; i < COUNT_OF(lists); i++) list_init(lists[i]);
    return owner;
}

void owner_free(struct owner *owner) {
    if (owner->shipper != NULL) owner_end(owner);
    loader_free(owner);
    preload_free(owner);
    reloader_free(owner);
    visit_free_spares(owner);
    changes_free(owner->expiry_changes);
    idmap_free(&owner->visits_by_id);
    buf_free(&owner->scratch);
    free(owner->liveness.items);
    free(owner->departures.items);
    free(owner->holdings);
    free(owner);
}

void owner_begin(struct owner *owner) {
    static const struct locks_events events = {on_wound, on_wake};
    owner->shipper = shipper_new(owner->links.replication, site_lone(owner->site));
    owner->reporter = reporter_new(owner->site, owner->shipper, owner->links.leader);
    owner->locks = locks_new(&events, owner);
    owner->watches = watches_new();
    owner->waiters = waiters_new(owner);
    owner->marks = NEW(struct marks);
    owner->layout_version = 0;
    owner->liveness.count = owner->departures.count = 0;
    owner->next_wave_ms = owner->settled_index = 0;
    owner->wedged = false;
    owner->memory = (struct memory){.seats_free = true};
    owner_follow_ledger(owner);
}

void owner_end(struct owner *owner) {
    LIST_EACH(link, &owner->visits) visit_end(owner, CONTAINER_OF(link, struct visit, link));
    for (uint32_t i = 0; i < owner->site->ledger->segment_count; i++) {
        if (owner->holdings[i].state != HOLDING_NONE) holding_move(owner, i, HOLDING_NONE);
    }
    free(owner->marks);
    watches_free(owner->watches);
    waiters_free(owner->waiters);
    locks_free(owner->locks);
    stopwatch_free(&owner->stopwatch);
    reporter_free(owner->reporter);
    shipper_free(owner->shipper);
    owner->shipper = NULL;
}

struct shipper *owner_shipper(const struct owner *owner) {
    return owner->shipper;
}

static struct visit *find_visit(const struct owner *owner, struct txn_id id) {
    return idmap_get(&owner->visits_by_id, id.front, id.number);
}

static void run_runnable(struct owner *owner) {
    for (struct list *link; (link = list_pop(&owner->runnable)) != NULL;)
        execute_request(owner, visit_queued_at(link));
}

int owner_request(struct owner *owner, incarnation_id front, const struct request *request, struct err *err) {
    /* Otherwise a wounded transaction's next attempt would take the lock back before its elder has had it. */
    run_runnable(owner);
    struct txn_id id = {front, request->number};
    struct visit *visit = find_visit(owner, id);
    if (visit != NULL && visit->state != VISIT_IDLE) {
        return err_set(err, ERR_CORRUPT, "a request overtakes the reply to the one before");
    }
    if (visit == NULL) visit = visit_new(owner, id, request->age);
    if (request->first_step != visit->steps_done) {
        REACHED(owner->site->io, "a participant refuses a request whose earlier steps it has rolled back");
        visit_refuse_wounded(owner, visit, request);
        return 0;
    }
    if (!visit_take_request(owner, visit, request)) {
        visit_end(owner, visit);
        return err_set(err, ERR_CORRUPT, "malformed steps");
    }
    execute_request(owner, visit);
    return 0;
}

static void give_up(struct owner *owner, struct visit *visit) {
    if (visit->state == VISIT_PREPARED) {
        commit_request_abort(owner, visit);
    } else {
        visit_end(owner, visit);
    }
}

void owner_rollback(struct owner *owner, struct txn_id id) {
    struct visit *visit = find_visit(owner, id);
    if (visit != NULL) give_up(owner, visit);
}

void owner_unwatch(struct owner *owner, incarnation_id front, uint64_t watcher) {
    watches_forget(owner->watches, (struct watcher_id){front, watcher});
}

struct waiters *owner_waiters(const struct owner *owner) {
    return owner->waiters;
}

void owner_front_ended(struct owner *owner, incarnation_id front) {
    LIST_EACH(link, &owner->visits) {
        struct visit *visit = CONTAINER_OF(link, struct visit, link);
        if (visit->id.front == front) give_up(owner, visit);
    }
    watches_forget_front(owner->watches, front);
    waiters_forget_front(owner->waiters, front);
}

void owner_on_accepted(struct owner *owner, const struct ledger_member *self) {
    reporter_on_accepted(owner->reporter, self);
    stopwatch_committed(&owner->stopwatch, owner->site->io, self->csn, &owner->totals.timings);
    owner->stirred = true;
}

void owner_on_decided(struct owner *owner, struct txn_id id, bool committed) {
    struct visit *visit = find_visit(owner, id);
    if (visit == NULL) return;
    if (visit->state == VISIT_PREPARED) {
        commit_conclude(owner, visit, committed);
    } else {
        visit_refuse(owner, visit, REPLY_WOUNDED, "another participant aborted it");
    }
}

void owner_on_snapshot(struct owner *owner, const struct ledger_member *self) {
    owner_on_accepted(owner, self);
    LIST_EACH(link, &owner->prepared) {
        struct visit *visit = visit_queued_at(link);
        const struct ledger_txn *listed = ledger_txn(owner->site->ledger, visit->id);
        if (listed != NULL ? !listed->aborted : visit->vote_csn > self->csn) continue;
        REACHED(owner->site->io, "a participant learns an outcome from a snapshot");
        commit_conclude(owner, visit, listed == NULL);
    }
}

void owner_follow_ledger(struct owner *owner) {
    const struct ledger *ledger = owner->site->ledger;
    if (owner->layout_version == ledger->layout_version) return;
    owner->layout_version = ledger->layout_version;
    waiters_follow_ledger(owner->waiters);
    for (uint32_t i = 0; i < ledger->segment_count; i++) {
        const struct ledger_segment *listed = &ledger->segments[i];
        struct holding *holding = &owner->holdings[i];
        if (holding->state != HOLDING_NONE && holding->epoch != listed->epoch) {
            ASSERT(holding->state == HOLDING_RELEASED, "R1");
            holding_move(owner, i, HOLDING_NONE);
        }
        if (holding->state == HOLDING_NONE && listed->owner == owner->site->self) {
            holding->epoch = listed->epoch;
            holding_move(owner, i, HOLDING_COLD);
            waiters_segment_gained(owner->waiters, i);
        }
    }
}

int owner_receive_acks(struct owner *owner, member_id from, struct slice body, struct err *err) {
    owner->stirred = true;
    return shipper_receive_acks(owner->shipper, from, body, err);
}

void owner_on_route(struct owner *owner, member_id member) {
    shipper_on_route(owner->shipper, member);
    reporter_on_route(owner->reporter, member);
}

void owner_tick(struct owner *owner) {
    uint64_t now_ms = site_now_ms(owner->site);
    shipper_tick(owner->shipper);
    LIST_EACH(link, &owner->visits) visit_check_time(owner, CONTAINER_OF(link, struct visit, link), now_ms);
    expiry_sweep(owner);
    preload_tick(owner, now_ms);
    waiters_tick(owner->waiters);
    owner->stirred = true;
    if (now_ms < owner->next_review_ms) return;
    owner->next_review_ms = now_ms + REVIEW_EVERY_MS;
    owner->checkpoints_due = owner->loads_due = owner->memory.reviewing = true;
    if (!site_lone(owner->site)) placement_review(owner);
}

bool owner_run(struct owner *owner) {
    if (owner->stirred) {
        LIST_EACH(link, &owner->parked) visit_wake(owner, visit_queued_at(link));
    }
    owner->stirred = false;
    bool worked = !list_empty(&owner->runnable);
    run_runnable(owner);
    waiters_run(owner->waiters);
    return worked;
}

void owner_flush(struct owner *owner) {
    waiters_run(owner->waiters);
    loader_run(owner);
    if (residency_limited(owner)) evictor_run(owner);
    checkpointer_run(owner);
    moves_run(owner);
    shipper_flush(owner->shipper, site_raft(owner->site).partner);
    shipper_poll(owner->shipper);
    reporter_flush(owner->reporter);
    stopwatch_turn(&owner->stopwatch, owner->site->io, reporter_last_csn(owner->reporter),
                   reporter_covered_csn(owner->reporter), &owner->totals.timings);
    owner->stirred |= owner->stir_next_turn;
    owner->stir_next_turn = false;
    if (!list_empty(&owner->runnable) || (owner->stirred && !list_empty(&owner->parked)))
        owner->site->io->wake(owner->site->io);
}

uint64_t owner_settled_index(const struct owner *owner) {
    return owner->settled_index;
}

bool owner_wedged(const struct owner *owner) {
    return owner->wedged;
}

bool owner_has_lease(const struct owner *owner) {
    return reporter_has_lease(owner->reporter, site_now_ms(owner->site));
}

enum segment_condition owner_condition(const struct owner *owner, uint32_t segment) {
    const struct holding *holding = &owner->holdings[segment];
    if (holding_in_memory(holding)) {
        bool sound = shipper_all_in_step(owner->shipper, segment) &&
                     !copy_summary(owner->site->storage, segment)->damaged;
        return sound ? SEGMENT_SOUND : SEGMENT_SHORT;
    }
    if (holding->state != HOLDING_FETCHING && holding->state != HOLDING_LOADING) return SEGMENT_COLD;
    return loader_hopeless(owner, segment) ? SEGMENT_DAMAGED : SEGMENT_RECOVERING;
}

bool owner_unloaded(const struct owner *owner, uint32_t segment) {
    const struct holding *holding = &owner->holdings[segment];
    return residency_limited(owner) && holding_in_memory(holding) &&
           !segment_whole(holding->segment, ALL_DATABASES);
}

void owner_add_counts(const struct owner *owner, uint64_t *keys, uint64_t *expiring) {
    for (uint32_t i = 0; i < owner->site->ledger->segment_count; i++) {
        if (holding_in_memory(&owner->holdings[i]))
            segment_add_counts(owner->holdings[i].segment, keys, expiring);
    }
}

struct owner_stats owner_stats(const struct owner *owner) {
    struct owner_stats stats = owner->totals;
    if (owner->shipper == NULL) return stats;
    stats.memory_bytes = owner->memory.used_bytes;
    for (uint32_t i = 0; i < owner->site->ledger->segment_count; i++)
        stats.unloaded_segments += owner_unloaded(owner, i);
    stats.locks = locks_count(owner->locks);
    stats.watches = watches_count(owner->watches);
    stats.waiters = waiters_count(owner->waiters);
    stats.open_transactions = owner->visits_by_id.count;
    stats.uncommitted = reporter_last_csn(owner->reporter) - reporter_committed_csn(owner->reporter);
    return stats;
}

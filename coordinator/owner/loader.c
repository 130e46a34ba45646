/* loader.c: recovers the segments that this node is given: first those that a request waits for.
 *
 * A segment's committed position stands still in the ledger until its owner writes, so it can be read at any
 * moment of the recovery. */
#include "base/log.h"
#include "coordinator/owner/residency.h"

#include <inttypes.h>

#define BACKGROUND_LOADS 2
#define LIMITED_LOADS 4
#define RETRY_AFTER_MS 200
#define LOG_AFTER_MS 300 /* Segments that arrive in waves get one line. */
#define FAILURES_BEFORE_COMPLAINT 4

struct load {
    struct owner *owner;
    uint32_t segment;
    uint64_t epoch;
    struct list link;
};

static void finish_aborts(struct owner *owner, uint32_t segment) {
    LIST_EACH(link, &owner->site->ledger->txns) {
        const struct ledger_txn *txn = CONTAINER_OF(link, struct ledger_txn, link);
        if (!ledger_txn_awaits(txn, segment)) continue;
        ASSERT(txn->aborted, "A3");
        REACHED(owner->site->io, "recovery appends a missing abort record");
        reporter_append(owner->reporter, segment, RECORD_ABORT, txn->id, (struct slice){0});
        buf_clear(&owner->scratch);
        pack_uint(&owner->scratch, segment);
        reporter_add_item(owner->reporter, &(struct report_item){.kind = ITEM_ABORT,
                                                                 .txn = txn->id,
                                                                 .segments = buf_slice(&owner->scratch)});
        reporter_close(owner->reporter, (struct txn_id){0});
    }
}

static void on_loaded(void *ctx, struct segment *segment, const struct err *err) {
    struct load load = *(struct load *)ctx;
    list_remove(&((struct load *)ctx)->link);
    free(ctx);
    struct owner *owner = load.owner;
    struct holding *holding = &owner->holdings[load.segment];
    owner->loads_due = true;
    if (holding->state != HOLDING_LOADING || holding->epoch != load.epoch) {
        REACHED(owner->site->io, "a segment is lost while it is being recovered");
        if (segment != NULL) segment_free(segment);
        return;
    }
    if (err != NULL) {
        if (err->code != ERR_CORRUPT && err->code != ERR_NOT_FOUND && !holding->complained) {
            log_error(owner->site->io,
                      "cannot recover segment %u: %s. Check the disk; the node keeps trying.", load.segment,
                      err->text);
            holding->complained = true;
        }
        holding->failed_loads++;
        if (err->code != ERR_CORRUPT) holding->retry_ms = site_now_ms(owner->site) + RETRY_AFTER_MS;
        holding_move(owner, load.segment, HOLDING_COLD);
        return;
    }
    const struct ledger_segment *listed = &owner->site->ledger->segments[load.segment];
    copy_discard_after(owner->site->storage, load.segment, listed->committed.position);
    holding->segment = segment;
    holding->residence.stale = true;
    holding_move(owner, load.segment, HOLDING_READY);
    shipper_start(owner->shipper, load.segment, holding->epoch, listed->committed, &listed->replicas);
    finish_aborts(owner, load.segment);
    owner->recovered++;
    owner->totals.recoveries++;
}

void loader_recover(struct owner *owner, const struct recovery_request *request, copy_recover_fn *done,
                    void *ctx) {
    const struct ledger *ledger = owner->site->ledger;
    VEC(struct txn_id) aborted = {0};
    LIST_EACH(link, &ledger->txns) {
        const struct ledger_txn *txn = CONTAINER_OF(link, struct ledger_txn, link);
        if (ledger_txn_awaits(txn, request->segment)) *VEC_PUSH(&aborted) = txn->id;
    }
    struct recovery_request whole = *request;
    whole.committed = ledger->segments[request->segment].committed;
    whole.aborted = aborted.items;
    whole.aborted_count = aborted.count;
    whole.secret = &owner->secret;
    copy_recover(owner->site->storage, &whole, done, ctx);
    free(aborted.items);
}

static void start_load(struct owner *owner, uint32_t segment) {
    struct holding *holding = &owner->holdings[segment];
    struct load *load = NEW(struct load);
    *load = (struct load){.owner = owner, .segment = segment, .epoch = holding->epoch};
    list_push(&owner->loads, &load->link);
    holding_move(owner, segment, HOLDING_LOADING);
    struct recovery_request request = {
        .segment = segment, .urgent = holding->demanded, .into = residency_new_segment(owner, segment)};
    preload_take(owner, &request);
    loader_recover(owner, &request, on_loaded, load);
}

static bool copy_usable(const struct owner *owner, uint32_t segment) {
    const struct site *site = owner->site;
    return !copy_summary(site->storage, segment)->damaged &&
           copy_holds(site->storage, segment, site->ledger->segments[segment].committed);
}

bool loader_hopeless(const struct owner *owner, uint32_t segment) {
    const struct replica_set *replicas = &owner->site->ledger->segments[segment].replicas;
    if (owner->holdings[segment].state != HOLDING_FETCHING) return false;
    return replicas->count == 1 ||
           fetcher_refusals(owner->links.fetcher, segment) >= FAILURES_BEFORE_COMPLAINT;
}

static void complain(struct owner *owner, uint32_t segment) {
    struct holding *holding = &owner->holdings[segment];
    if (holding->complained || fetcher_failures(owner->links.fetcher, segment) < FAILURES_BEFORE_COMPLAINT)
        return;
    holding->complained = true;
    REACHED(owner->site->io, "no replica can supply a segment");
    log_error(owner->site->io,
              "segment %u is not served: this node's copy is damaged or ends before committed record %" PRIu64
              ", and %s",
              segment, owner->site->ledger->segments[segment].committed.position,
              loader_hopeless(owner, segment)
                  ? "no other replica has a good one. Restore the data directory from a copy."
                  : "a replica that may have it is away. Start the nodes that are down.");
}

static void pursue_fetch(struct owner *owner, uint32_t segment) {
    const struct ledger_segment *listed = &owner->site->ledger->segments[segment];
    if (listed->committed.position == 0 && copy_summary(owner->site->storage, segment)->damaged) {
        copy_reset(owner->site->storage, segment);
    }
    if (copy_usable(owner, segment) && !fetcher_busy(owner->links.fetcher, segment)) {
        holding_move(owner, segment, HOLDING_COLD);
        return;
    }
    fetcher_want(owner->links.fetcher, &(struct fetch_goal){.segment = segment,
                                                            .donors = listed->replicas,
                                                            .target = listed->committed,
                                                            .urgent = owner->holdings[segment].demanded});
    complain(owner, segment);
}

void loader_demand(struct owner *owner, uint32_t segment) {
    if (owner->holdings[segment].demanded) return;
    owner->holdings[segment].demanded = owner->loads_due = true;
}

static size_t loads_running(const struct owner *owner) {
    size_t count = 0;
    LIST_EACH(link, &owner->loads) count++;
    return count;
}

/* Those that requests wait for go first. Under a memory limit even they take turns. */
static void start_loads(struct owner *owner, uint64_t now_ms) {
    size_t running = loads_running(owner);
    for (int demanded = 1; demanded >= 0; demanded--) {
        size_t most = !demanded ? BACKGROUND_LOADS : residency_limited(owner) ? LIMITED_LOADS : SIZE_MAX;
        for (uint32_t i = 0; i < owner->site->ledger->segment_count && running < most; i++) {
            const struct holding *holding = &owner->holdings[i];
            if (holding->state != HOLDING_COLD || holding->demanded != demanded || now_ms < holding->retry_ms)
                continue;
            if (!evictor_admits_load(owner, i, running == 0)) return;
            start_load(owner, i);
            running++;
        }
    }
}

static void log_progress(struct owner *owner, bool unfinished, uint64_t now_ms) {
    if (unfinished && owner->recovery_began_ms == 0) owner->recovery_began_ms = now_ms;
    if (unfinished || owner->recovery_ended_ms == 0) owner->recovery_ended_ms = unfinished ? 0 : now_ms;
    if (unfinished || owner->recovery_began_ms == 0 || now_ms < owner->recovery_ended_ms + LOG_AFTER_MS)
        return;
    if (owner->recovered > 0) {
        log_info(owner->site->io, "recovered %u segment%s in %" PRIu64 " ms", owner->recovered,
                 owner->recovered == 1 ? "" : "s", owner->recovery_ended_ms - owner->recovery_began_ms);
    }
    owner->recovery_began_ms = owner->recovered = 0;
}

void loader_run(struct owner *owner) {
    if (!owner->loads_due) return;
    uint64_t now_ms = site_now_ms(owner->site);
    bool unfinished = false, fetching = false;
    for (uint32_t i = 0; i < owner->site->ledger->segment_count; i++) {
        struct holding *holding = &owner->holdings[i];
        if (holding->state == HOLDING_COLD && !copy_usable(owner, i)) {
            REACHED(owner->site->io, "recovery fetches from another replica");
            holding_move(owner, i, HOLDING_FETCHING);
        }
        if (holding->state == HOLDING_FETCHING) pursue_fetch(owner, i);
        fetching |= holding->state == HOLDING_FETCHING && fetcher_busy(owner->links.fetcher, i);
        unfinished |= holding->state >= HOLDING_COLD && holding->state <= HOLDING_LOADING;
    }
    start_loads(owner, now_ms);
    owner->loads_due = fetching;
    log_progress(owner, unfinished, now_ms);
}

void loader_free(struct owner *owner) {
    LIST_EACH(link, &owner->loads) free(CONTAINER_OF(link, struct load, link));
}

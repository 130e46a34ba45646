/* reloader.c: recovers unloaded segments again: whole if that is likely to pay, or else only the keys that
 * requests wait for (rule E3). */
#include "base/log.h"
#include "coordinator/owner/residency.h"

#define RELOADS_MAX 4
#define RETRY_AFTER_MS 200
#define FAILURES_MAX 3
/* A segment takes the place only of idle ones, and no faster than would replace all in this time. Evenly
 * spread requests would otherwise do nothing but swap segments. Loads for expiry have the same pace. */
#define TURNOVER_MS 4000
#define SWEEP_AFTER_MS 5000 /* Since it was last whole, before it is loaded only for its expired keys. */

struct reload {
    struct owner *owner;
    uint32_t segment;
    uint64_t epoch;
    bool whole;
    struct list link;
};

void reloader_want_key(struct owner *owner, uint32_t segment, const struct key_ref *key) {
    struct holding *holding = &owner->holdings[segment];
    if (holding->residence.reloading) return;
    if (holding->residence.sieve == NULL)
        holding->residence.sieve = segment_new_reload(holding->segment, true);
    segment_sift_for(holding->residence.sieve, key);
}

void reloader_want_whole(struct owner *owner, uint32_t segment) {
    owner->holdings[segment].residence.wanted_whole = true;
}

void reloader_forget_keys(struct owner *owner) {
    for (uint32_t i = 0; i < owner->site->ledger->segment_count; i++) {
        struct residence *residence = &owner->holdings[i].residence;
        owner->stirred |= residence->sieve != NULL;
        segment_free(residence->sieve);
        residence->sieve = NULL;
    }
}

bool reloader_idle(const struct owner *owner, uint32_t segment) {
    const struct residence *residence = &owner->holdings[segment].residence;
    return !residence->wanted_whole && residence->failures == 0;
}

size_t reloader_whole_count(const struct owner *owner) {
    size_t count = 0;
    for (uint32_t i = 0; i < owner->site->ledger->segment_count; i++) {
        const struct residence *residence = &owner->holdings[i].residence;
        count += residence->wanted_whole && residence->failures == 0;
    }
    return count;
}

static void on_reloaded(void *ctx, struct segment *loaded, const struct err *err) {
    struct reload reload = *(struct reload *)ctx;
    list_remove(&((struct reload *)ctx)->link);
    free(ctx);
    struct owner *owner = reload.owner;
    struct holding *holding = &owner->holdings[reload.segment];
    struct residence *residence = &holding->residence;
    if (!holding_in_memory(holding) || holding->epoch != reload.epoch) {
        REACHED(owner->site->io, "a segment is lost while it is being reloaded");
        segment_free(loaded);
        return;
    }
    residence->reloading = false;
    residence->transit_bytes = 0;
    residence->stale = owner->stirred = true;
    if (err != NULL) {
        if (residence->failures++ == 0 && err->code != ERR_CORRUPT)
            log_error(owner->site->io, "cannot reload segment %u: %s. Check the disk.", reload.segment,
                      err->text);
        residence->retry_ms = site_now_ms(owner->site) + RETRY_AFTER_MS;
        return;
    }
    residence->failures = 0;
    segment_merge(holding->segment, loaded);
    /* Here, because the evictor may take it again before reloader_run() has seen it whole. */
    if (segment_whole(holding->segment, ALL_DATABASES)) residence->wanted_whole = false;
    owner->checkpoints_due |= reload.whole;
    waiters_tick(owner->waiters);
}

/* False: it has to wait for room. */
static bool start(struct owner *owner, uint32_t segment, bool whole) {
    struct holding *holding = &owner->holdings[segment];
    struct residence *residence = &holding->residence;
    struct segment *into = whole ? segment_new_reload(holding->segment, false) : residence->sieve;
    size_t bytes = segment_reload_bytes(holding->segment, into);
    if (!evictor_admits(owner, bytes, list_empty(&owner->reloads))) {
        if (whole) segment_free(into);
        return false;
    }
    if (whole) {
        REACHED(owner->site->io, "an unloaded segment is loaded whole");
        segment_free(residence->sieve);
        owner->totals.reloads++;
    } else {
        REACHED(owner->site->io, "single keys are fetched from an unloaded segment");
        owner->totals.key_fetches++;
    }
    residence->sieve = NULL;
    residence->transit_bytes = bytes;
    residence->reloading = true;
    struct reload *reload = NEW(struct reload);
    *reload = (struct reload){.owner = owner, .segment = segment, .epoch = holding->epoch, .whole = whole};
    list_push(&owner->reloads, &reload->link);
    loader_recover(owner, &(struct recovery_request){.segment = segment, .urgent = true, .into = into},
                   on_reloaded, reload);
    return true;
}

/* A new epoch starts a full recovery, which repairs the copy from a replica or passes the segment on. */
static void renew(struct owner *owner, uint32_t segment) {
    struct holding *holding = &owner->holdings[segment];
    uint64_t now_ms = owner->memory.now_ms;
    holding->residence.failures = FAILURES_MAX;
    if (holding->state != HOLDING_READY || now_ms < holding->retry_ms || replicas_changing(owner, segment))
        return;
    REACHED(owner->site->io, "an unloaded segment's copy turns out to be unreadable");
    moves_drain(owner, segment, owner->site->self, now_ms);
}

static size_t idle_bytes(const struct owner *owner) {
    size_t bytes = 0;
    for (uint32_t i = 0; i < owner->site->ledger->segment_count; i++) {
        const struct residence *residence = &owner->holdings[i].residence;
        if (residence->heat == 0) bytes += residence->spare_bytes;
    }
    return bytes;
}

/* Whether to load the segment whole although nobody needs that. */
static bool may_promote(struct owner *owner, uint32_t segment, bool sweeping) {
    struct memory *memory = &owner->memory;
    size_t bytes = segment_total_bytes(owner->holdings[segment].segment), limit = residency_limit(owner);
    if (memory->used_bytes + bytes + limit / 16 <= residency_target(owner)) return true;
    uint64_t *next_ms = sweeping ? &memory->next_sweep_ms : &memory->next_promotion_ms;
    if (memory->now_ms < *next_ms) return false;
    if (!sweeping && memory->used_bytes + bytes > residency_target(owner) + idle_bytes(owner)) return false;
    *next_ms = memory->now_ms + min_u64(bytes, limit) * TURNOVER_MS / limit;
    return true;
}

static bool sweep_due(const struct owner *owner, uint32_t segment) {
    const struct holding *holding = &owner->holdings[segment];
    return owner->memory.reviewing && owner->memory.now_ms > holding->residence.whole_ms + SWEEP_AFTER_MS &&
           segment_hides_expired(holding->segment, owner->site->io->wall_ms(owner->site->io));
}

static uint64_t key_count(const struct segment *segment) {
    uint64_t keys[LIMIT_DATABASES] = {0}, expiring[LIMIT_DATABASES] = {0}, count = 0;
    segment_add_counts(segment, keys, expiring);
    for (size_t db = 0; db < LIMIT_DATABASES; db++) count += keys[db];
    return count;
}

/* False: it has to wait for room, and then goes first. */
static bool consider(struct owner *owner, uint32_t segment) {
    struct residence *residence = &owner->holdings[segment].residence;
    if (!residence->wanted_whole && sweep_due(owner, segment) && may_promote(owner, segment, true)) {
        REACHED(owner->site->io, "a segment is loaded for its expired keys");
        residence->wanted_whole = true;
        residence->unswept_keys = key_count(owner->holdings[segment].segment);
    }
    if (!residence->wanted_whole && residence->sieve == NULL) return true;
    return start(owner, segment, residence->wanted_whole || may_promote(owner, segment, false));
}

void reloader_run(struct owner *owner) {
    struct memory *memory = &owner->memory;
    uint32_t count = owner->site->ledger->segment_count, first = memory->reload_cursor;
    size_t running = 0;
    LIST_EACH(link, &owner->reloads) running++;
    bool room = true;
    for (uint32_t n = 0; n < count; n++) {
        uint32_t i = (first + n) % count;
        struct holding *holding = &owner->holdings[i];
        struct residence *residence = &holding->residence;
        if (!holding_in_memory(holding) || residence->reloading) continue;
        if (residence->whole) {
            segment_free(residence->sieve);
            residence->sieve = NULL;
            residence->wanted_whole = false;
            residence->failures = 0;
        } else if (holding->images_begun != holding->images_ended) {
            /* Damage in the files that the image replaces is harmless, but a new epoch would drop the image.
             */
            continue;
        } else if (copy_summary(owner->site->storage, i)->damaged || residence->failures >= FAILURES_MAX) {
            renew(owner, i);
        } else if (room && running < RELOADS_MAX && memory->now_ms >= residence->retry_ms) {
            room = consider(owner, i);
            running += residence->reloading;
            if (residence->reloading || !room) memory->reload_cursor = (i + room) % count;
        }
    }
}

void reloader_free(struct owner *owner) {
    LIST_EACH(link, &owner->reloads) free(CONTAINER_OF(link, struct reload, link));
}

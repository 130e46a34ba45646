/* evictor.c: keeps an owner's memory near its target, by unloading what is used least for its size. */
#include "coordinator/owner/residency.h"

#define FREED_PER_TURN 16384
#define BYTES_PER_DISK_BYTE 2
#define HALF_LIFE_MS 500
#define PROCESS_BYTES (24 * MIB) /* What the process may take beyond the limit before data gives way. */
#define FILTERS_SHARE 8          /* Of the limit. */

size_t evictor_estimate(const struct owner *owner, uint32_t segment) {
    const struct copy_summary *copy = copy_summary(owner->site->storage, segment);
    return BYTES_PER_DISK_BYTE * (copy->image_bytes + copy->log_bytes);
}

static void measure(struct holding *holding, uint64_t now_ms) {
    struct residence *residence = &holding->residence;
    residence->bytes = segment_resident_bytes(holding->segment);
    residence->spare_bytes = segment_spare_bytes(holding->segment);
    residence->whole = segment_whole(holding->segment, ALL_DATABASES);
    if (residence->whole) residence->whole_ms = now_ms;
    residence->kept_bytes = 0;
    residence->stale = false;
}

/* Returns how much of it is litter. */
static size_t take_census(struct owner *owner) {
    struct memory *memory = &owner->memory;
    size_t used = preload_bytes(owner), litter_bytes = 0, budget = FREED_PER_TURN;
    bool cooling = memory->now_ms >= memory->next_cooling_ms;
    if (cooling) memory->next_cooling_ms = memory->now_ms + HALF_LIFE_MS;
    for (uint32_t i = 0; i < owner->site->ledger->segment_count; i++) {
        struct holding *holding = &owner->holdings[i];
        struct residence *residence = &holding->residence;
        if (holding->state == HOLDING_LOADING) used += evictor_estimate(owner, i);
        if (!holding_in_memory(holding)) continue;
        if (residence->stale || memory->reviewing) measure(holding, memory->now_ms);
        if ((residence->litter_bytes > 0 || memory->reviewing) && !segment_tidy(holding->segment, &budget))
            residence->litter_bytes = 0;
        if (cooling) residence->heat /= 2;
        residence->pinned = residence->considered = false;
        used += residence->bytes + residence->transit_bytes + residence->litter_bytes;
        litter_bytes += residence->litter_bytes;
    }
    LIST_EACH(link, &owner->visits) used += needs_held_bytes(CONTAINER_OF(link, struct visit, link));
    memory->used_bytes = used;
    return litter_bytes;
}

/* The count knows nothing of clients' buffers, nor of gaps in the heap. */
static void follow_process(struct owner *owner) {
    struct memory *memory = &owner->memory;
    size_t limit = residency_limit(owner), most = limit + PROCESS_BYTES;
    uint64_t bytes = owner->site->io->usage(owner->site->io).private_bytes;
    if (bytes > most) {
        memory->squeezed_bytes = min_u64(memory->squeezed_bytes + (bytes - most) / 2, limit / 2);
    } else {
        memory->squeezed_bytes -= min_u64(memory->squeezed_bytes, (most - bytes) / 64);
    }
}

static bool candidate(const struct owner *owner, uint32_t segment) {
    const struct holding *holding = &owner->holdings[segment];
    const struct residence *residence = &holding->residence;
    if (!holding_in_memory(holding) || residence->considered ||
        residence->spare_bytes <= residence->kept_bytes)
        return false;
    /* Only a checkpoint repairs a damaged copy. */
    if (residence->whole && (residence->pinned || copy_summary(owner->site->storage, segment)->damaged))
        return false;
    /* Nothing may wait for memory that comes free only when a replica returns, or a client commits. */
    return (holding->last_csn <= reporter_committed_csn(owner->reporter) ||
            shipper_quorum(owner->shipper, segment) == QUORUM_READY) &&
           (capture_under_way(holding->segment) || segment_may_unload(holding->segment));
}

/* The lowest goes first. One that has begun to leave goes on, or all would be checkpointed and none unloaded.
 */
static int rank_of(const struct owner *owner, uint32_t segment) {
    const struct memory *memory = &owner->memory;
    const struct residence *residence = &owner->holdings[segment].residence;
    if (residence->whole && residence->unswept_keys > 0) return 3;
    for (size_t i = 0; residence->whole && i < SCANS_REMEMBERED; i++) {
        if (memory->scans[i].segment == segment && memory->now_ms < memory->scans[i].until_ms) return 3;
    }
    return residence->reloading ? 2 : residence->leaving ? 0 : 1;
}

static bool colder(const struct residence *a, const struct residence *b) {
    double a_heat = (double)a->heat / (double)a->spare_bytes,
           b_heat = (double)b->heat / (double)b->spare_bytes;
    return a_heat < b_heat || (a_heat <= b_heat && a->used_ms < b->used_ms);
}

/* False if there is none. */
static bool choose(const struct owner *owner, uint32_t *chosen) {
    const struct residence *best = NULL;
    int best_rank = 0;
    for (uint32_t i = 0; i < owner->site->ledger->segment_count; i++) {
        if (!candidate(owner, i)) continue;
        const struct residence *residence = &owner->holdings[i].residence;
        int rank = rank_of(owner, i);
        if (best != NULL && (rank > best_rank || (rank == best_rank && !colder(residence, best)))) continue;
        best = residence;
        best_rank = rank;
        *chosen = i;
    }
    return best != NULL;
}

/* Its log is enough to recover it, so an image is only worth its cost if it saves much replay. */
static bool image_pays(const struct owner *owner, uint32_t segment) {
    const struct copy_summary *copy = copy_summary(owner->site->storage, segment);
    return copy->log_bytes > max_u64(copy->image_bytes / 2, owner->site->tuning->piece_bytes / 4) &&
           storage_has_room(owner->site->storage);
}

/* Rule E2. */
static bool ready_to_leave(struct owner *owner, uint32_t segment) {
    struct holding *holding = &owner->holdings[segment];
    struct residence *residence = &holding->residence;
    if (residence->whole) {
        if (residence->unswept_keys > 0) return false;
        bool imaging = holding->images_begun != holding->images_ended;
        if (!residence->leaving && !imaging && image_pays(owner, segment))
            checkpointer_request(owner, segment);
        residence->leaving = true;
        if (holding->image_wanted > holding->images_begun) return false;
    }
    bool committed = holding->last_csn <= reporter_committed_csn(owner->reporter);
    return committed && !residence->reloading && segment_may_unload(holding->segment);
}

/* Returns what that frees. */
static size_t unload(struct owner *owner, uint32_t segment) {
    struct holding *holding = &owner->holdings[segment];
    struct residence *residence = &holding->residence;
    REACHED(owner->site->io, "a segment is unloaded");
    if (locks_segment_in_use(owner->locks, segment)) REACHED(owner->site->io, "a locked segment is unloaded");
    size_t before = residence->spare_bytes;
    bool was_whole = residence->whole;
    segment_unload(holding->segment,
                   residency_limit(owner) / FILTERS_SHARE / owner->site->ledger->segment_count);
    measure(holding, owner->memory.now_ms);
    owner->totals.unloads += was_whole && !residence->whole;
    size_t freed = before - min_u64(before, residence->spare_bytes);
    residence->litter_bytes += freed;
    residence->kept_bytes = residence->spare_bytes;
    residence->chosen = residence->leaving = false;
    return freed;
}

/* Returns whether any memory is on its way to being free. A segment may keep more than was hoped, so it goes
 * in rounds. */
static bool make_room(struct owner *owner, size_t litter_bytes) {
    const struct memory *memory = &owner->memory;
    size_t needed_bytes = memory->used_bytes + memory->wanted_bytes, later_bytes = 0;
    for (;;) {
        size_t hoped_bytes = 0;
        uint32_t segment = 0;
        while (needed_bytes > residency_target(owner) + litter_bytes + later_bytes + hoped_bytes &&
               choose(owner, &segment)) {
            struct residence *residence = &owner->holdings[segment].residence;
            residence->considered = true;
            residence->chosen = ready_to_leave(owner, segment);
            *(residence->chosen ? &hoped_bytes : &later_bytes) += residence->spare_bytes;
        }
        if (hoped_bytes == 0) break;
        needs_keep_keys(owner);
        for (uint32_t i = 0; i < owner->site->ledger->segment_count; i++) {
            if (owner->holdings[i].residence.chosen) litter_bytes += unload(owner, i);
        }
    }
    if (litter_bytes > 0) owner->site->io->wake(owner->site->io);
    return litter_bytes + later_bytes > 0;
}

/* What reloads are bringing in, or have brought for a listing. It can go as soon as it has been used. */
static size_t passing_bytes(const struct owner *owner) {
    size_t bytes = 0;
    for (uint32_t i = 0; i < owner->site->ledger->segment_count; i++) {
        const struct residence *residence = &owner->holdings[i].residence;
        bytes +=
            residence->transit_bytes + (residence->whole && residence->pinned ? residence->spare_bytes : 0);
    }
    return bytes;
}

void evictor_run(struct owner *owner) {
    struct memory *memory = &owner->memory;
    bool was_coming = memory->relief_coming;
    memory->now_ms = site_now_ms(owner->site);
    if (memory->reviewing) follow_process(owner);
    size_t litter_bytes = take_census(owner);
    needs_seat(owner);
    memory->relief_coming = make_room(owner, litter_bytes);
    memory->offered_bytes = memory->wanted_bytes;
    memory->wanted_bytes = 0;
    /* Prepared transactions and loads are about to let go of theirs. */
    size_t most = residency_limit(owner) + owner->site->tuning->memory_slack_bytes;
    memory->exhausted = memory->used_bytes > most && !memory->relief_coming && list_empty(&owner->prepared) &&
                        list_empty(&owner->loads) && memory->used_bytes > most + passing_bytes(owner);
    owner->loads_due |= was_coming || memory->offered_bytes > 0;
    owner->stirred |= was_coming && !residency_tight(owner);
    reloader_run(owner);
    memory->reviewing = false;
}

bool evictor_admits(struct owner *owner, size_t bytes, bool alone) {
    struct memory *memory = &owner->memory;
    bool fits = memory->used_bytes + bytes <= residency_limit(owner) && !residency_tight(owner);
    bool room_made = !memory->relief_coming && bytes <= memory->offered_bytes;
    if (fits || (alone && room_made)) {
        memory->used_bytes += bytes;
        memory->offered_bytes = 0;
        return true;
    }
    if (bytes > memory->offered_bytes && alone) owner->site->io->wake(owner->site->io);
    memory->wanted_bytes = max_u64(memory->wanted_bytes, bytes);
    return false;
}

bool evictor_admits_load(struct owner *owner, uint32_t segment, bool alone) {
    return !residency_limited(owner) || evictor_admits(owner, evictor_estimate(owner, segment), alone);
}

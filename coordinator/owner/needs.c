/* needs.c: holds a request until what it touches is in memory, and refuses one that cannot fit.
 *
 * A waiting request gathers its keys from one segment after another. Were all to do so at once, they could
 * fill the memory and none finish. So only those with a *seat* do, in order of arrival (rule E4). */
#include "coordinator/owner/residency.h"
#include "partition/pieces.h"

#define SURVEY_AHEAD 2 /* Segments that are loaded at once for a survey. */
#define SCAN_PAUSE_MS 1000
#define HEAT_PER_USE 2
#define SEATS_SHARE 8 /* Of the limit. */

struct key_walk {
    struct owner *owner;
    struct visit *visit;
    void (*each)(struct key_walk *walk, uint32_t segment, const struct key_ref *key);
    struct idmap counted; /* The keys in `bytes`, by hash. */
    size_t bytes, missing;
};

static void walk_step(struct key_walk *walk, const struct decoded_step *step) {
    if (step_on_key(step->kind)) {
        walk->each(walk, step->segment, &(struct key_ref){step->db, step->key, step->hash});
    } else if (step->kind == STEP_RESTORE && step->argc > 2) {
        struct unpacker in = unpacker_of(walk->visit->decoded.args.items[step->first_arg + 2]);
        for (struct piece piece; unpack_more(&in) && piece_read(&in, &piece);) {
            uint64_t hash = key_hash(&walk->owner->secret, piece.db, piece.name);
            walk->each(walk, step->segment, &(struct key_ref){piece.db, piece.name, hash});
        }
    }
}

static bool lacks_list(const struct owner *owner, const struct decoded_step *step) {
    return step_lists(step) && !segment_whole(owner->holdings[step->segment].segment, 1U << step->db);
}

static void claim_key(struct key_walk *walk, uint32_t segment, const struct key_ref *key) {
    struct holding *holding = &walk->owner->holdings[segment];
    holding->residence.used_ms = walk->owner->memory.now_ms;
    holding->residence.stale = true;
    size_t bytes = 0;
    if (segment_claim(holding->segment, key, &bytes)) {
        if (bytes == 0 || idmap_get(&walk->counted, key->db, key->hash) != NULL) return;
        idmap_put(&walk->counted, key->db, key->hash, holding);
        walk->bytes += bytes;
        return;
    }
    walk->missing++;
    if (walk->visit->seated) reloader_want_key(walk->owner, segment, key);
}

static bool refuse(struct owner *owner, struct visit *visit, const char *why) {
    bool understood = site_lone(owner->site) || ledger_upgraded(owner->site->ledger);
    visit_refuse(owner, visit, understood ? REPLY_NO_MEMORY : REPLY_TOO_LARGE, why);
    reloader_forget_keys(owner);
    return false;
}

static bool wait_for_keys(struct owner *owner, struct visit *visit) {
    bool failing = false;
    for (size_t i = 0; i < visit->decoded.steps.count; i++)
        failing |= owner->holdings[visit->decoded.steps.items[i].segment].residence.failures > 0;
    visit_wait(owner, visit, VISIT_PARKED, failing ? OBSTACLE_DONOR : OBSTACLE_RELOAD);
    return false;
}

/* Returns what the segments take that the request lists under a lock. They must all be there at once. */
static size_t claim_lists(struct key_walk *walk) {
    size_t bytes = 0, lacking = 0;
    for (size_t i = 0; i < walk->visit->decoded.steps.count; i++)
        walk->owner->holdings[walk->visit->decoded.steps.items[i].segment].residence.weighed = false;
    for (size_t i = 0; i < walk->visit->decoded.steps.count; i++) {
        const struct decoded_step *step = &walk->visit->decoded.steps.items[i];
        struct holding *holding = &walk->owner->holdings[step->segment];
        if (step->kind != STEP_SEGMENT_READ || !step_lists(step)) continue;
        if (!holding->residence.weighed) bytes += segment_total_bytes(holding->segment);
        holding->residence.weighed = true;
        lacking += lacks_list(walk->owner, step);
    }
    walk->missing += lacking;
    return lacking > 0 ? bytes : 0;
}

bool needs_met(struct owner *owner, struct visit *visit) {
    const struct decoded_steps *decoded = &visit->decoded;
    struct key_walk walk = {.owner = owner, .visit = visit, .each = claim_key};
    bool writes = false;
    for (size_t i = 0; i < decoded->steps.count; i++) {
        walk_step(&walk, &decoded->steps.items[i]);
        writes |= step_writes(decoded->steps.items[i].kind);
    }
    size_t keys = walk.counted.count;
    idmap_free(&walk.counted);
    size_t listed_bytes = claim_lists(&walk);
    visit->gathered_bytes = walk.bytes + listed_bytes;
    /* A pipeline has a low limit on its results, and its front splits it when it is refused. */
    size_t most = min_u64(residency_allowance(owner), visit->request.result_limit_bytes);
    if (walk.missing > 0 && keys > 1 && walk.bytes > most) {
        REACHED(owner->site->io, "a request needs more unloaded keys than fit");
        return refuse(owner, visit,
                      "the keys of this transaction take over half of their node's --max-memory");
    }
    if (listed_bytes > residency_allowance(owner)) {
        return refuse(owner, visit,
                      "a transaction or script may list half of a node's --max-memory at most; use SCAN");
    }
    for (size_t i = 0; listed_bytes > 0 && visit->seated && i < decoded->steps.count; i++) {
        if (lacks_list(owner, &decoded->steps.items[i]))
            reloader_want_whole(owner, decoded->steps.items[i].segment);
    }
    if (walk.missing > 0) return wait_for_keys(owner, visit);
    if (!writes || !residency_tight(owner)) return true;
    REACHED(owner->site->io, "a write waits for memory");
    visit_wait(owner, visit, VISIT_PARKED, OBSTACLE_MEMORY);
    return false;
}

/* So that a SCAN does not load its segment anew for each page. */
static void remember_scan(struct memory *memory, uint32_t segment) {
    size_t place = 0;
    for (size_t i = 0; i < SCANS_REMEMBERED && memory->scans[place].segment != segment; i++) {
        if (memory->scans[i].segment == segment || memory->scans[i].until_ms < memory->scans[place].until_ms)
            place = i;
    }
    memory->scans[place].segment = segment;
    memory->scans[place].until_ms = memory->now_ms + SCAN_PAUSE_MS;
}

bool needs_met_for_survey(struct owner *owner, struct visit *visit) {
    const struct decoded_step *steps = visit->decoded.steps.items;
    if (visit->decoded.steps.count == 1 && step_lists(steps)) remember_scan(&owner->memory, steps->segment);
    if (!lacks_list(owner, &steps[visit->next_step])) return true;
    REACHED(owner->site->io, "a survey waits for an unloaded segment");
    size_t end = min_u64(visit->next_step + SURVEY_AHEAD, visit->decoded.steps.count);
    for (size_t i = visit->next_step; visit->seated && i < end; i++) {
        if (lacks_list(owner, &steps[i])) reloader_want_whole(owner, steps[i].segment);
    }
    return wait_for_keys(owner, visit);
}

void needs_weigh(struct owner *owner, const struct visit *visit) {
    const struct decoded_step *steps = visit->decoded.steps.items;
    for (size_t i = 0; i < visit->decoded.steps.count; i++)
        owner->holdings[steps[i].segment].residence.writing = false;
    for (size_t i = 0; i < visit->decoded.steps.count; i++) {
        struct holding *holding = &owner->holdings[steps[i].segment];
        struct residence *residence = &holding->residence;
        if (step_on_key(steps[i].kind)) residence->heat += HEAT_PER_USE;
        if (!step_writes(steps[i].kind) || residence->writing) continue;
        residence->writing = residence->stale = true;
        residence->total_before = segment_total_bytes(holding->segment);
        residence->spare_before = segment_spare_bytes(holding->segment);
    }
}

/* The undo of a value that is replaced takes about as much as the redo. */
size_t needs_held_bytes(const struct visit *visit) {
    return 2 * changes_redo_bytes(visit->changes) + visit->displaced_bytes;
}

struct growth {
    bool writes, oversized;
    size_t total_before, total_after, spare_before, spare_after;
};

static struct growth measure_growth(struct owner *owner, const struct visit *visit) {
    struct growth growth = {0};
    for (size_t i = 0; i < visit->decoded.steps.count; i++) {
        struct holding *holding = &owner->holdings[visit->decoded.steps.items[i].segment];
        struct residence *residence = &holding->residence;
        if (!residence->writing) continue;
        residence->writing = false;
        size_t bytes = segment_total_bytes(holding->segment);
        growth.writes = true;
        growth.oversized |= bytes > residence->total_before && bytes > residency_allowance(owner);
        growth.total_before += residence->total_before;
        growth.total_after += bytes;
        growth.spare_before += residence->spare_before;
        growth.spare_after += segment_spare_bytes(holding->segment);
    }
    return growth;
}

/* A checkpoint copies a key in one piece, twice over. */
static bool has_oversized_key(const struct owner *owner, const struct visit *visit) {
    for (size_t i = 0; i < visit->decoded.steps.count; i++) {
        const struct decoded_step *step = &visit->decoded.steps.items[i];
        const struct holding *holding = &owner->holdings[step->segment];
        struct key_ref key = {step->db, step->key, step->hash};
        if (step->kind == STEP_WRITE &&
            segment_key_bytes(holding->segment, &key) > residency_allowance(owner) / 2)
            return true;
    }
    return false;
}

bool needs_allow_growth(struct owner *owner, struct visit *visit) {
    struct growth growth = measure_growth(owner, visit);
    size_t redo_bytes = changes_redo_bytes(visit->changes);
    if (!growth.writes || redo_bytes == 0) return true;
    /* A delete frees nothing before it commits, so a transaction cannot go on deleting for ever. */
    bool frees =
        growth.total_after < growth.total_before && visit->displaced_bytes <= residency_allowance(owner) / 8;
    visit->displaced_bytes += growth.spare_before - min_u64(growth.spare_before, growth.spare_after);
    owner->memory.used_bytes += growth.spare_after - min_u64(growth.spare_before, growth.spare_after);
    const char *why = NULL;
    if (owner->memory.exhausted && !frees) why = "open transactions use all of a node's --max-memory";
    if (redo_bytes > residency_allowance(owner))
        why = "a transaction may write half of a node's --max-memory at most";
    if (growth.oversized)
        why = "the key's segment, with all keys of its {tag}, would pass half of --max-memory";
    if (growth.total_after > growth.total_before && growth.total_after > residency_allowance(owner) / 2 &&
        has_oversized_key(owner, visit))
        why = "one key may take a quarter of a node's --max-memory at most";
    if (why == NULL) return true;
    REACHED(owner->site->io, "a write is refused for want of memory");
    return refuse(owner, visit, why);
}

static bool has_request(const struct visit *visit) {
    return visit->decoded.steps.count > 0;
}

/* Returns what they take. */
static size_t pin_lists(struct owner *owner, const struct visit *visit) {
    const struct decoded_steps *decoded = &visit->decoded;
    bool surveys = decoded->steps.items[0].kind == STEP_SURVEY;
    size_t first = surveys ? visit->next_step : 0, bytes = 0;
    size_t end = surveys ? min_u64(first + SURVEY_AHEAD, decoded->steps.count) : decoded->steps.count;
    for (size_t i = first; i < end; i++) {
        struct holding *holding = &owner->holdings[decoded->steps.items[i].segment];
        if (!holding_in_memory(holding) || !step_lists(&decoded->steps.items[i])) continue;
        holding->residence.pinned = true;
        if (surveys) bytes += segment_total_bytes(holding->segment);
    }
    return bytes;
}

void needs_seat(struct owner *owner) {
    size_t bytes = 0;
    bool gathering = false;
    LIST_EACH(link, &owner->visits) {
        struct visit *visit = CONTAINER_OF(link, struct visit, link);
        if (!has_request(visit)) continue;
        ASSERT(visit->retained, "steps that outlast a call borrow from their visit");
        /* Those ahead of the first that gathers may be waiting for its locks. */
        bool gathers = visit->obstacle == OBSTACLE_RELOAD || visit->obstacle == OBSTACLE_DONOR ||
                       visit->obstacle == OBSTACLE_MEMORY;
        bool seated = bytes < residency_limit(owner) / SEATS_SHARE || (gathers && !gathering);
        gathering |= gathers;
        if (seated && !visit->seated && gathers && visit->state == VISIT_PARKED) visit_wake(owner, visit);
        visit->seated = seated;
        if (seated) bytes += visit->gathered_bytes + pin_lists(owner, visit);
    }
    owner->memory.seats_free = bytes < residency_limit(owner) / SEATS_SHARE;
}

static void keep_key(struct key_walk *walk, uint32_t segment, const struct key_ref *key) {
    segment_keep(walk->owner->holdings[segment].segment, key);
}

void needs_keep_keys(struct owner *owner) {
    LIST_EACH(link, &owner->visits) {
        struct visit *visit = CONTAINER_OF(link, struct visit, link);
        struct key_walk walk = {.owner = owner, .visit = visit, .each = keep_key};
        for (size_t i = 0; visit->seated && i < visit->decoded.steps.count; i++) {
            const struct decoded_step *step = &visit->decoded.steps.items[i];
            if (owner->holdings[step->segment].residence.chosen) walk_step(&walk, step);
        }
    }
}

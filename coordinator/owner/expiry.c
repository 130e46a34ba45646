/* expiry.c: deletes keys whose time is up, each in a logged transaction of its own (rule T5). */
#include "coordinator/owner/visit.h"

#define SWEEP_KEYS_PER_TICK 4096
#define SWEEP_KEYS_PER_SEGMENT 256

struct sweep {
    struct owner *owner;
    uint32_t segment;
};

static void delete_key(struct owner *owner, uint32_t segment, uint8_t db, struct slice name, uint64_t hash) {
    step_delete(&(struct step){.segment = owner->holdings[segment].segment,
                               .changes = owner->expiry_changes,
                               .db = db,
                               .key = name,
                               .hash = hash});
    owner->totals.expired_keys++;
}

void expiry_delete(struct owner *owner, uint32_t segment, uint8_t db, struct slice name, uint64_t hash) {
    delete_key(owner, segment, db, name, hash);
    commit_alone(owner, owner->expiry_changes, (struct txn_id){0});
}

static void on_expired(void *ctx, uint8_t db, struct slice name, uint64_t hash) {
    struct sweep *sweep = ctx;
    if (locks_key_free(sweep->owner->locks, sweep->segment, hash, true)) {
        delete_key(sweep->owner, sweep->segment, db, name, hash);
    }
}

/* A segment that was loaded for this may leave after one pass, or when none can be made. */
static void note_swept(struct residence *residence, size_t looked_at) {
    if (residence->wanted_whole) return;
    bool ended = looked_at < SWEEP_KEYS_PER_SEGMENT || looked_at >= residence->unswept_keys;
    residence->unswept_keys = ended ? 0 : residence->unswept_keys - looked_at;
}

void expiry_sweep(struct owner *owner) {
    const struct site *site = owner->site;
    if (!reporter_has_lease(owner->reporter, site_now_ms(site)) || storage_congested(site->storage)) return;
    int64_t wall_ms = site->io->wall_ms(site->io);
    uint32_t segment_count = site->ledger->segment_count;
    size_t looked_at = 0;
    for (uint32_t n = 0; n < segment_count && looked_at < SWEEP_KEYS_PER_TICK; n++) {
        struct sweep sweep = {owner, owner->sweep_cursor};
        owner->sweep_cursor = (owner->sweep_cursor + 1) % segment_count;
        struct holding *holding = &owner->holdings[sweep.segment];
        if (holding->state != HOLDING_READY ||
            shipper_quorum(owner->shipper, sweep.segment) == QUORUM_BEHIND) {
            note_swept(&holding->residence, 0);
            continue;
        }
        size_t count = segment_sweep(holding->segment, wall_ms, SWEEP_KEYS_PER_SEGMENT, on_expired, &sweep);
        note_swept(&holding->residence, count);
        looked_at += count;
        if (changes_segment_count(owner->expiry_changes) == 0) continue;
        commit_alone(owner, owner->expiry_changes, (struct txn_id){0});
    }
}

/* state.h: the owner's insides, shared by the files of this folder. */
#pragma once

#include "base/check.h"
#include "coordinator/owner/owner.h"
#include "coordinator/owner/reporter.h"
#include "coordinator/owner/waiters.h"
#include "partition/marks.h"
#include "partition/watches.h"

enum holding_state {
    HOLDING_NONE,
    HOLDING_COLD,
    HOLDING_FETCHING, /* The local copy lacks the committed record, or is damaged. */
    HOLDING_LOADING,
    HOLDING_READY,
    HOLDING_DRAINING, /* It admits no new transaction, so that it can be released (rule R1). */
    HOLDING_RELEASED,
    HOLDING_STATES,
};

/* What an owner knows of its heir's preload. */
struct forewarning {
    uint64_t began_ms, asked_ms;
    uint64_t unanswered_ms; /* When the oldest question without an answer was asked, or 0. */
    bool done;
};

/* How much of a segment that is served is in memory, under a limit (residency.h). */
struct residence {
    /* As of the latest census. */
    size_t bytes, spare_bytes;
    bool whole;
    bool stale; /* It may have changed since. */

    uint64_t heat; /* Recent uses. */
    uint64_t used_ms, whole_ms;
    size_t kept_bytes;    /* What the latest unloading had to leave. */
    size_t litter_bytes;  /* Unloaded, and yet to be freed. */
    size_t transit_bytes; /* The most that the reload under way can bring. */

    bool leaving;                    /* Its last image has been asked for. */
    bool pinned, considered, chosen; /* Within one run of the evictor. */
    bool weighed, writing;           /* Within one request, like the next two. */
    size_t total_before, spare_before;

    struct segment *sieve; /* For the keys to fetch next, or NULL. */
    bool wanted_whole, reloading;
    uint64_t unswept_keys; /* It is loaded for expiry, and stays until so many have been looked at. */
    uint32_t failures;
    uint64_t retry_ms;
};

#define SCANS_REMEMBERED 4

/* An owner's memory under a limit. */
struct memory {
    size_t used_bytes;
    size_t squeezed_bytes; /* Taken off the target, because the process is larger than the count says. */
    size_t wanted_bytes;   /* By the largest load that waits for room. */
    size_t offered_bytes;  /* The room that the evictor last tried to make. */
    bool relief_coming;    /* Some of it is on its way to being free. */
    bool exhausted;        /* It is past the limit, and nothing can be unloaded. */
    bool seats_free;
    bool reviewing; /* The next census looks at every segment. */
    uint64_t now_ms, next_cooling_ms, next_promotion_ms, next_sweep_ms;
    uint32_t reload_cursor;
    struct {
        uint32_t segment;
        uint64_t until_ms;
    } scans[SCANS_REMEMBERED]; /* Where the next call of a SCAN is likely to go on. */
};

/* What this node has of one segment. */
struct holding {
    enum holding_state state;
    uint64_t epoch;
    struct segment *segment;                  /* While ready or draining. */
    uint64_t last_csn, flush_csn, imaged_csn; /* Of its latest change, flush, and change in an image. */

    bool demanded;   /* A request waits for it. */
    bool complained; /* Its failure to recover has been logged. */
    uint32_t failed_loads;
    uint64_t retry_ms;

    uint64_t wedged_since_ms; /* See owner_wedged(). */

    member_id heir; /* While draining, or while it preloads. */
    struct forewarning forewarning;
    uint64_t drain_began_ms;

    uint64_t images_begun, images_ended; /* Numbers of this holding's checkpoints. */
    uint64_t image_wanted, image_made;

    struct residence residence;
};

struct liveness {
    member_id member;
    incarnation_id incarnation;
    uint64_t since_ms;
    uint32_t owned;
};

struct owner {
    const struct site *site;
    struct owner_links links;
    struct hash_secret secret;
    struct owner_stats totals;
    struct holding *holdings;
    struct list loads;    /* They outlast an incarnation, because a worker has them. */
    struct list preloads; /* Likewise. */
    struct list reloads;  /* Likewise. */
    struct list spare_visits;
    size_t spare_visit_count;
    struct changes *expiry_changes;
    struct buf scratch;

    /* All below belongs to one incarnation. */
    struct shipper *shipper;
    struct reporter *reporter;
    struct stopwatch stopwatch;
    struct locks *locks;
    struct watches *watches;
    struct waiters *waiters;
    struct marks *marks;
    uint64_t layout_version;

    struct idmap visits_by_id;
    struct list visits;
    struct list runnable, parked, prepared; /* The last in the order of their votes. */
    bool stirred;                           /* Something that parked visits wait for may have come. */
    bool stir_next_turn;
    bool wedged;

    bool loads_due;
    uint64_t recovery_began_ms, recovery_ended_ms;
    uint32_t recovered;
    struct list checkpoints;
    bool checkpoints_due;
    uint64_t checkpoint_retry_ms;
    size_t draining;
    VEC(struct liveness) liveness;
    VEC(uint32_t) departures; /* The segments of the latest wave that have yet to arrive. */
    uint64_t next_wave_ms, heir_working_ms;
    uint64_t copies_paid_us, settled_index;
    bool handing_over;
    uint64_t next_review_ms;
    uint32_t sweep_cursor;
    struct memory memory;
};

static inline bool holding_in_memory(const struct holding *holding) {
    return holding->state == HOLDING_READY || holding->state == HOLDING_DRAINING;
}

/* holding.c */
void holding_move(struct owner *owner, uint32_t segment, enum holding_state state);

/* loader.c */
void loader_demand(struct owner *owner, uint32_t segment);
bool loader_hopeless(const struct owner *owner, uint32_t segment);
/* Recovers the segment as it is committed, without the transactions that are aborted or undecided. */
void loader_recover(struct owner *owner, const struct recovery_request *request, copy_recover_fn *done,
                    void *ctx);
void loader_run(struct owner *owner);
void loader_free(struct owner *owner);

/* checkpointer.c. Returns the number that `image_made` reaches when an image taken after this call is in. */
uint64_t checkpointer_request(struct owner *owner, uint32_t segment);
void checkpointer_cancel(struct owner *owner, uint32_t segment);
void checkpointer_run(struct owner *owner);

/* placement.c */
void placement_review(struct owner *owner);

/* moves.c */
void moves_review(struct owner *owner);
void moves_run(struct owner *owner);
/* Begins to release a segment that is ready, perhaps to this very node. */
void moves_drain(struct owner *owner, uint32_t segment, member_id heir, uint64_t now_ms);
/* The segment must hold no lock, and nothing uncommitted. */
void moves_release(struct owner *owner, uint32_t segment, member_id heir);

/* preload.c. Asks the heir to preload the segment, and returns whether that is still worth waiting for. */
bool preload_pursue(struct owner *owner, uint32_t segment, member_id heir, uint64_t now_ms);
void preload_tick(struct owner *owner, uint64_t now_ms);
/* Gives the request what this node has preloaded of its segment, if anything. */
void preload_take(struct owner *owner, struct recovery_request *request);
/* About what the preloads take in memory. */
size_t preload_bytes(const struct owner *owner);
void preload_free(struct owner *owner);

/* replicas.c */
void replicas_review(struct owner *owner);
/* Whether a change is on its way to the ledger. */
bool replicas_changing(const struct owner *owner, uint32_t segment);
/* Whether the only replica that is left to go is this node. */
bool replicas_await_other_owner(const struct owner *owner, uint32_t segment);

/* expiry.c. The key must be free of other transactions' locks. */
void expiry_delete(struct owner *owner, uint32_t segment, uint8_t db, struct slice name, uint64_t hash);
void expiry_sweep(struct owner *owner);

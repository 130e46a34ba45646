/* visit.h: one transaction's stay at this owner, from its first request until it holds nothing. */
#pragma once

#include "coordinator/owner/state.h"

enum visit_state {
    VISIT_RUNNING,  /* Inside a call. */
    VISIT_RUNNABLE, /* In owner->runnable. */
    VISIT_QUEUED,   /* For a lock. */
    VISIT_PARKED,   /* In owner->parked, for an obstacle to go. */
    VISIT_IDLE,     /* Holds locks, and waits for the front. */
    VISIT_PREPARED, /* In owner->prepared. Only the ledger ends it (rule M3). */
};

enum obstacle {
    OBSTACLE_NONE,
    OBSTACLE_LOCK,
    OBSTACLE_LEASE,
    OBSTACLE_QUORUM,
    OBSTACLE_DONOR,
    OBSTACLE_MOVE,
    OBSTACLE_SPACE,
    /* From here on, work is advancing, so the wait has no limit (rule F5). */
    OBSTACLE_RECOVERY,
    OBSTACLE_RELOAD,
    OBSTACLE_MEMORY,
    OBSTACLE_CHECKPOINT,
    OBSTACLE_DISK,
    OBSTACLE_OWN_WORK, /* It lets other requests have a turn. */
    OBSTACLE_COUNT,
};

/* Where a request of an interactive transaction began. Any savepoint is one of these. */
struct boundary {
    uint64_t step;
    struct changes_point point;
    size_t displaced_bytes;
};

struct visit {
    struct txn_id id;
    enum visit_state state;
    bool listed; /* In owner->visits_by_id. One that ends in its first call never is. */
    bool wounded, abort_requested;
    struct locker locker;
    struct changes *changes;
    uint64_t steps_done;
    VEC(struct boundary) boundaries;
    uint64_t read_csn; /* The highest mark on what it has read. */
    uint64_t vote_csn;
    uint64_t waiter; /* The blocked command whose attempt it is, or 0. */
    int64_t wall_ms; /* The same for all its steps; in an interactive transaction, for those of a request. */
    uint64_t deadline_ms, next_busy_ms; /* Set when it first has to wait. */

    size_t displaced_bytes; /* Under a memory limit: what its changes took out of segments, for the undo. */

    /* The request in hand. Once it is answered, it has no steps. */
    struct request request;
    struct decoded_steps decoded;
    bool retained; /* It borrows from `bytes`, and no longer from the message. */
    bool admitted; /* It has passed the gates once, so a drain lets it finish. */
    bool seated;   /* See needs.c. */
    size_t gathered_bytes;
    size_t next_step;
    uint64_t arrival_csn;
    enum obstacle obstacle;
    struct buf bytes, results;

    struct list link, queue_link;
};

static inline struct visit *visit_queued_at(struct list *link) {
    return CONTAINER_OF(link, struct visit, queue_link);
}

/* visit.c */
struct visit *visit_new(struct owner *owner, struct txn_id id, struct age age);
/* Undoes whatever changes are still open, and releases the locks. */
void visit_end(struct owner *owner, struct visit *visit);
void visit_free_spares(struct owner *owner);
/* Takes up the next request. False: its steps are malformed. */
bool visit_take_request(struct owner *owner, struct visit *visit, const struct request *request);
/* The request must go on later, in this state. */
void visit_wait(struct owner *owner, struct visit *visit, enum visit_state state, enum obstacle obstacle);
/* The request is answered, and the visit stays. */
void visit_rest(struct owner *owner, struct visit *visit, enum visit_state state);
void visit_wake(struct owner *owner, struct visit *visit);
/* Tells the front to allow for so many bytes of work. */
void visit_announce(struct owner *owner, const struct visit *visit, size_t bytes);
void visit_answer(struct owner *owner, struct visit *visit, uint64_t csn);
/* Ends the visit. */
void visit_refuse(struct owner *owner, struct visit *visit, enum reply_status status, const char *why);
void visit_refuse_wounded(struct owner *owner, struct visit *visit, const struct request *latest);
void visit_check_time(struct owner *owner, struct visit *visit, uint64_t now_ms);

/* gates.c. False: the visit is parked or has ended. */
bool gates_pass(struct owner *owner, struct visit *visit);

/* execute.c: takes the request in hand as far as it can go. */
void execute_request(struct owner *owner, struct visit *visit);
/* Adds the step's result. False: the visit has ended, because it grew too large. */
bool execute_step(struct owner *owner, struct visit *visit, const struct decoded_step *step);

/* lockless.c: the same for surveys and checkpoints. */
void lockless_request(struct owner *owner, struct visit *visit);

/* commit.c. Pre-commits the changes as a transaction of this owner alone, and returns its csn. */
uint64_t commit_alone(struct owner *owner, struct changes *changes, struct txn_id request);
void commit_vote(struct owner *owner, struct visit *visit);
void commit_request_abort(struct owner *owner, struct visit *visit);
/* Ends a prepared visit as the ledger has decided. */
void commit_conclude(struct owner *owner, struct visit *visit, bool committed);

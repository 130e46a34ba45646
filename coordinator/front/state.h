/* state.h: the front's insides, shared by the files of this folder.
 *
 * N1. An attempt is repeated only if it surely has not committed, and never will (rule F5).
 * N2. A program learns results only when all that it read and wrote is committed, except between its rounds.
 */
#pragma once

#include "base/check.h"
#include "coordinator/front/front.h"
#include "coordinator/patience.h"
#include "partition/segment.h"

#define TXN_TIMEOUT_MS 1800 /* From the start, or from the latest progress (rule F5). */
#define TXN_WHY_BYTES 160

enum txn_state {
    TXN_IDLE,
    TXN_STARTING, /* Runnable: an attempt begins. */
    TXN_BACKING_OFF,
    TXN_WORKING,    /* A round is out that commits nothing. */
    TXN_PLANNING,   /* Runnable: that round is answered. */
    TXN_SUSPENDED,  /* The program waits, by txn_suspend(). */
    TXN_COMMITTING, /* Each owner ends it alone. Only with one owner may it write. */
    TXN_VOTING,
    TXN_PAUSED, /* An interactive transaction, between statements. */
    TXN_ENDING, /* Runnable: the program is told the outcome. */
};

/* An attempt's dealings with one owner. */
struct part {
    incarnation_id owner;
    bool visited; /* It was sent a request, and has not refused. */
    bool reply_due;
    uint64_t csn; /* Still to be committed there, or 0. */
    uint64_t steps_sent;
    uint64_t steps_kept;   /* Fewer after a rollback to a savepoint, until the owner is told. */
    bool confirmed;        /* It has answered since the latest step anywhere. */
    struct buf steps;      /* Of the round being planned. */
    VEC(uint32_t) numbers; /* Of the latest round's steps. */
};

struct result {
    size_t at, len;
};

enum interaction {
    INTERACTION_NONE,
    INTERACTION_FRESH, /* No statement has run yet, so an attempt can still be repeated unseen. */
    INTERACTION_UNDER_WAY,
    INTERACTION_COMMITTING,
    INTERACTION_DOOMED,
};

enum shedding {
    SHEDDING_NONE,
    SHEDDING_DUE,
    SHEDDING_UNDER_WAY, /* The last part keeps its steps, while the others confirm. */
};

struct savepoint {
    size_t first, count; /* In `saved_steps`: one for each part that there was. */
};

struct trail_step {
    incarnation_id owner; /* 0 once that has turned it away. */
    uint32_t number, segment;
    size_t at, len;
};

/* The latest round of a statement that cannot be planned again. */
struct trail {
    VEC(struct trail_step) steps;
    struct buf bytes;
    bool turned_away;
};

struct txn {
    struct front *front;
    struct txn_program program;
    void *ctx;
    enum txn_state state;
    struct list link, queue_link;

    size_t result_limit_bytes;
    struct age age;
    uint64_t deadline_ms, retry_ms, backoff_ms;
    bool lost_conflict;      /* In any attempt. */
    uint32_t furthest_round; /* Of any attempt. */
    uint64_t refreshed_ms;   /* When every owner last got a request. */
    uint64_t extra_ms;       /* Added to the deadline for its size, or its own work. */
    uint32_t refunds;        /* Used so far, out of REFUNDS. */
    enum txn_outcome outcome;
    char why[TXN_WHY_BYTES]; /* Of the latest failure. */

    /* The attempt. */
    struct txn_id id;
    uint32_t round;
    uint64_t long_since_ms, long_for_ms; /* When it passed ROUNDS_PER_TIMEOUT, and how long it has gone on. */
    bool planned_all, suspended, given_up, writes, restores;
    uint64_t planning_ms;   /* How long the attempt's program has held the loop. */
    uint64_t sent_bytes;    /* Of steps. */
    bool needs_locks;       /* Otherwise its owners have nothing to do with each other. */
    bool oversized;         /* A round would not fit in a message. */
    const char *unroutable; /* Why a step has no owner to go to. */
    bool decided, may_miss_decision;
    enum shedding shedding;
    size_t part_count; /* The parts after these are kept for their memory. */
    VEC(struct part) parts;
    VEC(struct result) results;
    struct buf result_bytes;

    /* An interactive transaction. */
    enum interaction interaction;
    bool keeps_age; /* The last one lost a conflict, and the next is probably its repetition. */
    VEC(struct savepoint) savepoints;
    VEC(uint64_t) saved_steps;
    struct trail trail;

    /* The watch. */
    uint64_t watcher;
    VEC(incarnation_id) watched_at;
    struct idmap watched; /* By hash. */
    VEC(uint64_t) newly_watched;

    struct wait *wait; /* NULL unless the program has begun one. While it sleeps, the state is TXN_IDLE. */
    bool hung_up;
};

struct waits {
    struct list all; /* Oldest first. */
    struct idmap by_number;
    uint64_t next_timeout_ms, last_ticket;
    incarnation_id incarnation;   /* Ours, when the claims were last renewed. */
    VEC(uint64_t) renewed_epochs; /* By segment: the latest whose owner was told that it has them all. */
};

struct front {
    const struct site *site;
    struct channels *channels;
    struct hash_secret secret;
    uint64_t last_number;
    struct idmap attempts; /* By number. */
    struct list open;      /* Every txn that is not idle. */
    struct list runnable, backing_off, committing;
    bool commits_advanced;
    uint64_t layout_version;
    struct txn *finishing;
    struct waits waits;
    struct buf scratch;
    struct front_stats totals;
};

static inline struct txn *txn_queued_at(struct list *link) {
    return CONTAINER_OF(link, struct txn, queue_link);
}

static inline bool txn_may_commit_writes(const struct txn *txn) {
    return txn->writes && (txn->state == TXN_COMMITTING || txn->state == TXN_VOTING);
}

static inline bool txn_in_statements(const struct txn *txn) {
    return txn->interaction == INTERACTION_FRESH || txn->interaction == INTERACTION_UNDER_WAY;
}

/* txn.c. NULL, with `unroutable` set, if the segment has no owner that can be reached. */
struct part *txn_part_for(struct txn *txn, uint32_t segment);

/* attempt.c */
void txn_set_why(struct txn *txn, struct slice why);
void txn_set_age(struct txn *txn);
void txn_set_deadline(struct txn *txn);
void txn_enter(struct txn *txn, enum txn_state state);
void attempt_begin(struct txn *txn);
/* Plans and sends the next round. */
void attempt_continue(struct txn *txn);
/* Asks its owners to give the attempt up. One that has pre-committed it alone will not. */
void attempt_recall(struct txn *txn);
/* Forgets the attempt. With `roll_back` its owners are told to give it up. */
void attempt_drop(struct txn *txn, bool roll_back);
/* Sends what is planned; with `to_all`, also an empty request to each owner that is not confirmed. */
void attempt_send(struct txn *txn, enum request_end end, bool to_all);
void attempt_retry(struct txn *txn, bool at_once, struct slice why);
void txn_end(struct txn *txn, enum txn_outcome outcome, struct slice why);

/* interactive.c */
void interactive_pause(struct txn *txn);
void interactive_statement(struct txn *txn);
/* The statement has its results. Returns true if it first has to make sure of the other owners. */
bool interactive_confirm(struct txn *txn);
/* Ends a statement, or the pause after one. Returns false if the transaction is over by it. */
bool interactive_end(struct txn *txn, enum txn_outcome outcome, struct slice why);

/* detour.c */
void detour_note_step(struct txn *txn, const struct part *part, uint32_t number, uint32_t segment,
                      struct slice step);
void detour_forget(struct txn *txn);
/* The part's owner no longer has a segment. False: this is no case for a detour. */
bool detour_begin(struct txn *txn, struct part *part, struct slice why);
void detour_send(struct txn *txn);

/* shed.c: takes the next step of it. False: only the writer is left, and its round can be sent. */
bool shed_readers(struct txn *txn);

/* wait.c. Those that take a txn need it to have a wait. */
void wait_keep_tickets(struct txn *txn);
bool wait_deferred(const struct txn *txn);
/* The transaction has an outcome. True: it sleeps or tries again. False: the outcome, perhaps changed,
 * stands. */
bool wait_goes_on(struct txn *txn);
void wait_free(struct txn *txn);
void waits_follow_ledger(struct front *front);
void waits_tick(struct front *front, uint64_t now_ms);

/* outcome.c: goes on if nothing more is awaited. */
void outcome_review(struct txn *txn);
void outcome_time_out(struct txn *txn);

/* request.h: what fronts and owners say to each other over a channel. A message is its kind, then fields. */
#pragma once

#include "base/mem.h"
#include "base/pack.h"
#include "coordinator/txn.h"
#include "partition/locks.h"

enum channel_message {
    CHANNEL_REQUEST,
    CHANNEL_ROLLBACK, /* The transaction's number. */
    CHANNEL_UNWATCH,  /* The watcher's number. */
    CHANNEL_REPLY,
    CHANNEL_WAIT,   /* A claim_renewal (claim.h). */
    CHANNEL_UNWAIT, /* The waiter's number. */
    CHANNEL_WAKE,   /* Likewise. */
    CHANNEL_MESSAGE_KINDS,
};

enum request_end {
    END_NONE,    /* Keep the locks: more follows. */
    END_COMMIT,  /* Commit alone; or, with nothing changed, confirm the locks and the lease (rule M8). */
    END_PREPARE, /* Vote. */
    END_KINDS,
};

struct request {
    uint64_t number; /* With the sender's incarnation, the transaction's id. */
    struct age age;
    uint64_t watcher;
    uint64_t first_step; /* How many steps this owner was sent before (rule M1). */
    uint64_t wait_ms;    /* How long it may wait for anything that does not advance. */
    uint64_t result_limit_bytes;
    uint64_t idle_ms;   /* How long an interactive transaction may pause afterwards. 0 in any other. */
    uint64_t rewind_to; /* The steps from this one on are taken back first. Usually `first_step`. */
    enum request_end end;
    struct slice participants; /* For a vote: a run of pack_uint() values. */
    struct slice steps;        /* A run of step_encode() values. */
};

enum reply_status {
    REPLY_DONE,
    REPLY_BUSY, /* Another reply follows. With each status below, the owner has rolled back. */
    REPLY_MOVED,
    REPLY_WOUNDED, /* It may also come between two requests. */
    REPLY_TIMED_OUT,
    REPLY_WATCH_FAILED,
    REPLY_TOO_LARGE,
    REPLY_NO_SPACE,
    REPLY_DAMAGED,
    REPLY_NO_MEMORY, /* Release 0.1 lacks it. */
    REPLY_STATUS_COUNT,
};

struct reply {
    uint64_t number;
    enum reply_status status;
    uint64_t csn;          /* The results hold once the owner has committed this one. */
    uint64_t coming_bytes; /* When busy: the size of the work or the reply to come, if that is known. */
    /* When done, a pack_bytes() value for each step. Otherwise the reason, for the client. */
    struct slice body;
};

/* The encoders write the kind too; the decoders start after it, and borrow from the input. */
void request_encode(struct buf *out, const struct request *request);
struct request request_decode(struct unpacker *in);
void reply_encode(struct buf *out, const struct reply *reply);
struct reply reply_decode(struct unpacker *in);

static inline bool step_on_key(enum step_kind kind) {
    return kind == STEP_READ || kind == STEP_WRITE || kind == STEP_WATCH || kind == STEP_CHECK_WATCH ||
           kind == STEP_WAIT;
}

static inline bool step_writes_segment(enum step_kind kind) {
    return kind == STEP_SEGMENT_WRITE || kind == STEP_RESTORE;
}

static inline bool step_writes(enum step_kind kind) {
    return kind == STEP_WRITE || step_writes_segment(kind);
}

/* A step as the owner reads it. Its arguments are a range of the request's. */
struct decoded_step {
    enum step_kind kind;
    uint8_t db;
    bool resp3;
    uint32_t segment;
    size_t first_arg, argc;
    struct slice key;
    /* For the owner to fill. */
    uint64_t hash;
    bool pinned; /* An earlier request locked the key, so it does not expire. */
};

/* Whether it needs all the keys of its database in memory. */
static inline bool step_lists(const struct decoded_step *step) {
    return (step->kind == STEP_SURVEY || step->kind == STEP_SEGMENT_READ) && step->argc > 1;
}

struct decoded_steps {
    VEC(struct decoded_step) steps;
    VEC(struct slice) args;
};

void step_encode(struct buf *out, const struct step_spec *spec, uint32_t segment);
/* Replaces the contents of `decoded`, which borrows from `steps`. False if they are malformed. */
bool steps_decode(struct slice steps, uint32_t segment_count, struct decoded_steps *decoded);

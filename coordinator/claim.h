/* claim.h: what fronts and owners say to each other about a blocked command's place at one key (rule W1). */
#pragma once

#include "base/pack.h"
#include "coordinator/txn.h"

/* Lower is earlier. An owner numbers the claims that reach it, under the segment's epoch. */
struct ticket {
    uint64_t epoch, number;
};

/* From here on a number is the front's own, made from its clock. It counts only if the owner of its epoch
 * went away before it could give one. */
#define TICKET_PROVISIONAL (UINT64_C(1) << 62)

static inline bool ticket_before(struct ticket a, struct ticket b) {
    return a.epoch != b.epoch ? a.epoch < b.epoch : a.number < b.number;
}

/* The first argument of a STEP_WAIT. The second is the key. */
struct claim {
    uint64_t waiter; /* With the sender's incarnation, the blocked command's id. */
    unsigned wanted; /* As txn_await() takes it. */
    struct ticket ticket;
};

/* The result of a STEP_WAIT. */
struct claim_answer {
    enum txn_turn turn;
    uint64_t epoch; /* The claim lasts as long as this one does. */
    struct ticket ticket;
};

/* A CHANNEL_WAIT: brings a claim to a segment's new owner, without a transaction. One for waiter 0 says
 * that the sender has brought all of its claims on that segment. */
struct claim_renewal {
    struct claim claim;
    uint32_t segment;
    uint64_t epoch;
    uint8_t db;
    struct slice key;
};

/* The decoders fail `in` on anything malformed, and borrow from it. */
void claim_encode(struct buf *out, const struct claim *claim);
struct claim claim_decode(struct unpacker *in);
void claim_answer_encode(struct buf *out, const struct claim_answer *answer);
struct claim_answer claim_answer_decode(struct unpacker *in);
/* Writes the kind of message too; the decoder starts after it. */
void claim_renewal_encode(struct buf *out, const struct claim_renewal *renewal);
struct claim_renewal claim_renewal_decode(struct unpacker *in, uint32_t segment_count);

#include "coordinator/claim.h"

#include "base/limits.h"
#include "coordinator/request.h"
#include "partition/value.h"

#define CLAIM_VERSION 1

static void pack_ticket(struct buf *out, struct ticket ticket) {
    pack_uint(out, ticket.epoch);
    pack_uint(out, ticket.number);
}

static struct ticket unpack_ticket(struct unpacker *in) {
    struct ticket ticket = {.epoch = unpack_uint(in)};
    ticket.number = unpack_uint(in);
    return ticket;
}

void claim_encode(struct buf *out, const struct claim *claim) {
    pack_uint(out, CLAIM_VERSION);
    pack_uint(out, claim->waiter);
    pack_uint(out, claim->wanted);
    pack_ticket(out, claim->ticket);
}

struct claim claim_decode(struct unpacker *in) {
    if (unpack_uint(in) != CLAIM_VERSION) unpack_fail(in);
    struct claim claim = {.waiter = unpack_uint(in)};
    claim.wanted = unpack_below(in, WANT_TYPE(VALUE_TYPE_COUNT));
    claim.ticket = unpack_ticket(in);
    return claim;
}

void claim_answer_encode(struct buf *out, const struct claim_answer *answer) {
    pack_uint(out, answer->turn);
    pack_uint(out, answer->epoch);
    pack_ticket(out, answer->ticket);
}

struct claim_answer claim_answer_decode(struct unpacker *in) {
    struct claim_answer answer = {.turn = unpack_below(in, TURN_KINDS)};
    answer.epoch = unpack_uint(in);
    answer.ticket = unpack_ticket(in);
    return answer;
}

void claim_renewal_encode(struct buf *out, const struct claim_renewal *renewal) {
    pack_uint(out, CHANNEL_WAIT);
    claim_encode(out, &renewal->claim);
    pack_uint(out, renewal->segment);
    pack_uint(out, renewal->epoch);
    pack_uint(out, renewal->db);
    pack_bytes(out, renewal->key);
}

struct claim_renewal claim_renewal_decode(struct unpacker *in, uint32_t segment_count) {
    struct claim_renewal renewal = {.claim = claim_decode(in)};
    renewal.segment = unpack_below(in, segment_count);
    renewal.epoch = unpack_uint(in);
    renewal.db = (uint8_t)unpack_below(in, LIMIT_DATABASES);
    renewal.key = unpack_bytes(in);
    return renewal;
}

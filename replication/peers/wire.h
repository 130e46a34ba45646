/* wire.h: the bodies of frames, as MessagePack values. docs/peer-protocol.md says how they are used. */
#pragma once

#include "replication/peers.h"

#include "base/limits.h"
#include "base/pack.h"

/* A body starts with one of these. */
enum body_kind {
    BODY_INTRODUCTION, /* The dialer's first frame, and the answer of a listener that accepts it. */
    BODY_REFUSAL,      /* The other answer: an enum refusal. */
    BODY_PACKET,
    BODY_PROBE,
    BODY_FORWARD,   /* A name, then a packet or probe, with its kind, to pass on to that node. */
    BODY_FORWARDED, /* The same on the second hop, with the name of the node that it came from. */
    BODY_ENQUIRY,   /* In place of an introduction: a question, or its answer, to the end. */
    BODY_ECHO,      /* 0, and the sender's clock in ms; or 1, and that number back. */
    BODY_KIND_COUNT,
};

enum refusal {
    REFUSAL_NONE,
    REFUSAL_CROSSED, /* Both ends dialed, and the other connection stays. */
    REFUSAL_WRONG_NODE,
    REFUSAL_UNKNOWN_NAME,
    REFUSAL_OTHER_STORE,
    REFUSAL_SAME_MEMBER,
    REFUSAL_NAME_IN_USE,
    REFUSAL_REMOVED,
    REFUSAL_COUNT,
};

struct node_id {
    member_id member;
    uint64_t store;
    uint64_t run; /* Random, and new at each start. */
};

struct introduction {
    char from[LIMIT_NAME_BYTES + 1], to[LIMIT_NAME_BYTES + 1];
    struct node_id id;
    uint64_t serial; /* Rises with each introduction of a run. */
};

#define PROBE_STEPS 4

struct probe {
    uint32_t step;
    struct node_id id;
};

/* A piece of each lane follows it, as a byte string. */
struct packet_header {
    uint64_t from_run, to_run, store;
    uint64_t route;    /* The number of the sender's route. */
    uint64_t offset;   /* Lane bytes sent on it before this packet. */
    uint64_t began_at; /* The receiver's route that the sender was reading when it began its own. */
    /* The receiver's route that the sender reads now, how much it has read, and how long ago. */
    uint64_t read_route, read_bytes, unheard_ms;
};

struct packet {
    struct packet_header header;
    struct slice pieces[LANE_COUNT]; /* Borrowed from the input. */
};

/* Writers begin with the frame's kind. Readers begin after it, and return whether the rest is well formed. */

void peer_put_introduction(struct buf *out, const struct introduction *introduction);
bool peer_get_introduction(struct unpacker *in, struct introduction *introduction);
void peer_put_probe(struct buf *out, const struct probe *probe);
bool peer_get_probe(struct unpacker *in, struct probe *probe);
void peer_put_packet_header(struct buf *out, const struct packet_header *header);
bool peer_get_packet(struct unpacker *in, struct packet *packet);

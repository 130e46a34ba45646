/* queries.h: what nodes ask each other about pub/sub, on the topic BROADCAST_PUBSUB.
 *
 * A question is the format version, the query, a subject_kind, and any number of items. Its answer is the
 * items' answers in turn. */
#pragma once

#include "base/pack.h"
#include "node/pubsub/registry.h"

#define QUERY_VERSION 1

enum query {
    QUERY_DELIVER,     /* Letters. For each, how many subscriptions got it. */
    QUERY_AUDIENCE,    /* Letters. For each, how many would. */
    QUERY_SUBSCRIBERS, /* Names of that kind. For each, its subscriptions. */
    QUERY_NAMES,       /* A pattern, or none. The matching names of that kind, until they pass the limits. */
    QUERY_COUNT,
};

struct letter {
    enum subject_kind kind; /* Not a pattern. */
    struct slice channel, message;
};

static inline void query_begin(struct buf *out, enum query query, enum subject_kind kind) {
    pack_uint(out, QUERY_VERSION);
    pack_uint(out, query);
    pack_uint(out, kind);
}

static inline void letter_pack(struct buf *out, const struct letter *letter) {
    pack_uint(out, letter->kind);
    pack_bytes(out, letter->channel);
    pack_bytes(out, letter->message);
}

static inline struct letter letter_unpack(struct unpacker *in) {
    struct letter letter = {.kind = unpack_below(in, SUBJECT_KINDS)};
    letter.channel = unpack_bytes(in);
    letter.message = unpack_bytes(in);
    if (letter.kind == SUBJECT_PATTERN) unpack_fail(in);
    return letter;
}

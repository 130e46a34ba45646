/* census.h: lets a command's program put a query to all nodes, and makes one reply of their answers.
 *
 * The transaction is suspended meanwhile. The reply lasts until the attempt ends. */
#pragma once

#include "node/commands/call.h"
#include "node/pubsub/queries.h"

struct broadcast_ask;
struct broadcast_result;
struct hub;

/* All zeroes is unused. */
struct census {
    bool used;
    struct buf replies;

    /* The latest query. */
    struct broadcast_ask *ask;
    struct txn *txn;
    struct hub *hub;
    enum query query;
    enum subject_kind kind;
    struct buf packed_items;
    size_t item_count;
};

/* For `plan`, in each round; returns true once census_reply() has a reply. It uses the call's memo. `items`
 * are channels for QUERY_AUDIENCE (one) and QUERY_SUBSCRIBERS, or the pattern of QUERY_NAMES. Of the
 * names of patterns, the reply gives only the number. */
bool census_take(struct call *call, enum query query, enum subject_kind kind, size_t count,
                 const struct slice *items);
struct slice census_reply(const struct call *call);
void census_reset(struct census *census);

/* Adds up answers of `count` numbers each. The caller frees the array. */
uint64_t *census_sum(const struct broadcast_result *result, size_t count);

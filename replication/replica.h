/* replica.h: takes in the records that owners ship, and acknowledges them once they are durable. */
#pragma once

#include "replication/fetcher.h"

struct replica;

/* Whether, for all this node knows, somebody else may own the segment under that epoch. */
typedef bool replica_accepts_fn(void *ctx, uint32_t segment, uint64_t epoch);

struct replica *replica_new(const struct replication_context *context, replica_accepts_fn *accepts,
                            void *ctx);
void replica_free(struct replica *replica);
/* The replica's own, which owners share to recover. */
struct fetcher *replica_fetcher(const struct replica *replica);

int replica_receive(struct replica *replica, member_id from, struct slice body, struct err *err);
/* Sends the acknowledgements that are due. */
void replica_flush(struct replica *replica);

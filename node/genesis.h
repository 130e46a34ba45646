/* genesis.h: the facts with which a store begins. Every member keeps them, and passes them to new ones. */
#pragma once

#include "coordinator/ledger/snapshot.h"

#define GENESIS_DEFAULT_SEGMENTS 256

struct genesis {
    uint64_t store;
    uint32_t segment_count;
    size_t founder_count;
    struct founder founders[LIMIT_MEMBERS];
};

/* A random id for a member or a store. Never 0. */
uint64_t genesis_draw_id(struct io *io);
void genesis_encode(const struct genesis *genesis, struct buf *out);
int genesis_decode(struct slice bytes, struct genesis *genesis, struct err *err);
/* Appends the record with which this member's global log begins: none, unless it is a founder. */
void genesis_first_record(const struct genesis *genesis, member_id member, struct buf *out);

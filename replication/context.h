/* context.h: what the parts of replication share. It outlives them, and they borrow it. */
#pragma once

#include "recovery/copies.h"
#include "replication/messages.h"
#include "replication/peers.h"

struct replication_context {
    struct io *io;
    struct storage *storage;
    struct peers *peers; /* NULL in a one-node store. */
    member_id self;
    uint32_t segment_count;
    size_t piece_bytes, backlog_bytes;
};

/* chunk.h: the format of an image's chunks. Private to partition/.
 *
 * A chunk is a run of whole items, perhaps of none. An item is one of:
 *
 *   a key         the put operation (op.h) that makes it. Keys come in no order, each once.
 *   spilled undo  CHUNK_SPILL, whether the transaction was prepared, its id (two numbers), and one operation.
 *                 A transaction's operations come in the order in which to apply them.
 *
 * The keys include what open transactions had changed, which the spill can take back. */
#pragma once

#include "partition/op.h"

/* Written as one byte, with which no operation starts. */
#define CHUNK_SPILL 127
_Static_assert(OP_KIND_COUNT <= CHUNK_SPILL / LIMIT_DATABASES, "an operation cannot be taken for a spill");

/* limits.h: the fixed limits that docs/guarantees.md states. */
#pragma once

#include "base/mem.h"

#define LIMIT_VALUE_BYTES (64 * MIB)        /* One key, one string value, one argument. */
#define LIMIT_REQUEST_BYTES (128 * MIB)     /* One command, or all that a MULTI queues. */
#define LIMIT_TRANSACTION_BYTES (256 * MIB) /* What one transaction logs, or returns, on one owner. */
#define LIMIT_COLLECTION_BYTES (512 * MIB)  /* The weight of one list, hash, set, sorted set or stream. */
/* What one step of a restore sends, and logs: an item that filled a command, and its key's name twice. */
#define LIMIT_RESTORE_BYTES (LIMIT_REQUEST_BYTES + 2 * LIMIT_VALUE_BYTES + KIB)
#define LIMIT_INLINE_BYTES (64 * KIB)
#define LIMIT_MEMORY_MIB (64 * 1024 * 1024) /* The highest --max-memory. */
#define LIMIT_DATABASES 16
#define LIMIT_SEGMENTS 4096
#define LIMIT_MEMBERS 64
#define LIMIT_REPLICAS 3
#define LIMIT_NAME_BYTES 63     /* A node's name. */
#define LIMIT_ADDRESS_BYTES 263 /* HOST:PORT. */

/* limits.h: how much one connection may hold, and for how long. docs/commands.md states these. */
#pragma once

#include "base/limits.h"

/* A pipeline's transaction takes no further command once it has this many, or this much of requests. */
#define BATCH_COMMANDS 4096
#define BATCH_REQUEST_BYTES (2 * MIB)
/* From one owner. A pipeline whose replies are larger is split. */
#define BATCH_REPLY_BYTES (8 * MIB)

/* In one interactive transaction. */
#define SAVEPOINTS 4096
#define SAVEPOINT_NAME_BYTES 128

/* Names, ids or patterns in one COMMAND, CLIENT LIST, CONFIG or INFO, whose work grows with each. */
#define LISTED_ARGUMENTS 1024

/* With this much of its replies unread, a client's commands wait. */
#define UNREAD_REPLY_BYTES (32 * MIB)
/* Its input is then still taken, up to here, because many clients write a whole pipeline before they read. */
#define WAITING_REQUEST_BYTES (128 * MIB)
/* A client that is at both limits and reads nothing for this long is waiting for us as we wait for it. */
#define DEADLOCK_MS 60000

/* All that a client may send, and the time that it may take, before it has given the password. The count of
 * requests bounds its replies and its guesses. */
#define GUEST_BYTES (20 * KIB)
#define GUEST_REQUESTS 64
#define GUEST_MS 10000

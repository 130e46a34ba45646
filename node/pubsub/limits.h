/* limits.h: the bounds of pub/sub. docs/commands.md states these. */
#pragma once

#include "base/limits.h"

/* Matching takes up to the product of these two, and cannot be interrupted. */
#define CHANNEL_NAME_BYTES (32 * KIB)
#define CHANNEL_PATTERN_BYTES KIB
#define ERROR_LONG_CHANNEL "ERR too large: a channel's name has 32 KiB at most"
#define ERROR_LONG_PATTERN "ERR too large: a pattern for channels has 1 KiB at most"

/* Of one connection, and their names and compiled patterns together. */
#define SUBSCRIPTIONS 131072
#define SUBSCRIPTION_BYTES (16 * MIB)

/* A subscriber is dropped once this much is unread, or the soft limit has been for that long. */
#define SUBSCRIBER_HARD_BYTES (32 * MIB)
#define SUBSCRIBER_SOFT_BYTES (8 * MIB)
#define SUBSCRIBER_SOFT_MS 60000

/* All the messages of one transaction. */
#define POST_BYTES LIMIT_REQUEST_BYTES

/* What all nodes together may list for one PUBSUB command. */
#define LISTED_NAMES 250000
#define LISTED_NAME_BYTES (32 * MIB)

/* wire.h: what the front of a backup and the nodes that keep its point say to each other.
 *
 * Every message is a format version and then all the fields below, in their order. */
#pragma once

#include "base/err.h"
#include "base/pack.h"

enum backup_message_kind {
    BACKUP_KEEP,  /* Keep the point a while longer, but not the segments before `segment`. */
    BACKUP_READ,  /* From `offset` of that segment's extract. */
    BACKUP_BYTES, /* This and those below answer the read with the same `number`. */
    BACKUP_LATER, /* It has not yet applied the point's entry. */
    BACKUP_REFUSED,
    BACKUP_MESSAGE_KINDS,
};

struct backup_message {
    enum backup_message_kind kind;
    uint64_t index; /* Of the entry that made the point. */
    uint64_t number;
    uint32_t segment;
    uint64_t offset;
    struct slice bytes; /* Borrowed. */
};

void backup_message_encode(struct buf *out, const struct backup_message *message);
/* ERR_CORRUPT or ERR_VERSION. */
int backup_message_decode(struct slice bytes, struct backup_message *message, struct err *err);

/* outbox.h: gathers a turn's entries of one kind into one message for each peer. All zeroes is empty. */
#pragma once

#include "base/mem.h"
#include "replication/messages.h"
#include "replication/peers.h"

struct outbox_message {
    member_id to;
    bool pressing;
    struct buf body;
};

struct outbox {
    VEC(struct outbox_message) messages;
};

/* Borrowed until the next call on the outbox. */
struct buf *outbox_for(struct outbox *outbox, member_id to);
/* The same for an entry that may stay behind until a pressing one joins it, or the message is large. */
struct buf *outbox_for_later(struct outbox *outbox, member_id to);
/* Makes all that has stayed behind pressing. */
void outbox_hurry(struct outbox *outbox);
void outbox_send(struct outbox *outbox, struct peers *peers, enum peer_lane lane, enum message_kind kind);
void outbox_free(struct outbox *outbox);

/* outbox.h: gathers a turn's entries of one kind into one message for each peer. All zeroes is empty. */
#pragma once

#include "base/mem.h"
#include "replication/messages.h"
#include "replication/peers.h"

struct outbox_message {
    member_id to;
    struct buf body;
};

struct outbox {
    VEC(struct outbox_message) messages;
};

/* Borrowed until the next call on the outbox. */
struct buf *outbox_for(struct outbox *outbox, member_id to);
void outbox_send(struct outbox *outbox, struct peers *peers, enum peer_lane lane, enum message_kind kind);
void outbox_free(struct outbox *outbox);

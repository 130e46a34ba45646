#include "replication/outbox.h"

struct buf *outbox_for(struct outbox *outbox, member_id to) {
    struct outbox_message *unused = NULL;
    for (size_t i = 0; i < outbox->messages.count; i++) {
        struct outbox_message *message = &outbox->messages.items[i];
        if (message->to == to) return &message->body;
        if (message->to == 0) unused = message;
    }
    if (unused == NULL) {
        unused = VEC_PUSH(&outbox->messages);
        unused->body = (struct buf){0};
    }
    unused->to = to;
    return &unused->body;
}

void outbox_send(struct outbox *outbox, struct peers *peers, enum peer_lane lane, enum message_kind kind) {
    for (size_t i = 0; i < outbox->messages.count; i++) {
        struct outbox_message *message = &outbox->messages.items[i];
        if (message->body.len > 0)
            peers_send(peers, message->to, lane, (uint8_t)kind, buf_slice(&message->body));
        buf_clear(&message->body);
        message->to = 0;
    }
}

void outbox_free(struct outbox *outbox) {
    for (size_t i = 0; i < outbox->messages.count; i++) buf_free(&outbox->messages.items[i].body);
    free(outbox->messages.items);
}

#include "replication/outbox.h"

#define HELD_BYTES_MAX (60 * KIB)

static struct outbox_message *message_for(struct outbox *outbox, member_id to) {
    struct outbox_message *unused = NULL;
    for (size_t i = 0; i < outbox->messages.count; i++) {
        struct outbox_message *message = &outbox->messages.items[i];
        if (message->to == to) return message;
        if (message->to == 0) unused = message;
    }
    if (unused == NULL) {
        unused = VEC_PUSH(&outbox->messages);
        *unused = (struct outbox_message){0};
    }
    unused->to = to;
    return unused;
}

struct buf *outbox_for(struct outbox *outbox, member_id to) {
    struct outbox_message *message = message_for(outbox, to);
    message->pressing = true;
    return &message->body;
}

struct buf *outbox_for_later(struct outbox *outbox, member_id to) {
    return &message_for(outbox, to)->body;
}

void outbox_hurry(struct outbox *outbox) {
    for (size_t i = 0; i < outbox->messages.count; i++) {
        outbox->messages.items[i].pressing = outbox->messages.items[i].to != 0;
    }
}

void outbox_send(struct outbox *outbox, struct peers *peers, enum peer_lane lane, enum message_kind kind) {
    for (size_t i = 0; i < outbox->messages.count; i++) {
        struct outbox_message *message = &outbox->messages.items[i];
        if (!message->pressing && message->body.len < HELD_BYTES_MAX) continue;
        if (message->body.len > 0)
            peers_send(peers, message->to, lane, (uint8_t)kind, buf_slice(&message->body));
        buf_clear(&message->body);
        message->to = 0;
        message->pressing = false;
    }
}

void outbox_free(struct outbox *outbox) {
    for (size_t i = 0; i < outbox->messages.count; i++) buf_free(&outbox->messages.items[i].body);
    free(outbox->messages.items);
}

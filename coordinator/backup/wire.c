#include "coordinator/backup/wire.h"

#include "base/limits.h"

#define WIRE_VERSION 1

void backup_message_encode(struct buf *out, const struct backup_message *message) {
    pack_uint(out, WIRE_VERSION);
    pack_uint(out, message->kind);
    pack_uint(out, message->index);
    pack_uint(out, message->number);
    pack_uint(out, message->segment);
    pack_uint(out, message->offset);
    pack_bytes(out, message->bytes);
}

int backup_message_decode(struct slice bytes, struct backup_message *message, struct err *err) {
    struct unpacker in = unpacker_of(bytes);
    uint64_t version = unpack_uint(&in);
    if (version > WIRE_VERSION) return err_set(err, ERR_VERSION, "a backup's message from a later release");
    message->kind = unpack_below(&in, BACKUP_MESSAGE_KINDS);
    message->index = unpack_uint(&in);
    message->number = unpack_uint(&in);
    message->segment = unpack_below(&in, LIMIT_SEGMENTS + 1);
    message->offset = unpack_uint(&in);
    message->bytes = unpack_bytes(&in);
    if (unpack_done(&in) && version == WIRE_VERSION) return 0;
    return err_set(err, ERR_CORRUPT, "a backup's message is malformed");
}

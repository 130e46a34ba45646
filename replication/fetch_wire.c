#include "replication/fetch_wire.h"

void fetch_request_encode(struct buf *out, const struct fetch_request *request) {
    pack_uint(out, request->number);
    pack_uint(out, request->segment);
    pack_log_id(out, request->target);
    pack_uint(out, request->for_piece);
    pack_uint(out, request->end_count);
    for (size_t i = 0; i < request->end_count; i++) pack_log_id(out, request->ends[i]);
    pack_uint(out, request->stamp);
    pack_uint(out, request->offset);
}

bool fetch_request_decode(struct slice body, uint32_t segment_count, struct fetch_request *request) {
    struct unpacker in = unpacker_of(body);
    request->number = unpack_uint(&in);
    request->segment = unpack_below(&in, segment_count);
    request->target = unpack_log_id(&in);
    request->for_piece = unpack_bool(&in);
    request->end_count = unpack_below(&in, FETCH_ENDS_MAX + 1);
    for (size_t i = 0; i < request->end_count; i++) request->ends[i] = unpack_log_id(&in);
    request->stamp = unpack_uint(&in);
    request->offset = unpack_uint(&in);
    return unpack_done(&in);
}

void fetch_reply_encode(struct buf *out, const struct fetch_reply *reply) {
    pack_uint(out, reply->number);
    pack_uint(out, reply->segment);
    pack_uint(out, reply->kind);
    pack_log_id(out, reply->previous);
    pack_log_id(out, reply->upto);
    pack_uint(out, reply->stamp);
    pack_uint(out, reply->image_bytes);
    pack_bytes(out, reply->bytes);
}

bool fetch_reply_decode(struct slice body, uint32_t segment_count, struct fetch_reply *reply) {
    struct unpacker in = unpacker_of(body);
    reply->number = unpack_uint(&in);
    reply->segment = unpack_below(&in, segment_count);
    reply->kind = unpack_below(&in, FETCH_REPLY_KINDS);
    reply->previous = unpack_log_id(&in);
    reply->upto = unpack_log_id(&in);
    reply->stamp = unpack_uint(&in);
    reply->image_bytes = unpack_uint(&in);
    reply->bytes = unpack_bytes(&in);
    return unpack_done(&in);
}

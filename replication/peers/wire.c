#include "replication/peers/wire.h"

static void put_id(struct buf *out, struct node_id id) {
    pack_uint(out, id.member);
    pack_uint(out, id.store);
    pack_uint(out, id.run);
}

static void get_id(struct unpacker *in, struct node_id *id) {
    id->member = unpack_uint(in);
    id->store = unpack_uint(in);
    id->run = unpack_uint(in);
    if (id->member == 0 || id->run == 0) unpack_fail(in);
}

void peer_put_introduction(struct buf *out, const struct introduction *introduction) {
    pack_uint(out, BODY_INTRODUCTION);
    pack_bytes(out, slice_of(introduction->from));
    pack_bytes(out, slice_of(introduction->to));
    put_id(out, introduction->id);
    pack_uint(out, introduction->serial);
}

bool peer_get_introduction(struct unpacker *in, struct introduction *introduction) {
    unpack_text(in, introduction->from, sizeof introduction->from);
    unpack_text(in, introduction->to, sizeof introduction->to);
    get_id(in, &introduction->id);
    introduction->serial = unpack_uint(in);
    return unpack_done(in);
}

void peer_put_probe(struct buf *out, const struct probe *probe) {
    pack_uint(out, BODY_PROBE);
    pack_uint(out, probe->step);
    put_id(out, probe->id);
}

bool peer_get_probe(struct unpacker *in, struct probe *probe) {
    probe->step = unpack_below(in, PROBE_STEPS);
    get_id(in, &probe->id);
    return unpack_done(in);
}

void peer_put_packet_header(struct buf *out, const struct packet_header *header) {
    pack_uint(out, BODY_PACKET);
    pack_uint(out, header->from_run);
    pack_uint(out, header->to_run);
    pack_uint(out, header->store);
    pack_uint(out, header->route);
    pack_uint(out, header->offset);
    pack_uint(out, header->began_at);
    pack_uint(out, header->read_route);
    pack_uint(out, header->read_bytes);
    pack_uint(out, header->unheard_ms);
}

bool peer_get_packet(struct unpacker *in, struct packet *packet) {
    struct packet_header *header = &packet->header;
    header->from_run = unpack_uint(in);
    header->to_run = unpack_uint(in);
    header->store = unpack_uint(in);
    header->route = unpack_uint(in);
    header->offset = unpack_uint(in);
    header->began_at = unpack_uint(in);
    header->read_route = unpack_uint(in);
    header->read_bytes = unpack_uint(in);
    header->unheard_ms = unpack_uint(in);
    for (size_t lane = 0; lane < LANE_COUNT; lane++) packet->pieces[lane] = unpack_bytes(in);
    return unpack_done(in);
}

#include "coordinator/patience.h"

#include "base/pack.h"

static void grant(const struct site *site, uint64_t ms) {
    site->patience->until_ms =
        max_u64(site->patience->until_ms, site_now_ms(site) + min_u64(ms, PATIENCE_MAX_MS));
}

void patience_ask(const struct site *site, size_t bytes) {
    if (bytes >= BULK_BYTES) patience_ask_for(site, bytes / BULK_BYTES_PER_MS);
}

void patience_ask_for(const struct site *site, uint64_t ms) {
    if (site_lone(site)) return;
    grant(site, ms);
    struct buf message = {0};
    pack_uint(&message, ms);
    for (size_t i = 0; i < site->ledger->member_count; i++) {
        member_id member = site->ledger->members[i].id;
        if (member != site->self)
            peers_send(site->peers, member, LANE_CONTROL, MESSAGE_PATIENCE, buf_slice(&message));
    }
    buf_free(&message);
    peers_flush(site->peers);
}

int patience_receive(const struct site *site, struct slice body, struct err *err) {
    struct unpacker in = unpacker_of(body);
    uint64_t ms = unpack_uint(&in);
    if (!unpack_done(&in)) return err_set(err, ERR_CORRUPT, "malformed request for patience");
    grant(site, ms);
    return 0;
}

#include "coordinator/ledger/report.h"

#include "base/limits.h"

void report_header_encode(struct buf *out, const struct report_header *header) {
    pack_uint(out, header->incarnation);
    pack_uint(out, header->number);
    pack_uint(out, header->csn);
}

struct report_header report_header_decode(struct unpacker *in) {
    struct report_header header = {.incarnation = unpack_uint(in)};
    header.number = unpack_uint(in);
    header.csn = unpack_uint(in);
    return header;
}

static bool names_transaction(enum item_kind kind) {
    return kind == ITEM_MARK || kind == ITEM_VOTE || kind == ITEM_ABORT;
}

void report_item_encode(struct buf *out, const struct report_item *item) {
    enum item_kind kind = item->kind;
    pack_uint(out, kind);
    if (names_transaction(kind)) {
        pack_txn_id(out, item->txn);
    } else {
        pack_uint(out, item->segment);
    }
    if (kind == ITEM_POSITION) pack_log_id(out, item->last);
    if (kind == ITEM_VOTE) pack_bytes(out, item->participants);
    if (kind == ITEM_VOTE || kind == ITEM_ABORT) pack_bytes(out, item->segments);
    if (kind == ITEM_RELEASE || kind == ITEM_REPLACE) pack_uint(out, item->successor);
    if (kind == ITEM_REPLACE) pack_uint(out, item->leaving);
}

static struct slice unpack_run(struct unpacker *in, uint64_t highest, size_t count_max) {
    struct slice run = unpack_bytes(in);
    struct unpacker values = unpacker_of(run);
    for (size_t count = 1; unpack_more(&values); count++) {
        if (unpack_uint(&values) > highest || count > count_max) unpack_fail(&values);
    }
    if (values.failed) unpack_fail(in);
    return run;
}

bool report_next_item(struct unpacker *in, uint32_t segment_count, struct report_item *item) {
    if (!unpack_more(in)) return false;
    enum item_kind kind = unpack_below(in, ITEM_KIND_COUNT);
    *item = (struct report_item){.kind = kind};
    if (names_transaction(kind)) {
        item->txn = unpack_txn_id(in);
    } else {
        item->segment = unpack_below(in, segment_count);
    }
    if (kind == ITEM_POSITION) item->last = unpack_log_id(in);
    if (kind == ITEM_VOTE) item->participants = unpack_run(in, UINT64_MAX, LIMIT_MEMBERS);
    if (kind == ITEM_VOTE || kind == ITEM_ABORT)
        item->segments = unpack_run(in, segment_count - 1, segment_count);
    if (kind == ITEM_RELEASE || kind == ITEM_REPLACE) item->successor = unpack_uint(in);
    if (kind == ITEM_REPLACE) item->leaving = unpack_uint(in);
    return !in->failed;
}

bool report_valid(struct slice report, uint32_t segment_count) {
    struct unpacker in = unpacker_of(report);
    struct report_item item;
    report_header_decode(&in);
    while (report_next_item(&in, segment_count, &item)) continue;
    return unpack_done(&in);
}

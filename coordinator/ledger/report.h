/* report.h: what an owner tells the leader: a csn up to which its records are durable, and what they bring.
 *
 * A report is its header, then items to its end. Each item is its kind, then its fields. */
#pragma once

#include "base/pack.h"

struct report_header {
    incarnation_id incarnation;
    uint64_t number; /* From 1 in each incarnation. */
    uint64_t csn;
};

enum item_kind {
    ITEM_POSITION, /* segment, last */
    ITEM_MARK,     /* txn: the highest of that front that the report covers (rule F4) */
    ITEM_VOTE,     /* txn, participants, segments changed */
    ITEM_ABORT,    /* txn, segments that got an abort record. It also asks for the abort (rule M3). */
    ITEM_RELEASE,  /* segment, successor (rule R1) */
    ITEM_REPLACE,  /* segment, successor, leaving; 0 for either if the set shrinks or grows (rule R2) */
    ITEM_KIND_COUNT,
};

struct report_item {
    enum item_kind kind;
    uint32_t segment;
    struct log_id last;
    struct txn_id txn;
    struct slice participants, segments; /* Borrowed runs of pack_uint() values. */
    member_id successor, leaving;
};

void report_header_encode(struct buf *out, const struct report_header *header);
void report_item_encode(struct buf *out, const struct report_item *item);
struct report_header report_header_decode(struct unpacker *in);
/* False at the end, or with `in->failed` at a malformed item. */
bool report_next_item(struct unpacker *in, uint32_t segment_count, struct report_item *item);
bool report_valid(struct slice report, uint32_t segment_count);

#include "coordinator/owner/reporter.h"

#include "base/ring.h"

#define IN_FLIGHT_MAX 64
#define HEARTBEATS_IN_FLIGHT_MAX 8
#define HEARTBEATS_PER_LEASE 5
#define RESEND_AFTER_MS 200
#define ITEM_BYTES_MAX (256 * KIB) /* A report that has more takes no further pre-commit. */

/* A record of a pre-commit, or with position 0 none. */
struct piece {
    uint32_t segment;
    bool closes; /* The last of its pre-commit; only then do the fields below the position count. */
    uint64_t position;
    struct txn_id mark;
    size_t item_bytes;
};

struct sent_report {
    uint64_t number, first_sent_ms;
    struct buf bytes;
};

struct reporter {
    const struct site *site;
    struct shipper *shipper;
    struct leader *leader;
    uint64_t last_csn, covered_csn, committed_csn;

    RING(struct piece) pieces; /* Of the pre-commits after `covered_csn`. */
    size_t durable_pieces;     /* So many at the front are known to be durable. */
    struct buf items;          /* Theirs, from `items_covered` on. */
    size_t items_covered, items_closed;

    /* The next report. */
    uint64_t *positions; /* The latest covered, by segment. */
    bool *advanced;
    VEC(uint32_t) advanced_segments;
    mark_list marks;
    struct buf next_items;
    bool has_news;

    RING(struct sent_report) in_flight;
    uint64_t last_number, last_made_ms, waiting_since_ms, lease_until_ms;
    member_id sent_to;
    uint64_t sent_in_term;
    struct buf scratch;
};

struct reporter *reporter_new(const struct site *site, struct shipper *shipper, struct leader *leader) {
    struct reporter *reporter = NEW(struct reporter);
    *reporter = (struct reporter){.site = site, .shipper = shipper, .leader = leader};
    reporter->positions = mem_zalloc(site->ledger->segment_count * sizeof *reporter->positions);
    reporter->advanced = mem_zalloc(site->ledger->segment_count * sizeof *reporter->advanced);
    return reporter;
}

void reporter_free(struct reporter *reporter) {
    for (size_t i = 0; i < reporter->in_flight.count; i++) buf_free(&RING_AT(&reporter->in_flight, i)->bytes);
    free(reporter->in_flight.items);
    free(reporter->pieces.items);
    free(reporter->positions);
    free(reporter->advanced);
    free(reporter->advanced_segments.items);
    free(reporter->marks.items);
    buf_free(&reporter->items);
    buf_free(&reporter->next_items);
    buf_free(&reporter->scratch);
    free(reporter);
}

void reporter_append(struct reporter *reporter, uint32_t segment, enum record_kind kind, struct txn_id txn,
                     struct slice redo) {
    uint64_t position = shipper_append(reporter->shipper, segment, kind, txn, redo);
    *RING_PUSH(&reporter->pieces) = (struct piece){.segment = segment, .position = position};
}

void reporter_add_item(struct reporter *reporter, const struct report_item *item) {
    report_item_encode(&reporter->items, item);
}

uint64_t reporter_close(struct reporter *reporter, struct txn_id mark) {
    size_t count = reporter->pieces.count;
    if (count == 0 || RING_AT(&reporter->pieces, count - 1)->closes) {
        *RING_PUSH(&reporter->pieces) = (struct piece){0};
    }
    struct piece *last = RING_AT(&reporter->pieces, reporter->pieces.count - 1);
    last->closes = true;
    last->mark = mark;
    last->item_bytes = reporter->items.len - reporter->items_closed;
    reporter->items_closed = reporter->items.len;
    return ++reporter->last_csn;
}

bool reporter_replace(struct reporter *reporter, uint32_t segment, member_id leaving, member_id successor) {
    uint64_t covered =
        max_u64(reporter->positions[segment], reporter->site->ledger->segments[segment].committed.position);
    if (!shipper_promote(reporter->shipper, segment, leaving, covered)) return false;
    /* It goes into the very next report, and whatever that covers from now on counts by the new set. */
    reporter->durable_pieces = 0;
    struct report_item item = {
        .kind = ITEM_REPLACE, .segment = segment, .successor = successor, .leaving = leaving};
    report_item_encode(&reporter->next_items, &item);
    reporter->has_news = true;
    return true;
}

uint64_t reporter_last_csn(const struct reporter *reporter) {
    return reporter->last_csn;
}

uint64_t reporter_covered_csn(const struct reporter *reporter) {
    return reporter->covered_csn;
}

uint64_t reporter_committed_csn(const struct reporter *reporter) {
    return reporter->committed_csn;
}

bool reporter_has_lease(const struct reporter *reporter, uint64_t now_ms) {
    return site_lone(reporter->site) || now_ms < reporter->lease_until_ms;
}

void reporter_on_accepted(struct reporter *reporter, const struct ledger_member *self) {
    reporter->committed_csn = self->csn;
    for (; reporter->in_flight.count > 0; RING_POP(&reporter->in_flight)) {
        struct sent_report *report = RING_AT(&reporter->in_flight, 0);
        if (report->number > self->report_number) break;
        reporter->lease_until_ms = report->first_sent_ms + reporter->site->tuning->lease_ms;
        reporter->waiting_since_ms = 0;
        buf_free(&report->bytes);
    }
}

void reporter_on_route(struct reporter *reporter, member_id member) {
    if (member == reporter->sent_to) reporter->sent_to = 0;
}

/* Moves the first pre-commit into the next report. */
static void cover(struct reporter *reporter) {
    for (; reporter->durable_pieces > 0; reporter->durable_pieces--, RING_POP(&reporter->pieces)) {
        const struct piece *piece = RING_AT(&reporter->pieces, 0);
        if (piece->position != 0) {
            reporter->positions[piece->segment] = piece->position;
            if (!reporter->advanced[piece->segment]) *VEC_PUSH(&reporter->advanced_segments) = piece->segment;
            reporter->advanced[piece->segment] = true;
        }
        if (piece->mark.front != 0) marks_raise(&reporter->marks, piece->mark);
        if (piece->item_bytes == 0) continue;
        buf_add(&reporter->next_items, reporter->items.data + reporter->items_covered, piece->item_bytes);
        reporter->items_covered += piece->item_bytes;
    }
    reporter->covered_csn++;
    reporter->has_news = true;
}

static void cover_durable_prefix(struct reporter *reporter) {
    while (reporter->durable_pieces < reporter->pieces.count && reporter->next_items.len < ITEM_BYTES_MAX) {
        const struct piece *piece = RING_AT(&reporter->pieces, reporter->durable_pieces);
        if (piece->position != 0 && !shipper_durable(reporter->shipper, piece->segment, piece->position))
            break;
        reporter->durable_pieces++;
        if (piece->closes) cover(reporter);
    }
    if (reporter->items_covered > reporter->items.len / 2) {
        buf_drop_front(&reporter->items, reporter->items_covered);
        reporter->items_closed -= reporter->items_covered;
        reporter->items_covered = 0;
    }
}

static void make_report(struct reporter *reporter, uint64_t now_ms) {
    struct sent_report *report = RING_PUSH(&reporter->in_flight);
    *report = (struct sent_report){.number = ++reporter->last_number, .first_sent_ms = now_ms};
    struct buf *out = &report->bytes;
    report_header_encode(
        out, &(struct report_header){reporter->site->incarnation, report->number, reporter->covered_csn});
    for (size_t i = 0; i < reporter->advanced_segments.count; i++) {
        uint32_t segment = reporter->advanced_segments.items[i];
        struct log_id last = {shipper_last(reporter->shipper, segment).epoch, reporter->positions[segment]};
        report_item_encode(out,
                           &(struct report_item){.kind = ITEM_POSITION, .segment = segment, .last = last});
        reporter->advanced[segment] = false;
    }
    for (size_t i = 0; i < reporter->marks.count; i++) {
        report_item_encode(out, &(struct report_item){.kind = ITEM_MARK, .txn = reporter->marks.items[i]});
    }
    buf_add_slice(out, buf_slice(&reporter->next_items));
    buf_clear(&reporter->next_items);
    reporter->advanced_segments.count = reporter->marks.count = 0;
    reporter->has_news = false;
    reporter->last_made_ms = now_ms;
}

static bool heartbeat_due(const struct reporter *reporter, uint64_t now_ms) {
    const struct site *site = reporter->site;
    if (site_lone(site) || reporter->in_flight.count >= HEARTBEATS_IN_FLIGHT_MAX) return false;
    return reporter->last_number == 0 ||
           now_ms >= reporter->last_made_ms + site->tuning->lease_ms / HEARTBEATS_PER_LEASE;
}

static void send_from(struct reporter *reporter, size_t first) {
    for (size_t i = first; i < reporter->in_flight.count; i++) {
        pack_bytes(&reporter->scratch, buf_slice(&RING_AT(&reporter->in_flight, i)->bytes));
    }
    if (reporter->scratch.len == 0) return;
    leader_send(reporter->leader, reporter->sent_to,
                &(struct entry){.kind = ENTRY_COMMIT, .reports = buf_slice(&reporter->scratch)});
    buf_clear(&reporter->scratch);
}

void reporter_flush(struct reporter *reporter) {
    const struct site *site = reporter->site;
    if (!site_lone(site) && global_log_disk_stalled(site->log)) {
        REACHED(site->io, "an owner whose flush hangs stops reporting");
        return;
    }
    uint64_t now_ms = site_now_ms(site);
    struct raft_status raft = site_raft(site);
    bool new_leader = raft.leader != reporter->sent_to || raft.term != reporter->sent_in_term;
    reporter->sent_to = raft.leader;
    reporter->sent_in_term = raft.term;

    size_t first_unsent = reporter->in_flight.count;
    if (reporter->in_flight.count < IN_FLIGHT_MAX) {
        cover_durable_prefix(reporter);
        bool greet = new_leader && raft.leader != 0 && !site_lone(site);
        if (reporter->has_news || greet || heartbeat_due(reporter, now_ms)) make_report(reporter, now_ms);
    }
    if (reporter->waiting_since_ms == 0 || first_unsent == 0) reporter->waiting_since_ms = now_ms;
    if (new_leader || now_ms >= reporter->waiting_since_ms + RESEND_AFTER_MS) {
        first_unsent = 0;
        reporter->waiting_since_ms = now_ms;
    }
    send_from(reporter, first_unsent);
}

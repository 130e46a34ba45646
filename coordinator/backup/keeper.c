#include "coordinator/backup/keeper.h"

#include "base/log.h"
#include "recovery/backup/extract.h"

#include <inttypes.h>

#define PIECES_PER_READ 4

struct point {
    uint64_t index, nonce;
    uint64_t until_ms;
    struct extract **extracts; /* By segment; NULL where this node has none. */
};

struct keeper {
    const struct site *site;
    keeper_send_fn *send;
    void *ctx;
    size_t point_count;
    struct point points[KEEPER_POINTS];
    struct list reads;
};

/* An answer that waits for the disk. */
struct pending_read {
    struct keeper *keeper;
    member_id to;
    struct backup_message answer;
    struct list link;
};

struct keeper *keeper_new(const struct site *site, keeper_send_fn *send, void *ctx) {
    struct keeper *keeper = NEW(struct keeper);
    *keeper = (struct keeper){.site = site, .send = send, .ctx = ctx};
    list_init(&keeper->reads);
    return keeper;
}

/* The point itself goes with its last segment. */
static void release_before(struct keeper *keeper, struct point *point, uint32_t segment) {
    uint32_t segment_count = keeper->site->ledger->segment_count;
    for (uint32_t i = 0; i < min_u64(segment, segment_count); i++) {
        extract_free(point->extracts[i]);
        point->extracts[i] = NULL;
    }
    if (segment < segment_count) return;
    free((void *)point->extracts);
    *point = keeper->points[--keeper->point_count];
}

void keeper_free(struct keeper *keeper) {
    while (keeper->point_count > 0) release_before(keeper, &keeper->points[0], LIMIT_SEGMENTS);
    LIST_EACH(link, &keeper->reads) free(CONTAINER_OF(link, struct pending_read, link));
    free(keeper);
}

static struct extract *extract_now(const struct site *site, uint32_t segment) {
    const struct ledger_segment *listed = &site->ledger->segments[segment];
    if (!replica_set_has(&listed->replicas, site->self)) return NULL;
    struct buf left_out = {0};
    LIST_EACH(link, &site->ledger->txns) {
        const struct ledger_txn *txn = CONTAINER_OF(link, struct ledger_txn, link);
        if (!ledger_txn_awaits(txn, segment)) continue;
        REACHED(site->io, "a backup leaves out a transaction that is undecided or aborted at its point");
        pack_txn_id(&left_out, txn->id);
    }
    struct extract_request request = {segment, listed->committed, buf_slice(&left_out)};
    struct extract *extract = extract_new(site->storage, &request);
    buf_free(&left_out);
    return extract;
}

void keeper_add_point(struct keeper *keeper, uint64_t index, uint64_t nonce) {
    const struct site *site = keeper->site;
    if (keeper->point_count == KEEPER_POINTS) return;
    for (size_t i = 0; i < keeper->point_count; i++) {
        if (keeper->points[i].nonce == nonce) return;
    }
    struct extract **extracts = (struct extract **)mem_alloc(site->ledger->segment_count * sizeof(void *));
    for (uint32_t i = 0; i < site->ledger->segment_count; i++) extracts[i] = extract_now(site, i);
    keeper->points[keeper->point_count++] =
        (struct point){index, nonce, site_now_ms(site) + KEEPER_PATIENCE_MS, extracts};
    log_info(site->io, "keeping the state at entry %" PRIu64 " for a backup", index);
}

size_t keeper_point_count(const struct keeper *keeper) {
    return keeper->point_count;
}

static void on_read(void *ctx, struct slice bytes, const struct err *err) {
    struct pending_read *read = ctx;
    struct keeper *keeper = read->keeper;
    if (err != NULL) {
        log_warning(keeper->site->io, "cannot read segment %u for a backup: %s. Check this disk.",
                    read->answer.segment, err->text);
    }
    read->answer.kind = err == NULL ? BACKUP_BYTES : BACKUP_REFUSED;
    read->answer.bytes = bytes;
    keeper->send(keeper->ctx, read->to, &read->answer);
    list_remove(&read->link);
    free(read);
}

static void answer_read(struct keeper *keeper, member_id from, const struct point *point,
                        struct backup_message message) {
    const struct site *site = keeper->site;
    const struct extract *extract = point != NULL && message.segment < site->ledger->segment_count
                                        ? point->extracts[message.segment]
                                        : NULL;
    message.bytes = (struct slice){0};
    if (extract == NULL || message.offset >= extract_bytes(extract)) {
        message.kind = site_raft(site).applied_index < message.index ? BACKUP_LATER : BACKUP_REFUSED;
        keeper->send(keeper->ctx, from, &message);
        return;
    }
    struct pending_read *read = NEW(struct pending_read);
    *read = (struct pending_read){.keeper = keeper, .to = from, .answer = message};
    list_push(&keeper->reads, &read->link);
    extract_read(extract, message.offset, PIECES_PER_READ * site->tuning->piece_bytes, on_read, read);
}

void keeper_receive(struct keeper *keeper, member_id from, const struct backup_message *message) {
    struct point *point = NULL;
    for (size_t i = 0; i < keeper->point_count; i++) {
        if (keeper->points[i].index == message->index) point = &keeper->points[i];
    }
    if (point != NULL) point->until_ms = site_now_ms(keeper->site) + KEEPER_PATIENCE_MS;
    if (message->kind == BACKUP_READ) {
        answer_read(keeper, from, point, *message);
    } else if (point != NULL) {
        release_before(keeper, point, message->segment);
    }
}

void keeper_tick(struct keeper *keeper) {
    for (size_t i = keeper->point_count; i > 0; i--) {
        if (site_now_ms(keeper->site) < keeper->points[i - 1].until_ms) continue;
        REACHED(keeper->site->io, "a node drops the point of a backup whose front is silent");
        release_before(keeper, &keeper->points[i - 1], LIMIT_SEGMENTS);
    }
}

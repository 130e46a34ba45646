/* log.c: the entries in memory. */
#include "replication/raft/log.h"

#include "base/check.h"

static struct raft_slot *slot_of(const struct raft_log *log, uint64_t index) {
    ASSERT(index > log->base.index && index <= raft_log_last(log), "the log holds the entry");
    return &log->slots.items[index - log->base.index - 1];
}

static size_t end_of(const struct raft_log *log, uint64_t index) {
    return index == log->base.index ? 0 : slot_of(log, index)->end;
}

struct slice raft_log_run(const struct raft_log *log, uint64_t after, uint64_t last) {
    size_t start = end_of(log, after);
    return slice_skip((struct slice){log->bytes.data, end_of(log, last)}, start);
}

struct raft_entry_view raft_log_entry(const struct raft_log *log, uint64_t index) {
    struct unpacker in = unpacker_of(raft_log_run(log, index - 1, index));
    struct raft_entry_view entry = raft_entry_unpack(&in);
    entry.index = index;
    return entry;
}

uint64_t raft_log_fit(const struct raft_log *log, uint64_t after, uint64_t last, size_t bytes) {
    size_t limit = end_of(log, after) + bytes;
    uint64_t index = min_u64(after + 1, last);
    while (index < last && end_of(log, index + 1) <= limit) index++;
    return index;
}

uint64_t raft_log_last_within(const struct raft_log *log, struct raft_point bound) {
    uint64_t index = min_u64(bound.index, raft_log_last(log));
    while (index > 0 && raft_log_term(log, index) > bound.term) index--;
    return index;
}

void raft_log_append(struct raft_log *log, uint64_t term, enum raft_entry_kind kind, struct slice data) {
    raft_entry_pack(&log->bytes, term, kind, data);
    *VEC_PUSH(&log->slots) = (struct raft_slot){.term = term, .end = log->bytes.len};
}

void raft_log_stamp(struct raft_log *log, uint64_t after, uint64_t ticket) {
    for (uint64_t index = after + 1; index <= raft_log_last(log); index++)
        slot_of(log, index)->ticket = ticket;
}

void raft_log_settle(struct raft_log *log, uint64_t durable_ticket) {
    if (log->durable < log->base.index) {
        if (log->base_ticket > durable_ticket) return;
        log->durable = log->base.index;
    }
    while (log->durable < raft_log_last(log) && slot_of(log, log->durable + 1)->ticket <= durable_ticket)
        log->durable++;
}

void raft_log_truncate(struct raft_log *log, uint64_t last) {
    log->bytes.len = end_of(log, last);
    log->slots.count = last - log->base.index;
    log->durable = min_u64(log->durable, last);
}

void raft_log_compact(struct raft_log *log, uint64_t base) {
    if (base <= log->base.index) return;
    struct raft_slot newest_dropped = *slot_of(log, base);
    size_t dropped = base - log->base.index;
    log->slots.count -= dropped;
    for (size_t i = 0; i < log->slots.count; i++) {
        log->slots.items[i] = log->slots.items[i + dropped];
        log->slots.items[i].end -= newest_dropped.end;
    }
    buf_drop_front(&log->bytes, newest_dropped.end);
    log->base = (struct raft_point){base, newest_dropped.term};
    log->base_ticket = newest_dropped.ticket;
}

void raft_log_reset(struct raft_log *log, struct raft_point base) {
    raft_log_free(log);
    log->base = base;
}

void raft_log_free(struct raft_log *log) {
    free(log->slots.items);
    buf_free(&log->bytes);
    *log = (struct raft_log){0};
}

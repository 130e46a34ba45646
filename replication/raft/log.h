/* log.h: the entries in memory. All zeroes is an empty log.
 *
 * They lie end to end in their wire encoding, so an append allocates nothing of its own, and a run of
 * entries goes into a message or a record with one copy. */
#pragma once

#include "replication/raft/wire.h"

struct raft_slot {
    uint64_t term;
    uint64_t ticket; /* Of the record that stores the entry. */
    size_t end;      /* Where it ends in `bytes`. */
};

struct raft_log {
    struct raft_point base; /* The entry before the first. It is committed. */
    uint64_t base_ticket;
    uint64_t durable; /* Everything up to this index is on disk. It may lie before the base. */
    VEC(struct raft_slot) slots;
    struct buf bytes;
};

static inline uint64_t raft_log_last(const struct raft_log *log) {
    return log->base.index + log->slots.count;
}

/* 0 if the index lies before the base or past the end. */
static inline uint64_t raft_log_term(const struct raft_log *log, uint64_t index) {
    if (index < log->base.index || index > raft_log_last(log)) return 0;
    return index == log->base.index ? log->base.term : log->slots.items[index - log->base.index - 1].term;
}

static inline struct raft_point raft_log_point(const struct raft_log *log, uint64_t index) {
    return (struct raft_point){index, raft_log_term(log, index)};
}

static inline bool raft_log_holds(const struct raft_log *log, struct raft_point point) {
    return raft_log_term(log, point.index) == point.term;
}

/* The entry must be in the log. Its data is borrowed until the log changes. */
struct raft_entry_view raft_log_entry(const struct raft_log *log, uint64_t index);
/* The encoding of the entries after `after`, up to `last`. Borrowed likewise. */
struct slice raft_log_run(const struct raft_log *log, uint64_t after, uint64_t last);
/* Where a run that starts after `after` must end to fit in `bytes`; it has one entry even if that does not
 * fit. It ends at `last` at the latest. */
uint64_t raft_log_fit(const struct raft_log *log, uint64_t after, uint64_t last, size_t bytes);
/* The last index, up to `bound.index`, whose term is at most `bound.term` or is no longer known. Two logs,
 * one of which holds `bound`, cannot agree beyond it. */
uint64_t raft_log_last_within(const struct raft_log *log, struct raft_point bound);

void raft_log_append(struct raft_log *log, uint64_t term, enum raft_entry_kind kind, struct slice data);
/* Notes the ticket of the entries after `after`. */
void raft_log_stamp(struct raft_log *log, uint64_t after, uint64_t ticket);
/* Raises `durable` over the entries whose tickets are at most this one. */
void raft_log_settle(struct raft_log *log, uint64_t durable_ticket);
/* Drops the entries after `last`. */
void raft_log_truncate(struct raft_log *log, uint64_t last);
/* Drops the entries up to `base`. */
void raft_log_compact(struct raft_log *log, uint64_t base);
/* Drops every entry, and starts again after `base`, with nothing durable. */
void raft_log_reset(struct raft_log *log, struct raft_point base);
void raft_log_free(struct raft_log *log);

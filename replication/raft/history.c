/* history.c: keeps the log, the snapshot, the configuration and the applied state in step (G1, G4). */
#include "base/check.h"
#include "replication/raft/state.h"

/* The entries after the snapshot are copied into each base of the journal, and applied again at start-up. */
#define SNAPSHOT_AFTER_BYTES (128 * KIB)
#define SNAPSHOT_AFTER_STATES 8

uint64_t raft_config_at(const struct raft *raft, uint64_t index, struct raft_config *config) {
    for (; index > raft->snapshot.last.index; index--) {
        struct raft_entry_view entry = raft_log_entry(&raft->log, index);
        if (entry.kind != RAFT_ENTRY_CONFIG) continue;
        struct unpacker in = unpacker_of(entry.data);
        raft_config_unpack(&in, config);
        return index;
    }
    *config = raft->snapshot.config;
    return raft->snapshot.last.index;
}

static void reload_config(struct raft *raft) {
    raft->config_index = raft_config_at(raft, raft_log_last(&raft->log), &raft->config);
}

static void append(struct raft *raft, uint64_t term, enum raft_entry_kind kind, struct slice data) {
    raft_log_append(&raft->log, term, kind, data);
    if (kind == RAFT_ENTRY_CONFIG) reload_config(raft);
}

void raft_replace_entries(struct raft *raft, uint64_t after, struct slice entries) {
    ASSERT(after >= raft->commit, "G1");
    raft_log_truncate(&raft->log, after);
    if (raft->config_index > after) reload_config(raft);
    for (struct unpacker in = unpacker_of(entries); unpack_more(&in);) {
        struct raft_entry_view entry = raft_entry_unpack(&in);
        append(raft, entry.term, entry.kind, entry.data);
    }
}

void raft_append_own(struct raft *raft, enum raft_entry_kind kind, struct slice data) {
    append(raft, raft->term, kind, data);
    raft_persist_entries(raft, raft_log_last(&raft->log) - 1);
}

/* Entries stay behind the snapshot, so that a member that trails a little needs no snapshot. */
static void compact(struct raft *raft) {
    uint64_t kept = raft->options.snapshot_entries, index = raft->snapshot.last.index;
    /* Compacting moves all that is kept, so it waits until it is worth that. */
    if (kept != 0 && index > raft->log.base.index + kept + kept / 4)
        raft_log_compact(&raft->log, index - kept);
}

void raft_adopt_snapshot(struct raft *raft, const struct raft_snapshot *snapshot) {
    if (!raft_log_holds(&raft->log, snapshot->last)) raft_log_reset(&raft->log, snapshot->last);
    buf_clear(&raft->snapshot_state);
    buf_add_slice(&raft->snapshot_state, snapshot->state);
    raft->snapshot = *snapshot;
    raft->snapshot.state = buf_slice(&raft->snapshot_state);
    raft->commit = max_u64(raft->commit, snapshot->last.index);
    compact(raft);
    reload_config(raft);
}

static void take_snapshot(struct raft *raft) {
    struct buf state = {0};
    raft->events.save_snapshot(raft->ctx, &state);
    struct raft_snapshot snapshot = {.last = raft_log_point(&raft->log, raft->applied),
                                     .state = buf_slice(&state)};
    raft_config_at(raft, raft->applied, &snapshot.config);
    buf_free(&raft->snapshot_state);
    raft->snapshot_state = state;
    raft->snapshot = snapshot;
    raft->snapshot_unsaved = true;
    compact(raft);
}

static bool is_snapshot_due(const struct raft *raft) {
    uint64_t interval = raft->options.snapshot_entries, after = raft->snapshot.last.index;
    if (interval == 0 || raft->applied <= after) return false;
    return raft->applied - after >= interval ||
           raft_log_run(&raft->log, after, raft->applied).len >=
               max_u64(SNAPSHOT_AFTER_BYTES, SNAPSHOT_AFTER_STATES * raft->snapshot_state.len);
}

void raft_apply_committed(struct raft *raft) {
    while (raft->applied < raft->commit) {
        struct raft_entry_view entry = raft_log_entry(&raft->log, ++raft->applied);
        if (entry.kind == RAFT_ENTRY_COMMAND) raft->events.apply(raft->ctx, entry.index, entry.data);
    }
    if (is_snapshot_due(raft)) take_snapshot(raft);
}

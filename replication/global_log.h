/* global_log.h: runs Raft on this node's storage and peer links. */
#pragma once

#include "recovery/storage.h"
#include "replication/peers.h"
#include "replication/raft.h"

struct global_log;

struct global_log_options {
    member_id self;
    uint32_t segment_count;
    uint32_t election_ms, snapshot_entries;
    uint32_t stall_ms; /* A flush that takes longer counts as hanging. */
    struct storage_options storage;
};

/* As in raft.h. */
struct global_log_events {
    void (*apply)(void *ctx, uint64_t index, struct slice entry);
    void (*save_snapshot)(void *ctx, struct buf *out);
    bool (*load_snapshot)(void *ctx, uint64_t index, struct slice snapshot);
};

/* Blocks while it opens the storage, and fails as storage_open() does. */
int global_log_open(struct io *io, const struct global_log_options *options, struct global_log **log,
                    struct err *err);
/* Loads the snapshot. `peers` is borrowed, or NULL. */
int global_log_start(struct global_log *log, struct peers *peers, const struct global_log_events *events,
                     void *ctx, struct err *err);
/* Frees the storage too. */
void global_log_free(struct global_log *log);

struct storage *global_log_storage(const struct global_log *log);
struct raft *global_log_raft(const struct global_log *log);
/* Every entry that another leader gave this node had arrived by this time (rule F2). */
uint64_t global_log_received_ms(const struct global_log *log);
bool global_log_disk_stalled(const struct global_log *log);

int global_log_receive(struct global_log *log, member_id from, struct slice message, struct err *err);
void global_log_tick(struct global_log *log);
/* Applies what is committed, and sends what is due. */
void global_log_flush(struct global_log *log);

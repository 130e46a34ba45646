#include "replication/global_log.h"

#include "replication/messages.h"

struct global_log {
    struct io *io;
    struct peers *peers;
    struct storage *storage;
    struct raft *raft;
    member_id self;
    uint32_t stall_ms;
    uint64_t received_ms;
    struct global_log_events events;
    void *ctx;
};

static void send_message(void *ctx, member_id to, struct slice message) {
    struct global_log *log = ctx;
    if (log->peers != NULL) peers_send(log->peers, to, LANE_CONTROL, MESSAGE_RAFT, message);
}

static uint64_t persist(void *ctx, struct slice record, bool pressing) {
    struct global_log *log = ctx;
    storage_append_global(log->storage, record);
    if (!pressing) storage_put_off(log->storage);
    return storage_ticket(log->storage);
}

static void apply(void *ctx, uint64_t index, struct slice entry) {
    struct global_log *log = ctx;
    log->events.apply(log->ctx, index, entry);
}

static void save_snapshot(void *ctx, struct buf *out) {
    struct global_log *log = ctx;
    log->events.save_snapshot(log->ctx, out);
}

static bool load_snapshot(void *ctx, uint64_t index, struct slice snapshot) {
    struct global_log *log = ctx;
    return log->events.load_snapshot(log->ctx, index, snapshot);
}

static int restore_record(void *ctx, struct slice record, struct err *err) {
    struct global_log *log = ctx;
    return raft_restore(log->raft, record, err);
}

static void dump_records(void *ctx, storage_emit_fn *emit, void *sink) {
    struct global_log *log = ctx;
    raft_dump(log->raft, emit, sink);
}

static void on_torn(void *ctx, struct storage *storage) {
    struct global_log *log = ctx;
    log->storage = storage;
    raft_doubt_log(log->raft);
}

int global_log_open(struct io *io, const struct global_log_options *options, struct global_log **log,
                    struct err *err) {
    static const struct raft_events raft_events = {send_message, persist, apply, save_snapshot,
                                                   load_snapshot};
    static const struct storage_events storage_events = {restore_record, dump_records, on_torn};
    struct global_log *made = NEW(struct global_log);
    *made = (struct global_log){.io = io, .self = options->self, .stall_ms = options->stall_ms};

    struct raft_options raft_options = {.self = options->self,
                                        .heartbeat_ms = options->election_ms / 8,
                                        .election_ms = options->election_ms,
                                        .snapshot_entries = options->snapshot_entries};
    io->random(io, &raft_options.seed, sizeof raft_options.seed);
    made->raft = raft_new(&raft_options, &raft_events, made);

    struct storage *storage = NULL;
    if (storage_open(io, &options->storage, options->segment_count, &storage_events, made, &storage, err) !=
        0) {
        made->storage = NULL;
        global_log_free(made);
        return -1;
    }
    made->storage = storage;
    *log = made;
    return 0;
}

int global_log_start(struct global_log *log, struct peers *peers, const struct global_log_events *events,
                     void *ctx, struct err *err) {
    log->peers = peers;
    log->events = *events;
    log->ctx = ctx;
    log->received_ms = log->io->now_ms(log->io);
    return raft_start(log->raft, log->received_ms, err);
}

void global_log_free(struct global_log *log) {
    if (log == NULL) return;
    if (log->storage != NULL) storage_free(log->storage);
    raft_free(log->raft);
    free(log);
}

struct storage *global_log_storage(const struct global_log *log) {
    return log->storage;
}

struct raft *global_log_raft(const struct global_log *log) {
    return log->raft;
}

uint64_t global_log_received_ms(const struct global_log *log) {
    return log->received_ms;
}

bool global_log_disk_stalled(const struct global_log *log) {
    return storage_stalled_ms(log->storage) > log->stall_ms;
}

int global_log_receive(struct global_log *log, member_id from, struct slice message, struct err *err) {
    uint64_t now_ms = log->io->now_ms(log->io);
    if (raft_receive(log->raft, from, message, now_ms, err) != 0) return -1;
    if (raft_status(log->raft).leader == from) log->received_ms = now_ms;
    return 0;
}

static bool all_voters_present(const struct global_log *log) {
    const struct raft_config *config = raft_config(log->raft);
    for (size_t i = 0; i < config->count; i++) {
        const struct raft_member *member = &config->members[i];
        if (!member->voter || member->id == log->self) continue;
        if (log->peers == NULL || !peers_reachable(log->peers, member->id)) return false;
    }
    return true;
}

void global_log_tick(struct global_log *log) {
    raft_tick(log->raft, &(struct raft_input){.now_ms = log->io->now_ms(log->io),
                                              .all_voters_present = all_voters_present(log),
                                              .disk_stalled = global_log_disk_stalled(log)});
}

void global_log_flush(struct global_log *log) {
    raft_durable(log->raft, storage_durable(log->storage));
    raft_flush(log->raft);
}

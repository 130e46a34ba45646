#include "coordinator/stored_log.h"

int stored_log_open(struct stored_log *log, struct io *io, struct err *err) {
    static const struct raft_events no_events = {0};
    *log = (struct stored_log){0};
    if (identity_read(io, &log->identity, err) != 0) return -1;
    identity_free(&log->identity);
    if (!log->identity.has_storage)
        return err_set(err, ERR_NOT_FOUND, "this node has not joined a store yet");
    struct raft_options options = {
        .self = log->identity.member, .heartbeat_ms = 1, .election_ms = 1, .snapshot_entries = 1};
    log->raft = raft_new(&options, &no_events, NULL);
    return 0;
}

void stored_log_add(void *log, struct slice record) {
    struct stored_log *self = log;
    if (self->err.code == ERR_NONE) (void)raft_restore(self->raft, record, &self->err);
}

int stored_log_check(const struct stored_log *log, struct err *err) {
    if (log->err.code == ERR_NONE) return 0;
    *err = log->err;
    return -1;
}

void stored_log_close(struct stored_log *log) {
    raft_free(log->raft);
}

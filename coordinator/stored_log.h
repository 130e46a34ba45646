/* stored_log.h: the global log of a stopped node, for those who only read it. These calls block. */
#pragma once

#include "recovery/identity.h"
#include "replication/raft.h"

struct stored_log {
    struct identity identity; /* Without its founding data. */
    struct raft *raft;        /* Never started. */
    struct err err;           /* Of the first record that it could not take; ERR_NONE otherwise. */
};

/* Reads the identity. The log is empty until it has been given the storage's global records. */
int stored_log_open(struct stored_log *log, struct io *io, struct err *err);
/* A storage_emit_fn. */
void stored_log_add(void *log, struct slice record);
/* After the last record. */
int stored_log_check(const struct stored_log *log, struct err *err);
void stored_log_close(struct stored_log *log);

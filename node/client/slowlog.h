/* slowlog.h: keeps a node's latest slow commands, cut short and without passwords. */
#pragma once

#include "base/buf.h"
#include "base/ring.h"

#define SLOWLOG_DEFAULT_THRESHOLD_US 10000
#define SLOWLOG_DEFAULT_LENGTH 128
#define SLOWLOG_LENGTH_MAX 10000

struct command;
struct session;

struct slowlog {
    int64_t threshold_us; /* Negative for never. */
    size_t max_length;
    int64_t next_id;
    RING(struct buf) entries; /* Oldest first, each as SLOWLOG GET returns it. */
};

/* A command that has run. */
struct timed_command {
    const struct command *command;
    size_t argc;
    const struct slice *argv;
    size_t companions; /* Other commands in the same transaction. */
    uint64_t duration_us;
};

static inline bool slowlog_wants(const struct slowlog *log, uint64_t duration_us) {
    return log->threshold_us >= 0 && duration_us >= (uint64_t)log->threshold_us;
}

void slowlog_add(struct slowlog *log, const struct session *session, const struct timed_command *timed);
/* Drops the oldest entries, until at most this many are left. */
void slowlog_trim(struct slowlog *log, size_t length);
void slowlog_free(struct slowlog *log);

/* server.h: what all the sessions of one node share. */
#pragma once

#include "base/timings.h"
#include "node/client/command_stats.h"
#include "node/client/crowding.h"
#include "node/client/gate.h"
#include "node/client/slowlog.h"
#include "node/clients.h"

#define REDIS_VERSION "7.0.15" /* The Redis whose behaviour we follow. Clients choose features by it. */
#define SERVER_HINTS 16

struct server_stats {
    uint64_t connections, rejected_connections, commands, input_bytes, output_bytes;
    struct command_stats by_command;
    struct timings reads, writes; /* Of transactions. */
};

struct server {
    struct io *io;
    struct front *front;
    struct broadcast *broadcast;
    struct hub *hub;
    struct script_engine *scripts;
    struct cluster_view view;
    void *view_ctx;

    char node_name[LIMIT_NAME_BYTES + 1];
    unsigned port;
    uint32_t max_clients;
    size_t max_memory_bytes;
    char run_id[41];
    uint64_t started_ms;
    uint64_t now_ms; /* As of the last tick, so that no command reads the clock. */
    bool draining;
    struct gate gate;

    struct list sessions; /* Oldest first. */
    size_t session_count, blocked_count;
    uint64_t last_session_id;
    struct server_stats stats;
    uint64_t commands_per_second;
    struct slowlog slowlog;
    struct crowd crowd;

    /* What CONFIG SET was told about Redis's encodings, only to repeat it. */
    struct {
        bool set;
        int64_t value;
    } hints[SERVER_HINTS];
};

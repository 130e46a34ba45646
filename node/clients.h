/* clients.h: serves Redis clients: accepts them, reads their commands, and runs those through the front. */
#pragma once

#include "base/io.h"
#include "base/limits.h"
#include "coordinator/members/request_state.h"
#include "coordinator/txn.h"
#include "partition/step.h"

#define CLIENTS_PASSWORD_BYTES 512

struct backups;
struct broadcast;
struct clients;
struct server;

struct clients_options {
    const char *address; /* HOST:PORT to listen on. Copied, like the name. */
    const char *node_name;
    const char *password; /* What clients must give to AUTH. NULL or empty for none. Not kept. */
    uint32_t max_clients;
    size_t max_memory_bytes;     /* Only to show. */
    uint32_t max_guests;         /* Of those, how many may be yet to give the password. 0 for all. */
    uint32_t script_ms;          /* How long a script may run. */
    struct broadcast *broadcast; /* Borrowed. NULL only in tests that need no other node. */
};

enum info_section {
    INFO_PERSISTENCE,
    INFO_REDOUBT,
};

/* What commands ask the rest of the node. None of it waits. */
struct cluster_view {
    void (*status_json)(void *ctx, struct buf *out);
    /* False while the segment has no owner, or the node no store. `*owner` is borrowed for the turn. */
    bool (*locate)(void *ctx, struct slice key, uint32_t *segment, const char **owner);
    /* The whole cluster's, a moment ago, by database. */
    void (*key_counts)(void *ctx, uint64_t keys[LIMIT_DATABASES], uint64_t expiring[LIMIT_DATABASES]);
    /* Appends "name:value\r\n" lines for that section of INFO. */
    void (*info)(void *ctx, enum info_section section, struct buf *out);
    /* The store's members, up or down. 0 while the node has no store. */
    uint32_t (*member_count)(void *ctx);
    /* NULL while the node has no store. */
    struct backups *(*backups)(void *ctx);
    /* As request_removal() of coordinator/members/requests.h. */
    enum request_state (*remove)(void *ctx, struct slice name, bool force, struct err *text);
};

int clients_open(struct io *io, const struct clients_options *options, struct front *front,
                 const struct cluster_view *view, void *view_ctx, struct clients **clients, struct err *err);
/* Before the front is freed. */
void clients_free(struct clients *clients);

/* For those who report on the node. */
const struct server *clients_server(const struct clients *clients);

/* At the end of each turn, after the front has run: one write to each client that has replies. */
void clients_flush(struct clients *clients);
void clients_tick(struct clients *clients);

/* For a clean stop: starts no further command, and accepts no further client. */
void clients_drain(struct clients *clients);
/* Whether no transaction is under way. */
bool clients_idle(const struct clients *clients);

/* The owner's side of every command: finds the operation that argv[0] names and runs it. */
void commands_run_step(struct step *step);

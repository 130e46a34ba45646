/* clients.c: accepts clients, and gives their connections the loop's turns and ticks. */
#include "node/clients.h"

#include "base/log.h"
#include "node/client/connection.h"
#include "node/commands/table.h"
#include "node/pubsub/hub.h"
#include "node/resp/reply.h"
#include "node/scripts/engine.h"

#include <sodium.h>
#include <stdio.h>

#define INSPECT_EVERY_MS 1000
#define WARN_EVERY_MS 60000

struct clients {
    struct server server;
    struct list due; /* Connections to flush at the end of this turn. */
    uint64_t inspect_at_ms, warn_at_ms;
    uint64_t rated_ms, rated_commands;
};

static void turn_away(struct clients *clients, struct io_stream *stream) {
    struct server *server = &clients->server;
    struct io *io = server->io;
    server->stats.rejected_connections++;
    if (server->now_ms >= clients->warn_at_ms) {
        clients->warn_at_ms = server->now_ms + WARN_EVERY_MS;
        log_warning(io,
                    "refused a client: %u are connected, which is this node's limit. Close idle connections, "
                    "or raise --max-clients.",
                    server->max_clients);
    }
    struct buf reply = {0};
    reply_error(&reply, "ERR max number of clients reached");
    io->stream_write(io, stream, &reply);
    buf_free(&reply);
    io->stream_close(io, stream);
}

static void on_accept(void *ctx, struct io_stream *stream) {
    struct clients *clients = ctx;
    struct server *server = &clients->server;
    bool full = server->session_count >= server->max_clients || gate_crowded(&server->gate);
    if (server->draining) {
        server->io->stream_close(server->io, stream);
    } else if (full && !gate_make_room(&server->gate)) {
        turn_away(clients, stream);
    } else {
        server->stats.connections++;
        connection_open(server, &clients->due, stream);
    }
}

int clients_open(struct io *io, const struct clients_options *options, struct front *front,
                 const struct cluster_view *view, void *view_ctx, struct clients **clients, struct err *err) {
    const struct command *misplaced = command_misplaced();
    ASSERT(misplaced == NULL, misplaced->name);

    struct clients *opened = NEW(struct clients);
    struct server *server = &opened->server;
    *server = (struct server){
        .io = io, .front = front, .view = *view, .view_ctx = view_ctx, .max_clients = options->max_clients};
    server->broadcast = options->broadcast;
    server->max_memory_bytes = options->max_memory_bytes;
    server->started_ms = server->now_ms = io->now_ms(io);
    server->slowlog =
        (struct slowlog){.threshold_us = SLOWLOG_DEFAULT_THRESHOLD_US, .max_length = SLOWLOG_DEFAULT_LENGTH};
    list_init(&server->sessions);
    list_init(&opened->due);
    gate_init(&server->gate, options->password, options->max_guests);
    (void)snprintf(server->node_name, sizeof server->node_name, "%s", options->node_name);
    const char *colon = strrchr(options->address, ':');
    server->port = colon != NULL ? (unsigned)strtoul(colon + 1, NULL, 10) : 0;
    uint8_t run_id[sizeof server->run_id / 2];
    io->random(io, run_id, sizeof run_id);
    io->random(io, &server->crowd.secret, sizeof server->crowd.secret);
    sodium_bin2hex(server->run_id, sizeof server->run_id, run_id, sizeof run_id);

    if (io->listen(io, IO_CLIENTS, options->address, on_accept, opened, err) != 0) {
        free(opened);
        return err_wrap(err, "cannot serve clients");
    }
    server->hub = hub_new(server);
    server->scripts = script_engine_new(io, options->broadcast, options->script_ms);
    *clients = opened;
    return 0;
}

void clients_free(struct clients *clients) {
    if (clients == NULL) return;
    LIST_EACH(link, &clients->server.sessions) connection_free(CONTAINER_OF(link, struct session, link));
    hub_free(clients->server.hub);
    script_engine_free(clients->server.scripts);
    slowlog_free(&clients->server.slowlog);
    idmap_free(&clients->server.crowd.writers);
    free(clients);
}

const struct server *clients_server(const struct clients *clients) {
    return &clients->server;
}

void clients_flush(struct clients *clients) {
    script_engine_turn(clients->server.scripts);
    struct list due;
    list_init(&due);
    list_move_all(&due, &clients->due);
    for (struct list *link = list_pop(&due); link != NULL; link = list_pop(&due)) connection_flush(link);
}

static void rate_commands(struct clients *clients) {
    struct server *server = &clients->server;
    /* CONFIG RESETSTAT may have zeroed the count. */
    uint64_t count = server->stats.commands - min_u64(clients->rated_commands, server->stats.commands);
    server->commands_per_second = count * 1000 / max_u64(server->now_ms - clients->rated_ms, 1);
    clients->rated_ms = server->now_ms;
    clients->rated_commands = server->stats.commands;
}

void clients_tick(struct clients *clients) {
    struct server *server = &clients->server;
    server->now_ms = server->io->now_ms(server->io);
    registry_tick(&server->hub->registry);
    if (server->now_ms < clients->inspect_at_ms) return;
    clients->inspect_at_ms = server->now_ms + INSPECT_EVERY_MS;
    rate_commands(clients);
    gate_expire(&server->gate, server->now_ms);
    LIST_EACH(link, &server->sessions) connection_inspect(CONTAINER_OF(link, struct session, link));
}

void clients_drain(struct clients *clients) {
    clients->server.draining = true;
    LIST_EACH(link, &clients->server.sessions)
        txn_hang_up(CONTAINER_OF(link, struct session, link)->batch.txn);
}

bool clients_idle(const struct clients *clients) {
    LIST_EACH(link, &clients->server.sessions) {
        if (batch_under_way(&CONTAINER_OF(link, struct session, link)->batch)) return false;
    }
    return true;
}

/* info.c: what a node tells about itself: INFO and TIME. */
#include "node/client/session.h"
#include "node/pubsub/hub.h"
#include "node/resp/args.h"
#include "node/resp/reply.h"

#include <inttypes.h>
#include <stdio.h>

#define DAY_SECONDS 86400

static void add_number(struct buf *text, const char *name, uint64_t value) {
    buf_printf(text, "%s:%" PRIu64 "\r\n", name, value);
}

static void add_text(struct buf *text, const char *name, const char *value) {
    buf_printf(text, "%s:%s\r\n", name, value);
}

/* Twice, as Redis does: for programs, and for people. */
static void add_bytes(struct buf *text, const char *name, uint64_t bytes) {
    add_number(text, name, bytes);
    double scaled = (double)bytes;
    const char *unit = "BKMGTPE";
    for (; scaled >= 1024; unit++) scaled /= 1024;
    buf_printf(text, "%s_human:%.*f%c\r\n", name, *unit == 'B' ? 0 : 2, scaled, *unit);
}

static void add_seconds(struct buf *text, const char *name, uint64_t microseconds) {
    buf_printf(text, "%s:%.6f\r\n", name, (double)microseconds / 1e6);
}

static void write_server(const struct server *server, struct buf *text) {
    uint64_t uptime_seconds = (server->now_ms - server->started_ms) / 1000;
    add_text(text, "redis_version", REDIS_VERSION);
    add_text(text, "redoubt_version", REDOUBT_VERSION);
    add_text(text, "redis_mode", "standalone");
    add_number(text, "arch_bits", 8 * sizeof(void *));
    add_number(text, "process_id", server->io->usage(server->io).process_id);
    add_text(text, "run_id", server->run_id);
    add_number(text, "tcp_port", server->port);
    add_number(text, "server_time_usec", (uint64_t)server->io->wall_us(server->io));
    add_number(text, "uptime_in_seconds", uptime_seconds);
    add_number(text, "uptime_in_days", uptime_seconds / DAY_SECONDS);
}

static void write_clients(const struct server *server, struct buf *text) {
    add_number(text, "connected_clients", server->session_count);
    add_number(text, "maxclients", server->max_clients);
    add_number(text, "pubsub_clients", server->hub->registry.subscriber_count);
    add_number(text, "blocked_clients", server->blocked_count);
}

static void write_memory(const struct server *server, struct buf *text) {
    struct io_usage usage = server->io->usage(server->io);
    add_bytes(text, "used_memory", usage.private_bytes);
    add_bytes(text, "used_memory_rss", usage.resident_bytes);
    add_bytes(text, "used_memory_peak", usage.peak_resident_bytes);
    add_bytes(text, "maxmemory", server->max_memory_bytes);
    add_text(text, "maxmemory_policy", "noeviction");
}

static void write_persistence(const struct server *server, struct buf *text) {
    add_number(text, "loading", 0); /* A request waits for its segment instead. */
    add_number(text, "aof_enabled", 1);
    server->view.info(server->view_ctx, INFO_PERSISTENCE, text);
}

static void write_stats(const struct server *server, struct buf *text) {
    add_number(text, "total_connections_received", server->stats.connections);
    add_number(text, "total_commands_processed", server->stats.commands);
    add_number(text, "instantaneous_ops_per_sec", server->commands_per_second);
    add_number(text, "total_net_input_bytes", server->stats.input_bytes);
    add_number(text, "total_net_output_bytes", server->stats.output_bytes);
    add_number(text, "rejected_connections", server->stats.rejected_connections);
    add_number(text, "evicted_keys", 0); /* No key is ever dropped. */
    add_number(text, "pubsub_channels", server->hub->registry.names[SUBJECT_CHANNEL].count);
    add_number(text, "pubsub_patterns", server->hub->registry.names[SUBJECT_PATTERN].count);
    add_number(text, "pubsubshard_channels", server->hub->registry.names[SUBJECT_SHARD].count);
    add_number(text, "pubsub_messages_pushed", server->hub->stats.pushes);
    add_number(text, "pubsub_clients_cut_off", server->hub->stats.cut_off_subscribers);
    add_number(text, "client_output_buffer_limit_disconnections", server->hub->stats.slow_subscribers);
}

static void write_replication(const struct server *server, struct buf *text) {
    (void)server;
    add_text(text, "role", "master");
    add_number(text, "connected_slaves", 0);
}

static void write_cpu(const struct server *server, struct buf *text) {
    struct io_usage usage = server->io->usage(server->io);
    add_seconds(text, "used_cpu_sys", usage.system_cpu_us);
    add_seconds(text, "used_cpu_user", usage.user_cpu_us);
}

static void write_commandstats(const struct server *server, struct buf *text) {
    struct command_stats sorted;
    size_t count = command_stats_sort(&server->stats.by_command, &sorted);
    for (const struct command_stat *stat = sorted.slots; stat < sorted.slots + count; stat++) {
        buf_printf(text, "cmdstat_%s:calls=%" PRIu64 ",usec=%" PRIu64 ",usec_per_call=%.2f\r\n",
                   stat->command->name, stat->calls, stat->duration_us,
                   (double)stat->duration_us / (double)stat->calls);
    }
}

static void write_cluster(const struct server *server, struct buf *text) {
    (void)server;
    add_number(text, "cluster_enabled", 0);
}

static void write_redoubt(const struct server *server, struct buf *text) {
    add_text(text, "node_name", server->node_name);
    server->view.info(server->view_ctx, INFO_REDOUBT, text);
}

static void write_keyspace(const struct server *server, struct buf *text) {
    uint64_t keys[LIMIT_DATABASES] = {0};
    uint64_t expiring[LIMIT_DATABASES] = {0};
    server->view.key_counts(server->view_ctx, keys, expiring);
    for (int db = 0; db < LIMIT_DATABASES; db++) {
        if (keys[db] == 0) continue;
        buf_printf(text, "db%d:keys=%" PRIu64 ",expires=%" PRIu64 ",avg_ttl=0\r\n", db, keys[db],
                   expiring[db]);
    }
}

static const struct section {
    const char *name, *title;
    void (*write)(const struct server *server, struct buf *text);
} sections[] = {
    {"server", "Server", write_server},
    {"clients", "Clients", write_clients},
    {"memory", "Memory", write_memory},
    {"persistence", "Persistence", write_persistence},
    {"stats", "Stats", write_stats},
    {"replication", "Replication", write_replication},
    {"cpu", "CPU", write_cpu},
    {"commandstats", "Commandstats", write_commandstats},
    {"cluster", "Cluster", write_cluster},
    {"redoubt", "Redoubt", write_redoubt},
    {"keyspace", "Keyspace", write_keyspace},
};

static bool is_wanted(const struct section *section, size_t argc, const struct slice *argv) {
    bool by_default = section->write != write_commandstats;
    for (size_t i = 1; i < argc; i++) {
        if (arg_is(argv[i], section->name) || (by_default && arg_is(argv[i], "default")) ||
            arg_is(argv[i], "all") || arg_is(argv[i], "everything")) {
            return true;
        }
    }
    return by_default && argc == 1;
}

static void run_info(struct session *session, size_t argc, const struct slice *argv, struct buf *out) {
    struct buf text = {0};
    for (size_t i = 0; i < COUNT_OF(sections); i++) {
        if (!is_wanted(&sections[i], argc, argv)) continue;
        buf_printf(&text, "%s# %s\r\n", text.len > 0 ? "\r\n" : "", sections[i].title);
        sections[i].write(session->server, &text);
    }
    reply_verbatim(out, session->resp3, buf_slice(&text));
    buf_free(&text);
}

static void reply_digits(struct buf *out, int64_t value) {
    char digits[24];
    (void)snprintf(digits, sizeof digits, "%" PRId64, value);
    reply_bulk_text(out, digits);
}

static void run_time(struct session *session, size_t argc, const struct slice *argv, struct buf *out) {
    (void)argc;
    (void)argv;
    struct io *io = session->server->io;
    int64_t wall_us = io->wall_us(io);
    reply_array(out, 2);
    reply_digits(out, wall_us / 1000000);
    reply_digits(out, wall_us % 1000000);
}

static const struct command rows[] = {
    {.name = "info",
     .arity = -1,
     .flags = COMMAND_ALONE | COMMAND_LISTS,
     .group = GROUP_SERVER,
     .local = run_info,
     .arguments = "[section ...]",
     .summary = "Describes this node.",
     .differences =
         "It has fewer fields, and a section `redoubt`. `keyspace` counts the whole cluster's keys "
         "as of a moment ago, and `avg_ttl` is always 0."},
    {.name = "time",
     .arity = 1,
     .flags = COMMAND_FAST | COMMAND_ALONE,
     .group = GROUP_SERVER,
     .local = run_time,
     .summary = "Returns this node's clock, in seconds and microseconds.",
     .differences = "It counts whole milliseconds."},
};

const struct command_family info_commands = COMMAND_FAMILY(rows);

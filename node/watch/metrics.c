/* To add a figure, count it in the stats of its module, and give it a line here and in the docs. */
#include "node/watch/metrics.h"

#include "coordinator/status.h"
#include "node/client/server.h"
#include "node/pubsub/hub.h"
#include "node/scripts/engine.h"
#include "node/view.h"
#include "node/watch/exposition.h"
#include "node/watch/readiness.h"

static void write_process(struct exposition *out, const struct node_parts *node) {
    const struct server *server = node->server;
    struct io_usage usage = server->io->usage(server->io);
    metric_family(out, "build_info", "version", "Always 1. The label has the release.");
    metric_sample(out, REDOUBT_VERSION, 1);
    metric_family(out, "node_info", "name", "Always 1. The label has this node's name.");
    metric_sample(out, server->node_name, 1);
    metric(out, "ready", "1 while this node serves clients, as /healthz says.", readiness_of(node).ready);
    metric_seconds(out, "uptime_seconds", "Time since this node started.",
                   (server->now_ms - server->started_ms) * 1000);
    metric_seconds(out, "cpu_seconds_total", "CPU time of all threads.",
                   usage.user_cpu_us + usage.system_cpu_us);
    metric(out, "memory_resident_bytes", "The process's resident memory.", usage.resident_bytes);
    metric(out, "memory_limit_bytes", "--max-memory, or 0.", server->max_memory_bytes);
    metric(out, "tls_expiry_timestamp_seconds", "When the certificate chain expires, or 0 without TLS.",
           usage.certificate_expiry_s);
}

static void write_clients(struct exposition *out, const struct server *server) {
    const struct server_stats *stats = &server->stats;
    metric(out, "clients", "Connected clients.", server->session_count);
    metric(out, "clients_limit", "The most clients at once.", server->max_clients);
    metric(out, "clients_blocked", "Clients that wait in a blocking command.", server->blocked_count);
    metric(out, "connections_total", "Connections accepted.", stats->connections);
    metric(out, "connections_rejected_total", "Connections refused at the limit.",
           stats->rejected_connections);
    metric(out, "client_received_bytes_total", "Bytes from clients.", stats->input_bytes);
    metric(out, "client_sent_bytes_total", "Bytes to clients.", stats->output_bytes);
    metric(out, "slow_commands_total", "Entries made in the slow log.", (uint64_t)server->slowlog.next_id);

    struct command_stats sorted;
    size_t count = command_stats_sort(&stats->by_command, &sorted);
    metric_family(out, "commands_total", "command", "Commands from this node's clients.");
    for (size_t i = 0; i < count; i++)
        metric_sample(out, sorted.slots[i].command->name, sorted.slots[i].calls);

    metric_timings_family(out, "transaction_seconds", "kind",
                          "From the start of a client's command, pipeline or EXEC to its outcome.");
    metric_timings(out, "read", &stats->reads);
    metric_timings(out, "write", &stats->writes);
}

static void write_pubsub(struct exposition *out, const struct hub *hub) {
    metric(out, "pubsub_subscribers", "Clients that have a subscription.", hub->registry.subscriber_count);
    metric(out, "pubsub_messages_total", "Messages pushed to this node's subscribers.", hub->stats.pushes);
    metric_family(out, "pubsub_disconnects_total", "cause",
                  "Subscribers closed, for reading too slowly or because a message may have been missed.");
    metric_sample(out, "slow", hub->stats.slow_subscribers);
    metric_sample(out, "cut_off", hub->stats.cut_off_subscribers);
}

static void write_scripts(struct exposition *out, const struct script_stats *stats) {
    metric(out, "script_runs_total", "Scripts run for this node's clients.", stats->runs);
    metric(out, "script_restarts_total", "Times that a script had to begin again.", stats->restarts);
    metric(out, "scripts_stopped_total", "Scripts stopped by a limit, or by SCRIPT KILL.", stats->stopped);
}

static void write_outcomes(struct exposition *out, const struct coordinator *coordinator) {
    static const char *const causes[] = {
        [TXN_UNKNOWN] = "outcome_unknown", [TXN_UNAVAILABLE] = "unavailable",
        [TXN_WATCH_FAILED] = "watch",      [TXN_TOO_LARGE] = "too_large",
        [TXN_NO_SPACE] = "no_space",       [TXN_NO_MEMORY] = "no_memory",
        [TXN_DAMAGED] = "damaged",         [TXN_GIVEN_UP] = "script_stopped",
        [TXN_ABORTED] = "aborted",         [TXN_TIMED_OUT] = NULL,
        [TXN_INTERRUPTED] = NULL,          [TXN_ABANDONED] = NULL, /* No failures. */
    };
    _Static_assert(COUNT_OF(causes) == TXN_OUTCOME_COUNT, "every outcome has a name");
    struct front_stats front = front_stats(coordinator_front(coordinator));
    metric(out, "transactions_committed_total", "Transactions of this node's clients that committed.",
           front.outcomes[TXN_COMMITTED]);
    metric_family(out, "transactions_failed_total", "cause",
                  "Those that failed, as their clients were told.");
    for (size_t i = 0; i < TXN_OUTCOME_COUNT; i++) {
        if (causes[i] != NULL) metric_sample(out, causes[i], front.outcomes[i]);
    }
    metric_family(out, "transaction_retries_total", "cause",
                  "Attempts that were repeated, unseen by the client.");
    metric_sample(out, "conflict", front.conflict_retries);
    metric_sample(out, "unavailable", front.retries - front.conflict_retries);
    metric(out, "transactions_open", "Transactions of this node's clients that are under way.", front.open);
}

static void write_owner(struct exposition *out, const struct owner *owner) {
    struct owner_stats stats = owner_stats(owner);
    metric_timings_family(out, "commit_stage_seconds", "stage",
                          "Time in each stage of a commit, at the owner.");
    metric_timings(out, "replicate", &stats.timings.replicate);
    metric_timings(out, "decide", &stats.timings.decide);
    metric(out, "precommits_pending", "This owner's pre-commits that have not committed yet.",
           stats.uncommitted);
    metric(out, "prepared_aborts_total", "Transactions that this owner undid after its vote.", stats.aborts);
    metric(out, "locks", "Locks at this owner.", stats.locks);
    metric(out, "checkpoints_total", "Images made.", stats.checkpoints);
    metric(out, "checkpoints_failed_total", "Images that could not be written.", stats.failed_checkpoints);
    metric(out, "segment_recoveries_total", "Segments loaded into memory.", stats.recoveries);
    metric(out, "memory_counted_bytes", "What counts against --max-memory; 0 without it.",
           stats.memory_bytes);
    metric(out, "segments_unloaded", "Segments that are served with keys on disk alone.",
           stats.unloaded_segments);
    metric(out, "segment_unloads_total", "Whole segments unloaded, to make room.", stats.unloads);
    metric(out, "segment_reloads_total", "Unloaded segments read back whole.", stats.reloads);
    metric(out, "key_fetches_total", "Unloaded segments read for a few of their keys.", stats.key_fetches);
    metric(out, "expired_keys_total", "Keys deleted because they expired.", stats.expired_keys);

    uint64_t keys[LIMIT_DATABASES] = {0}, expiring[LIMIT_DATABASES] = {0}, total = 0;
    owner_add_counts(owner, keys, expiring);
    for (size_t db = 0; db < LIMIT_DATABASES; db++) total += keys[db];
    metric(out, "keys", "Keys in this node's segments.", total);
}

static void write_segments(struct exposition *out, const struct site *site, const struct owner *owner) {
    static const char *const states[] = {
        [SEGMENT_COLD] = "cold",      [SEGMENT_RECOVERING] = "recovering", [SEGMENT_DAMAGED] = "damaged",
        [SEGMENT_SHORT] = "degraded", [SEGMENT_SOUND] = "ready",
    };
    _Static_assert(COUNT_OF(states) == SEGMENT_CONDITIONS, "every condition has a name");
    uint32_t counts[SEGMENT_CONDITIONS] = {0}, ownerless = 0;
    for (uint32_t i = 0; i < site->ledger->segment_count; i++) {
        ownerless += site->ledger->segments[i].owner == 0;
        if (site->ledger->segments[i].owner == site->self) counts[owner_condition(owner, i)]++;
    }
    metric_family(out, "segments", "state", "Segments that this node owns.");
    for (size_t i = 0; i < SEGMENT_CONDITIONS; i++) metric_sample(out, states[i], counts[i]);
    metric(out, "segments_ownerless", "Segments of the store of which no replica is up.", ownerless);
    struct moves moves = status_moves(site);
    metric_family(out, "moves_pending", "kind",
                  "What is left of a join, a removal or a rebuild, in the whole store.");
    metric_sample(out, "copy", moves.copies);
    metric_sample(out, "owner", moves.owners);
}

/* A member that has a successor shares its name, and is left out. */
static void write_members(struct exposition *out, const struct site *site, const struct shipper *shipper) {
    const struct ledger_member *members[LIMIT_MEMBERS];
    struct replica_lag lags[LIMIT_MEMBERS] = {0};
    size_t count = 0;
    for (size_t i = 0; i < site->ledger->member_count; i++) {
        const struct ledger_member *member = &site->ledger->members[i];
        if (member->successor != 0) continue;
        if (shipper != NULL && !site_lone(site)) lags[count] = shipper_lag(shipper, member->id);
        members[count++] = member;
    }
    metric_family(out, "member_up", "member", "1 if the member is admitted, and this node reaches it.");
    for (size_t i = 0; i < count; i++)
        metric_sample(out, members[i]->name, status_member_up(site, members[i]));
    metric_family(out, "replication_lag_records", "member",
                  "This owner's records that a replica has not acknowledged.");
    for (size_t i = 0; i < count; i++) metric_sample(out, members[i]->name, lags[i].records);
    metric_family(out, "replication_lagging_segments", "member",
                  "This owner's segments in which a replica does not keep up.");
    for (size_t i = 0; i < count; i++) metric_sample(out, members[i]->name, lags[i].segments);
}

static void write_cluster(struct exposition *out, const struct coordinator *coordinator) {
    const struct site *site = coordinator_site(coordinator);
    struct raft_status raft = site_raft(site);
    struct coordinator_stats stats = coordinator_stats(coordinator);
    metric(out, "cluster_healthy", "1 if this node finds the whole cluster healthy.",
           status_healthy(site, coordinator_gossip(coordinator)));
    metric(out, "has_leader", "1 if this node knows a leader.", raft.leader != 0);
    metric(out, "is_leader", "1 if this node leads the global log.", raft.leader == site->self);
    metric(out, "leader_changes_total", "Changes of leader that this node has seen.", stats.leader_changes);
    metric(out, "fences_total", "Fences of any node that this one has seen.", stats.fences);
    metric(out, "own_fences_total", "Times that this node was fenced while it ran.", stats.own_fences);
    metric(out, "global_log_term", "The term of the global log.", raft.term);
    metric(out, "global_log_applied_index", "The latest entry that this node has applied.",
           raft.applied_index);
    metric(out, "peer_sent_bytes_total", "Bytes to other nodes.",
           site->peers != NULL ? peers_counters(site->peers).bytes_sent : 0);
}

static void write_disk(struct exposition *out, const struct storage *storage) {
    struct storage_stats stats = storage_stats(storage);
    metric(out, "disk_free_bytes", "Free space where the data directory is.", stats.free_bytes);
    metric(out, "disk_reserve_bytes", "With less free space than this, writes are refused.",
           stats.reserve_bytes);
    metric(out, "disk_full", "1 while this node refuses writes for lack of space.",
           !storage_has_room(storage));
    metric_family(out, "disk_used_bytes", "kind", "The size of this node's copies of segments.");
    metric_sample(out, "image", stats.image_bytes);
    metric_sample(out, "log", stats.log_bytes);
    metric(out, "damaged_copies", "Copies on this disk that are known to be damaged.", stats.damaged_copies);
    metric_timings_family(out, "journal_flush_seconds", NULL,
                          "Writing and syncing one batch of the journal.");
    metric_timings(out, NULL, &stats.flushes);
}

void metrics_write(const struct node_parts *node, struct buf *text) {
    struct exposition out = {.text = text};
    const struct coordinator *coordinator = node->view->coordinator;
    const struct site *site = coordinator_site(coordinator);
    write_process(&out, node);
    write_clients(&out, node->server);
    write_pubsub(&out, node->server->hub);
    write_scripts(&out, &node->server->scripts->stats);
    write_outcomes(&out, coordinator);
    if (site->ledger == NULL) return;
    const struct owner *owner = coordinator_owner(coordinator);
    write_owner(&out, owner);
    write_segments(&out, site, owner);
    write_members(&out, site, owner_shipper(owner));
    write_cluster(&out, coordinator);
    write_disk(&out, site->storage);
}

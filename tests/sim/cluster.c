#include "tests/sim/cluster.h"

#include "base/heap.h"
#include "coordinator/ledger/ledger.h"
#include "partition/segment.h"
#include "recovery/copies.h"
#include "replication/raft.h"
#include "tests/sim/client.h"

#include <inttypes.h>
#include <stdarg.h>

#define PEER_PORT 7379
#define WATCH_EVERY_US 200
#define SETTLE_STEP_MS 50
#define SETTLED_FOR_MS 400

struct cluster_options cluster_small_options(uint64_t seed, size_t node_count) {
    struct tuning tuning = tuning_default();
    tuning.storage.journal_file_bytes = 128 * KIB;
    tuning.storage.low_space_bytes = 256 * KIB;
    tuning.snapshot_entries = 64;
    tuning.checkpoint_floor_bytes = 8 * KIB;
    tuning.piece_bytes = 4 * KIB;
    tuning.backlog_bytes = 64 * KIB;
    return (struct cluster_options){seed, node_count, 8, tuning};
}

static void add_node(struct cluster *cluster, size_t index) {
    struct cluster_node *node = &cluster->nodes[index];
    struct node_options *options = &node->options;
    node_default_options(options);
    snprintf(options->name, sizeof options->name, "n%zu", index + 1);
    snprintf(options->client_address, sizeof options->client_address, "n%zu:%d", index + 1, CLIENT_PORT);
    options->founder_count = cluster->options.node_count > 1 ? cluster->options.node_count : 0;
    for (size_t i = 0; i < options->founder_count; i++) {
        struct node_founder *founder = &options->founders[i];
        snprintf(founder->name, sizeof founder->name, "n%zu", i + 1);
        snprintf(founder->address, sizeof founder->address, "n%zu:%d", i + 1, PEER_PORT);
    }
    memset(options->secret, 's', sizeof options->secret);
    options->segment_count = cluster->options.segment_count;
    options->tuning = cluster->options.tuning;
    if (node->machine == NULL) node->machine = world_add_machine(cluster->world, options->name);
    node->cluster = cluster;
}

size_t cluster_add(struct cluster *cluster, size_t through) {
    struct node_options *first = &cluster->nodes[0].options;
    if (!node_has_peers(first)) snprintf(first->peer_address, sizeof first->peer_address, "n1:%d", PEER_PORT);
    size_t index = cluster->options.node_count++;
    struct cluster_node *node = &cluster->nodes[index];
    /* A removed node that has only just exited is yet to be freed. */
    if (node->node != NULL) machine_crash(node->machine, CRASH_KILL);
    *node = (struct cluster_node){.machine = node->machine};
    add_node(cluster, index);
    disk_wipe(node->machine);
    node->options.founder_count = 0;
    snprintf(node->options.peer_address, sizeof node->options.peer_address, "n%zu:%d", index + 1, PEER_PORT);
    snprintf(node->options.join_address, sizeof node->options.join_address, "n%zu:%d", through + 1,
             PEER_PORT);
    return index;
}

struct cluster *cluster_new(const struct cluster_options *options) {
    struct cluster *cluster = NEW(struct cluster);
    cluster->options = *options;
    cluster->world = world_new(options->seed);
    for (size_t i = 0; i < options->node_count; i++) add_node(cluster, i);
    cluster->client_machine = world_add_machine(cluster->world, "clients");
    cluster->client_io = machine_boot(cluster->client_machine, NULL, NULL);
    return cluster;
}

void cluster_free(struct cluster *cluster) {
    world_free(cluster->world);
    raft_watch_free(&cluster->raft_watch);
    buf_free(&cluster->failure);
    free(cluster);
}

bool cluster_fail(struct cluster *cluster, const char *format, ...) {
    if (cluster_failed(cluster)) return false;
    char text[32 * KIB];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    buf_printf(&cluster->failure, "%s", text);
    return false;
}

static void on_halt(void *ctx) {
    struct cluster_node *node = ctx;
    if (node->node == NULL) return;
    if (machine_exit_status(node->machine) > 0 && !node->may_fail) {
        cluster_fail(node->cluster, "%s exited with an error, and no fault explains it", node->options.name);
    }
    size_t before_bytes = heap_used_bytes(); /* 0 with sanitizers, which look for leaks instead. */
    node_free(node->node);
    node->freed_bytes = max_u64(node->freed_bytes, before_bytes - min_u64(heap_used_bytes(), before_bytes));
    node->node = NULL;
    if (disk_counters(node->machine).open_files != 0) {
        cluster_fail(node->cluster, "%s left a file open when it was freed", node->options.name);
    }
}

bool cluster_start(struct cluster *cluster, size_t index) {
    struct cluster_node *node = &cluster->nodes[index];
    if (machine_running(node->machine)) return true;
    if (node->stays_down) return false;
    node->io = machine_boot(node->machine, on_halt, node);
    world_note(cluster->world, "%s starts", node->options.name);
    raft_watch_restart(&cluster->raft_watch, index);
    if (node_open(node->io, &node->options, &node->node, &node->start_error) == 0) {
        if (machine_running(node->machine)) return true;
    } else {
        node->node = NULL;
        if (machine_running(node->machine)) {
            world_note(cluster->world, "%s cannot start: %s", node->options.name, node->start_error.text);
            if (!node->may_fail) {
                cluster_fail(cluster, "%s cannot start: %s", node->options.name, node->start_error.text);
            }
        }
    }
    machine_stop(node->machine, 1);
    return false;
}

void cluster_start_all(struct cluster *cluster) {
    for (size_t i = 0; i < cluster->options.node_count; i++) cluster_start(cluster, i);
}

void cluster_request_stop(struct cluster *cluster, size_t index) {
    struct cluster_node *node = &cluster->nodes[index];
    if (!machine_running(node->machine)) return;
    machine_pause(node->machine, false);
    node_request_stop(node->node);
    node->io->wake(node->io);
}

static const struct raft *raft_of(const struct cluster *cluster, size_t index) {
    const struct cluster_node *node = &cluster->nodes[index];
    return machine_running(node->machine) ? node_probe(node->node).raft : NULL;
}

/* What a node that is down holds comes to light when it starts. */
static bool surely_lacks(const struct cluster *cluster, const struct node_probe *probes, size_t node,
                         uint32_t segment, struct log_id record) {
    return node != NO_NODE && probes[node].storage != NULL && !cluster->nodes[node].may_lack_data &&
           !copy_holds(probes[node].storage, segment, record);
}

/* P1: a majority of a segment's replicas hold its committed record. C1: no image is past that. */
static void watch_copies(struct cluster *cluster, const struct node_probe *probes,
                         const struct ledger *ledger) {
    for (uint32_t i = 0; i < ledger->segment_count; i++) {
        const struct ledger_segment *segment = &ledger->segments[i];
        size_t lacking = 0;
        for (size_t j = 0; j < segment->replicas.count; j++) {
            size_t node = cluster_node_of(cluster, ledger, segment->replicas.members[j]);
            lacking += surely_lacks(cluster, probes, node, i, segment->committed);
            if (node == NO_NODE || probes[node].storage == NULL) continue;
            if (copy_summary(probes[node].storage, i)->image.position <= segment->committed.position)
                continue;
            cluster_fail(cluster, "n%zu has an image of segment %u with uncommitted records", node + 1, i);
        }
        if (2 * lacking < segment->replicas.count) continue;
        cluster_fail(cluster, "%zu replicas of segment %u lack its committed record, %" PRIu64 ":%" PRIu64,
                     lacking, i, segment->committed.epoch, segment->committed.position);
    }
}

static void watch(struct cluster *cluster) {
    uint64_t now_us = world_now_us(cluster->world);
    if (now_us < cluster->next_watch_us) return;
    cluster->next_watch_us = now_us + WATCH_EVERY_US;
    struct node_probe probes[CLUSTER_NODES] = {0};
    const struct ledger *newest = NULL;
    for (size_t i = 0; i < cluster->options.node_count; i++) {
        struct err err;
        if (machine_running(cluster->nodes[i].machine)) probes[i] = node_probe(cluster->nodes[i].node);
        if (probes[i].raft == NULL) continue;
        if (raft_watch_look(&cluster->raft_watch, i, probes[i].raft, &err) != 0) {
            cluster_fail(cluster, "Raft is unsafe on n%zu: %s", i + 1, err.text);
        }
        uint64_t applied_index = raft_status(probes[i].raft).applied_index;
        if (applied_index <= cluster->watched_index) continue;
        cluster->watched_index = applied_index;
        newest = probes[i].ledger;
    }
    if (newest != NULL) watch_copies(cluster, probes, newest);
}

struct wait {
    struct cluster *cluster;
    bool (*done)(void *ctx);
    void *ctx;
};

static bool wait_is_over(void *ctx) {
    struct wait *wait = ctx;
    watch(wait->cluster);
    return cluster_failed(wait->cluster) || (wait->done != NULL && wait->done(wait->ctx));
}

bool cluster_run_until(struct cluster *cluster, bool (*done)(void *ctx), void *ctx, uint64_t limit_ms) {
    struct wait wait = {cluster, done, ctx};
    return world_run_until(cluster->world, wait_is_over, &wait, limit_ms) && !cluster_failed(cluster);
}

void cluster_run(struct cluster *cluster, uint64_t ms) {
    cluster_run_until(cluster, NULL, NULL, ms);
}

/* Describes what is amiss, and returns the first node that it concerns, or NO_NODE. */
static size_t find_unrest(const struct cluster *cluster, struct buf *why) {
    size_t first = NO_NODE;
    why->len = 0;
    for (size_t i = 0; i < cluster->options.node_count; i++) {
        size_t before = why->len;
        if (!machine_running(cluster->nodes[i].machine)) {
            buf_printf(why, "\n  n%zu is down", i + 1);
            return i;
        }
        struct node_probe probe = node_probe(cluster->nodes[i].node);
        if (!probe.healthy) buf_printf(why, "\n  n%zu is not healthy", i + 1);
        if (probe.locks + probe.watches + probe.open_transactions + probe.uncommitted_records +
                probe.ledger_transactions >
            0) {
            buf_printf(
                why,
                "\n  n%zu has %zu locks, %zu watches, %zu open transactions, %zu uncommitted records and "
                "%zu transactions in its ledger",
                i + 1, probe.locks, probe.watches, probe.open_transactions, probe.uncommitted_records,
                probe.ledger_transactions);
        }
        if (why->len > before && first == NO_NODE) first = i;
    }
    return first;
}

static void add_problems(struct cluster *cluster, size_t index, struct buf *why) {
    struct client *client = client_new(cluster, index);
    buf_printf(why, "\n  n%zu says: %s", index + 1, client_ask(client, "REDOUBT STATUS"));
    client_free(client);
}

bool cluster_settle(struct cluster *cluster) {
    struct buf why = {0};
    uint64_t calm_ms = 0;
    for (uint64_t ms = 0; calm_ms < SETTLED_FOR_MS && !cluster_failed(cluster); ms += SETTLE_STEP_MS) {
        cluster_start_all(cluster);
        cluster_run(cluster, SETTLE_STEP_MS);
        size_t restless = find_unrest(cluster, &why);
        calm_ms = restless == NO_NODE ? calm_ms + SETTLE_STEP_MS : 0;
        if (restless == NO_NODE || ms < SETTLE_MS) continue;
        add_problems(cluster, restless, &why);
        cluster_fail(cluster, "the cluster has not settled after %d s without faults:%s", SETTLE_MS / 1000,
                     why.data);
    }
    buf_free(&why);
    return !cluster_failed(cluster);
}

size_t cluster_leader(const struct cluster *cluster) {
    size_t leader = NO_NODE;
    uint64_t term = 0;
    for (size_t i = 0; i < cluster->options.node_count; i++) {
        const struct raft *raft = raft_of(cluster, i);
        if (raft == NULL || !raft_status(raft).leading || raft_status(raft).term < term) continue;
        leader = i;
        term = raft_status(raft).term;
    }
    return leader;
}

size_t cluster_node_of(const struct cluster *cluster, const struct ledger *ledger, member_id member) {
    for (size_t i = 0; i < cluster->options.node_count; i++) {
        if (strcmp(ledger_name(ledger, member), cluster->nodes[i].options.name) == 0) return i;
    }
    return NO_NODE;
}

size_t cluster_owner(const struct cluster *cluster, const char *key) {
    size_t leader = cluster_leader(cluster);
    if (leader == NO_NODE) return NO_NODE;
    const struct ledger *ledger = node_probe(cluster->nodes[leader].node).ledger;
    uint32_t segment = key_segment(slice_of(key), ledger->segment_count);
    return cluster_node_of(cluster, ledger, ledger->segments[segment].owner);
}

void cluster_wipe(struct cluster *cluster, size_t index) {
    machine_crash(cluster->nodes[index].machine, CRASH_POWER);
    disk_wipe(cluster->nodes[index].machine);
    cluster->nodes[index].may_lack_data = true;
}

void cluster_isolate(struct cluster *cluster, size_t index, bool cut) {
    for (size_t i = 0; i < cluster->options.node_count; i++) {
        if (i != index) network_partition(cluster->nodes[index].machine, cluster->nodes[i].machine, cut);
    }
}

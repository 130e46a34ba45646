#include "tests/sim/audit.h"

#include "coordinator/ledger/ledger.h"
#include "recovery/copies.h"
#include "recovery/offline.h"
#include "replication/raft.h"

#include <inttypes.h>
#include <xxhash.h>

#define PATIENCE_MS 20000
#define STOP_MS 5000
#define NODE_BASE_BYTES (8 * MIB)

typedef int audit_fn(struct cluster *cluster, uint64_t data_bytes, struct err *err);

/* A sweep of expired keys or a checkpoint may be under way, so one look proves nothing. */
static bool comes_to_pass(struct cluster *cluster, audit_fn *audit, uint64_t data_bytes) {
    struct err err = {0};
    for (uint64_t ms = 0; ms < PATIENCE_MS && !cluster_failed(cluster); ms += 30) {
        bool all_up = true;
        for (size_t i = 0; i < cluster->options.node_count; i++) {
            all_up &= cluster_start(cluster, i) && node_probe(cluster->nodes[i].node).healthy;
        }
        if (!all_up) err_fill(&err, ERR_INVALID, "a node is not healthy");
        if (all_up && audit(cluster, data_bytes, &err) == 0) return true;
        cluster_run(cluster, 30);
    }
    return cluster_fail(cluster, "after %d s at rest, %s", PATIENCE_MS / 1000, err.text);
}

static bool same_segment(const struct ledger_segment *a, const struct ledger_segment *b) {
    return a->owner == b->owner && a->epoch == b->epoch && log_id_equal(a->committed, b->committed) &&
           a->replicas.count == b->replicas.count &&
           memcmp(a->replicas.members, b->replicas.members, a->replicas.count * sizeof(member_id)) == 0;
}

static int look_at_segment(struct cluster *cluster, uint32_t index, struct err *err) {
    const struct ledger *ledger = node_probe(cluster->nodes[0].node).ledger;
    const struct ledger_segment *segment = &ledger->segments[index];
    for (size_t i = 1; i < cluster->options.node_count; i++) {
        if (same_segment(segment, &node_probe(cluster->nodes[i].node).ledger->segments[index])) continue;
        return err_set(err, ERR_INVALID, "the ledgers of n1 and n%zu differ on segment %u", i + 1, index);
    }
    if (segment->replicas.count != min_u64(cluster->options.node_count, LIMIT_REPLICAS)) {
        return err_set(err, ERR_INVALID, "segment %u has %u replicas", index,
                       (unsigned)segment->replicas.count);
    }
    for (size_t i = 0; i < segment->replicas.count; i++) {
        size_t node = cluster_node_of(cluster, ledger, segment->replicas.members[i]);
        if (node == NO_NODE) return err_set(err, ERR_INVALID, "a stranger is a replica of segment %u", index);
        const struct storage *storage = node_probe(cluster->nodes[node].node).storage;
        if (copy_holds(storage, index, segment->committed) && !copy_summary(storage, index)->damaged)
            continue;
        return err_set(err, ERR_INVALID, "n%zu lacks a sound copy of segment %u up to %" PRIu64 ":%" PRIu64,
                       node + 1, index, segment->committed.epoch, segment->committed.position);
    }
    return 0;
}

static int look_at_voters(const struct cluster *cluster, struct err *err) {
    size_t count = cluster->options.node_count, voters = 0;
    const struct node_probe probe = node_probe(cluster->nodes[0].node);
    const struct raft_config *config = raft_config(probe.raft);
    for (size_t i = 0; i < config->count; i++) voters += config->members[i].voter;
    if (config->count == count && probe.ledger->member_count == count &&
        voters == min_u64(count - (count + 1) % 2, 5))
        return 0;
    return err_set(err, ERR_INVALID, "%zu nodes are %zu members, of whom %zu get the global log and %zu vote",
                   count, probe.ledger->member_count, config->count, voters);
}

static uint32_t spread(const uint32_t *counts, size_t count) {
    uint64_t lowest = UINT32_MAX, highest = 0;
    for (size_t i = 0; i < count; i++) {
        lowest = min_u64(lowest, counts[i]);
        highest = max_u64(highest, counts[i]);
    }
    return (uint32_t)(highest - lowest);
}

/* Once the members have changed, owners and copies are even, and no node keeps a copy that has moved away. */
static int look_at_shares(struct cluster *cluster, uint64_t data_bytes, struct err *err) {
    (void)data_bytes;
    const struct ledger *ledger = node_probe(cluster->nodes[0].node).ledger;
    uint32_t owned[CLUSTER_NODES] = {0}, copies[CLUSTER_NODES] = {0};
    if (ledger->roster_version <= 1) return 0;
    for (size_t node = 0; node < cluster->options.node_count; node++) {
        member_id id = ledger_member_named(ledger, slice_of(cluster->nodes[node].options.name))->id;
        const struct storage *storage = node_probe(cluster->nodes[node].node).storage;
        for (uint32_t i = 0; i < ledger->segment_count; i++) {
            bool replica = replica_set_has(&ledger->segments[i].replicas, id);
            owned[node] += ledger->segments[i].owner == id;
            copies[node] += replica;
            if (!replica && copy_summary(storage, i)->last.position > 0)
                return err_set(err, ERR_INVALID, "n%zu keeps a copy of segment %u, which has moved away",
                               node + 1, i);
        }
    }
    uint32_t of_owned = spread(owned, cluster->options.node_count),
             of_copies = spread(copies, cluster->options.node_count);
    if (of_owned <= 1 && of_copies <= 1) return 0;
    return err_set(err, ERR_INVALID, "the nodes differ by %u in segments owned, and by %u in copies",
                   of_owned, of_copies);
}

bool audit_shares(struct cluster *cluster) {
    return comes_to_pass(cluster, look_at_shares, 0);
}

static int look_at_ledgers(struct cluster *cluster, uint64_t data_bytes, struct err *err) {
    (void)data_bytes;
    for (uint32_t i = 0; i < cluster->options.segment_count; i++) {
        if (look_at_segment(cluster, i, err) != 0) return -1;
    }
    return look_at_voters(cluster, err);
}

bool audit_ledgers(struct cluster *cluster) {
    return comes_to_pass(cluster, look_at_ledgers, 0);
}

static int look_at_disk(const struct cluster *cluster, size_t node, uint64_t data_bytes, struct err *err) {
    const struct tuning *tuning = &cluster->options.tuning;
    const struct machine *machine = cluster->nodes[node].machine;
    uint64_t segment_bytes = 0, journal_bytes = 0;
    for (size_t i = 0; i < disk_file_count(machine); i++) {
        const char *name = disk_file_name(machine, i);
        if (strstr(name, "damaged-") == name) continue;
        if (strstr(name, ".tmp") != NULL)
            return err_set(err, ERR_INVALID, "n%zu keeps \"%s\"", node + 1, name);
        *(strstr(name, "segment-") == name ? &segment_bytes : &journal_bytes) += disk_file(machine, name).len;
    }
    /* An image, a log as large, and in a log's file a dead part as large again. */
    uint64_t allowed =
        4 * data_bytes + cluster->options.segment_count * (3 * tuning->checkpoint_floor_bytes + KIB);
    if (segment_bytes <= allowed &&
        journal_bytes <= 2 * tuning->storage.journal_file_bytes + 4 * data_bytes + MIB) {
        return 0;
    }
    return err_set(err, ERR_INVALID,
                   "n%zu has %" PRIu64 " bytes of segments (%" PRIu64 " are allowed) and %" PRIu64
                   " of journal",
                   node + 1, segment_bytes, allowed, journal_bytes);
}

static int look_at_disks(struct cluster *cluster, uint64_t data_bytes, struct err *err) {
    for (size_t i = 0; i < cluster->options.node_count; i++) {
        if (look_at_disk(cluster, i, data_bytes, err) != 0) return -1;
    }
    return 0;
}

bool audit_disk_use(struct cluster *cluster, uint64_t data_bytes) {
    return comes_to_pass(cluster, look_at_disks, data_bytes);
}

struct comparison {
    struct cluster *cluster;
    size_t node;
    uint32_t segment;
    struct ledger_segment *segments;
    struct idmap hashes; /* By segment and position: of the record, and of the image there. */
};

static void compare(struct comparison *comparison, bool image, struct log_id id, uint64_t hash) {
    if (id.position > comparison->segments[comparison->segment].committed.position) return;
    uint64_t high = (uint64_t)comparison->segment * 2 + image;
    uint64_t *first = idmap_get(&comparison->hashes, high, id.position);
    hash = XXH3_64bits_withSeed(&id, sizeof id, hash);
    if (first == NULL) {
        first = NEW(uint64_t);
        *first = hash;
        idmap_put(&comparison->hashes, high, id.position, first);
    }
    if (*first == hash) return;
    cluster_fail(comparison->cluster, "n%zu differs from another replica of segment %u at position %" PRIu64,
                 comparison->node + 1, comparison->segment, id.position);
}

/* Two images of one position may differ in their spills, but not in their epoch. */
static void on_image(void *ctx, struct log_id upto, struct capture_totals totals, uint64_t bytes) {
    (void)totals;
    (void)bytes;
    compare(ctx, true, upto, 0);
}

static void on_record(void *ctx, const struct record *record, bool only_in_journal) {
    (void)only_in_journal;
    uint64_t hash = XXH3_64bits_withSeed(&record->txn, sizeof record->txn, record->kind);
    compare(ctx, false, record->id, XXH3_64bits_withSeed(record->redo.data, record->redo.len, hash));
}

static void on_damage(void *ctx, const char *file, uint64_t offset, const char *why) {
    struct comparison *comparison = ctx;
    cluster_fail(comparison->cluster, "verify finds damage on n%zu, in \"%s\" at byte %" PRIu64 ": %s",
                 comparison->node + 1, file, offset, why);
}

static void on_note(void *ctx, const char *text) {
    struct comparison *comparison = ctx;
    world_note(comparison->cluster->world, "verify on n%zu: %s", comparison->node + 1, text);
}

static void read_files(struct comparison *comparison, const bool *is_replica) {
    struct cluster *cluster = comparison->cluster;
    struct machine *machine = cluster->nodes[comparison->node].machine;
    struct io *io = machine_boot(machine, NULL, NULL);
    struct offline_verify_totals totals;
    struct err err;
    int status =
        offline_verify(io, &(struct offline_verify_events){on_damage, on_note}, comparison, &totals, &err);
    for (uint32_t i = 0; status == 0 && i < cluster->options.segment_count; i++) {
        if (!is_replica[i * CLUSTER_NODES + comparison->node]) continue;
        comparison->segment = i;
        status = offline_read_segment(io, i, &(struct offline_segment_events){on_image, on_record},
                                      comparison, &err);
    }
    if (status != 0) cluster_fail(cluster, "cannot inspect n%zu: %s", comparison->node + 1, err.text);
    machine_stop(machine, 0);
}

static bool all_stopped(void *ctx) {
    const struct cluster *cluster = ctx;
    for (size_t i = 0; i < cluster->options.node_count; i++) {
        if (cluster->nodes[i].node != NULL) return false;
    }
    return true;
}

static void check_memory(struct cluster *cluster, size_t node, uint64_t data_bytes) {
    const struct tuning *tuning = &cluster->options.tuning;
    uint64_t allowed = NODE_BASE_BYTES + 8 * data_bytes + 4 * tuning->storage.journal_file_bytes +
                       cluster->options.node_count * tuning->backlog_bytes;
    if (cluster->nodes[node].freed_bytes <= allowed) return;
    cluster_fail(cluster, "n%zu held %zu bytes of memory; %" PRIu64 " are allowed", node + 1,
                 cluster->nodes[node].freed_bytes, allowed);
}

bool audit_stopped(struct cluster *cluster, size_t flawed, uint64_t data_bytes) {
    if (!audit_shares(cluster) || !audit_ledgers(cluster)) return false;
    const struct ledger *ledger = node_probe(cluster->nodes[0].node).ledger;
    size_t bytes = ledger->segment_count * sizeof *ledger->segments;
    struct comparison comparison = {cluster, .segments = memcpy(mem_alloc(bytes), ledger->segments, bytes)};
    bool *is_replica = mem_zalloc(ledger->segment_count * CLUSTER_NODES * sizeof *is_replica);
    for (uint32_t i = 0; i < ledger->segment_count; i++) {
        const struct replica_set *replicas = &ledger->segments[i].replicas;
        for (size_t j = 0; j < replicas->count; j++) {
            is_replica[i * CLUSTER_NODES + cluster_node_of(cluster, ledger, replicas->members[j])] = true;
        }
    }
    for (size_t i = 0; i < cluster->options.node_count; i++) cluster_request_stop(cluster, i);
    if (!cluster_run_until(cluster, all_stopped, cluster, STOP_MS))
        cluster_fail(cluster, "a node does not stop");
    for (size_t i = 0; i < cluster->options.node_count && !cluster_failed(cluster); i++) {
        comparison.node = i;
        check_memory(cluster, i, data_bytes);
        if (i != flawed) read_files(&comparison, is_replica);
    }
    for (size_t i = 0; i < comparison.hashes.capacity; i++) free(comparison.hashes.slots[i].value);
    idmap_free(&comparison.hashes);
    free(comparison.segments);
    free(is_replica);
    return !cluster_failed(cluster);
}

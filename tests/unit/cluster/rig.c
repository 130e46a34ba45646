#include "tests/unit/cluster/rig.h"

#include "partition/segment.h"
#include "tests/sim/audit.h"

#include <stdarg.h>

#define INSIST_MS 10000
#define SHOWN_TRACE_BYTES 6000

static void show_trace(const struct rig *rig) {
    const char *trace = world_trace(rig->world);
    fputs(trace + strlen(trace) - min_u64(strlen(trace), SHOWN_TRACE_BYTES), stderr);
}

static void assert_sound(const struct rig *rig) {
    if (!cluster_failed(rig->cluster)) return;
    show_trace(rig);
    cr_assert_fail("seed %llu: %s", (unsigned long long)rig->cluster->options.seed,
                   rig->cluster->failure.data);
}

static void pick_keys(struct rig *rig) {
    size_t counts[CLUSTER_NODES] = {0};
    bool taken[LIMIT_SEGMENTS] = {0};
    for (int i = 0; i < 1000; i++) {
        char key[sizeof rig->keys[0][0]];
        snprintf(key, sizeof key, "k%d", i);
        size_t owner = cluster_owner(rig->cluster, key);
        bool *segment_taken = &taken[key_segment(slice_of(key), rig->cluster->options.segment_count)];
        if (*segment_taken || counts[owner] == RIG_KEYS) continue;
        *segment_taken = true;
        memcpy(rig->keys[owner][counts[owner]++], key, sizeof key);
    }
}

struct rig *rig_with(const struct cluster_options *options) {
    struct rig *rig = NEW(struct rig);
    rig->cluster = cluster_new(options);
    rig->world = rig->cluster->world;
    rig_settle(rig);
    pick_keys(rig);
    rig->leader = cluster_leader(rig->cluster);
    rig->second = (rig->leader + 1) % options->node_count;
    rig->third = (rig->leader + 2) % options->node_count;
    return rig;
}

struct rig *rig_new(size_t node_count, uint64_t seed) {
    struct cluster_options options = cluster_small_options(seed, node_count);
    options.segment_count = (uint32_t)node_count * RIG_KEYS;
    return rig_with(&options);
}

static void close_clients(struct rig *rig) {
    for (size_t i = 0; i < CLUSTER_NODES; i++) {
        client_free(rig->clients[i]);
        rig->clients[i] = NULL;
    }
}

void rig_free(struct rig *rig) {
    assert_sound(rig);
    close_clients(rig);
    cluster_free(rig->cluster);
    free(rig);
}

void rig_settle(struct rig *rig) {
    close_clients(rig);
    network_heal(rig->world);
    for (size_t i = 0; i < rig->cluster->options.node_count; i++) {
        struct machine *machine = rig_machine(rig, i);
        machine_pause(machine, false);
        machine_crash_at(machine, 0, CRASH_KILL);
        disk_hang(machine, false);
        disk_set_free(machine, DISK_UNLIMITED);
    }
    cluster_settle(rig->cluster);
    assert_sound(rig);
}

void rig_finish(struct rig *rig) {
    rig_settle(rig);
    audit_ledgers(rig->cluster);
    rig_free(rig);
}

void rig_black_out(struct rig *rig) {
    for (size_t i = 0; i < rig->cluster->options.node_count; i++) {
        machine_crash(rig_machine(rig, i), CRASH_POWER_CLEAN);
    }
    rig_settle(rig);
}

struct machine *rig_machine(const struct rig *rig, size_t node) {
    return rig->cluster->nodes[node].machine;
}

struct client *rig_client(struct rig *rig, size_t node) {
    if (rig->clients[node] == NULL || client_closed(rig->clients[node])) {
        client_free(rig->clients[node]);
        rig->clients[node] = client_new(rig->cluster, node);
    }
    return rig->clients[node];
}

struct ledger_segment rig_segment(const struct rig *rig, const char *key) {
    size_t leader = cluster_leader(rig->cluster);
    cr_assert_neq(leader, NO_NODE);
    const struct ledger *ledger = node_probe(rig->cluster->nodes[leader].node).ledger;
    return ledger->segments[key_segment(slice_of(key), ledger->segment_count)];
}

struct alarm {
    const struct world *world;
    uint64_t at_us;
};

static bool has_rung(void *ctx) {
    const struct alarm *alarm = ctx;
    return world_now_us(alarm->world) >= alarm->at_us;
}

void rig_run_us(struct rig *rig, uint64_t us) {
    struct alarm alarm = {rig->world, world_now_us(rig->world) + us};
    cluster_run_until(rig->cluster, has_rung, &alarm, us / 1000 + 1);
}

uint64_t rig_now_ms(const struct rig *rig) {
    return world_now_us(rig->world) / 1000;
}

size_t rig_damage(struct rig *rig, size_t node, const char *part) {
    struct machine *machine = rig_machine(rig, node);
    size_t count = 0;
    rig->cluster->nodes[node].may_fail = rig->cluster->nodes[node].may_lack_data = true;
    for (size_t i = 0; i < disk_file_count(machine); i++) {
        const char *name = disk_file_name(machine, i);
        if (strstr(name, part) == NULL || disk_file(machine, name).len == 0) continue;
        disk_flip_bit(machine, name, disk_file(machine, name).len / 2);
        count++;
    }
    return count;
}

bool starts_with(const char *text, const char *start) {
    return strncmp(text, start, strlen(start)) == 0;
}

const char *rig_insist(struct rig *rig, size_t node, const char *format, ...) {
    char lines[1024];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(lines, sizeof lines, format, arguments);
    va_end(arguments);
    for (uint64_t until_ms = rig_now_ms(rig) + INSIST_MS;; cluster_run(rig->cluster, 20)) {
        const char *reply = ASK(rig, node, "%s", lines);
        if (!starts_with(reply, "-ERR unavailable") || rig_now_ms(rig) > until_ms) return reply;
    }
}

void rig_expect(struct rig *rig, const char *reply, const char *wanted, bool whole, int line) {
    assert_sound(rig);
    if (whole ? strcmp(reply, wanted) == 0 : starts_with(reply, wanted)) return;
    show_trace(rig);
    cr_assert_fail("line %d, seed %llu: the reply is \"%.300s\", and not \"%s%s\"", line,
                   (unsigned long long)rig->cluster->options.seed, reply, wanted, whole ? "" : "...");
}

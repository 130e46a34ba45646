#include "tests/sim/scenario.h"

#include "tests/sim/audit.h"
#include "tests/sim/ballast.h"
#include "tests/sim/client.h"

#define SERVICE_RETURNS_MS 15000

static struct tuning draw_tuning(struct dice *dice) {
    struct tuning tuning = tuning_default();
    tuning.storage.journal_file_bytes = dice_scale(dice, 8, 512) * KIB;
    tuning.storage.low_space_bytes = 4 * tuning.storage.journal_file_bytes + 64 * KIB;
    tuning.storage.seal_after_ms = dice_scale(dice, 10, 200);
    tuning.storage.scrub_bytes_per_second = dice_scale(dice, 16, 2048) * (uint32_t)KIB;
    tuning.snapshot_entries = dice_scale(dice, 8, 1024);
    tuning.idle_transaction_ms = dice_scale(dice, 20, 3000);
    tuning.return_after_ms = dice_scale(dice, 100, 1500);
    tuning.checkpoint_floor_bytes = dice_scale(dice, 256, 32 * 1024);
    tuning.log_budget_bytes = tuning.checkpoint_floor_bytes * dice_scale(dice, 1, 32);
    tuning.piece_bytes = dice_scale(dice, 128, 16 * 1024);
    tuning.backlog_bytes = tuning.piece_bytes * dice_scale(dice, 2, 256);
    if (dice_one_in(dice, 2)) {
        tuning.lease_ms = dice_between(dice, 250, 500);
        tuning.election_ms = dice_between(dice, 200, 400);
    }
    if (!dice_one_in(dice, 3)) tuning.replace_after_ms = dice_scale(dice, 100, 3000);
    tuning.move_bytes_per_second = dice_scale(dice, 64, 4096) * KIB;
    return tuning;
}

/* Mostly less than the data. The slack keeps the clients from being refused for it. */
static void draw_memory_limit(struct tuning *tuning, uint64_t seed) {
    struct dice dice = {seed};
    dice_next(&dice);
    if (!dice_one_in(&dice, 3)) return;
    tuning->memory_limit_bytes = dice_scale(&dice, 256, 32 * 1024);
    tuning->memory_slack_bytes = 64 * MIB;
}

static void draw_hardware(struct world_options *options, struct dice *dice) {
    options->network_us = dice_scale(dice, 50, 3000);
    options->disk_us = dice_scale(dice, 10, 500);
    options->flush_us = dice_scale(dice, 100, 8000);
    options->socket_bytes = dice_scale(dice, 8, 512) * KIB;
    options->split_one_in = dice_scale(dice, 3, 100);
    options->outlier_factor = dice_between(dice, 5, 40);
}

static void note_setting(const struct cluster *cluster) {
    const struct tuning *tuning = &cluster->options.tuning;
    const struct world_options *hardware = world_options(cluster->world);
    world_note(cluster->world, "%zu nodes, %u segments; lease %u ms, election %u ms, return after %u ms",
               cluster->options.node_count, cluster->options.segment_count, tuning->lease_ms,
               tuning->election_ms, tuning->return_after_ms);
    world_note(
        cluster->world,
        "bytes: journal %zu, low space %zu, checkpoint floor %zu, piece %zu, backlog %zu; a snapshot every "
        "%u entries",
        tuning->storage.journal_file_bytes, tuning->storage.low_space_bytes, tuning->checkpoint_floor_bytes,
        tuning->piece_bytes, tuning->backlog_bytes, tuning->snapshot_entries);
    if (tuning->memory_limit_bytes != 0)
        world_note(cluster->world, "memory is limited to %zu bytes", tuning->memory_limit_bytes);
    world_note(cluster->world, "delays: network %u us, disk %u us, flush %u us", hardware->network_us,
               hardware->disk_us, hardware->flush_us);
}

struct scenario *scenario_new(uint64_t seed) {
    static const size_t node_counts[] = {1, 3, 3, 3, 3, 5, 5};
    struct scenario *scenario = NEW(struct scenario);
    struct dice *dice = &scenario->dice;
    dice->state = dice_next(&(struct dice){~seed});
    struct cluster_options options = {.seed = seed};
    options.node_count = node_counts[dice_below(dice, sizeof node_counts / sizeof *node_counts)];
    options.segment_count = dice_scale(dice, 1, 16);
    options.tuning = draw_tuning(dice);
    draw_memory_limit(&options.tuning, seed);
    scenario->cluster = cluster_new(&options);
    draw_hardware(world_options(scenario->cluster->world), dice);
    note_setting(scenario->cluster);
    scenario->ballast_keys = dice_one_in(dice, 3) ? 0 : dice_scale(dice, 10, 300);
    scenario->workload = workload_new(scenario->cluster, dice, scenario->ballast_keys == 0);
    nemesis_init(&scenario->nemesis, scenario->cluster, scenario->workload, dice);
    return scenario;
}

void scenario_free(struct scenario *scenario) {
    nemesis_free(&scenario->nemesis);
    workload_free(scenario->workload);
    cluster_free(scenario->cluster);
    free(scenario);
}

/* P5: with the victim's faults still in force, any other node comes to serve a write to many segments. */
static void check_service_without(struct cluster *cluster, size_t victim) {
    size_t count = cluster->options.node_count;
    size_t front = (victim + 1 + world_random(cluster->world, count - 1)) % count;
    uint64_t until_us = world_now_us(cluster->world) + UINT64_C(1000) * SERVICE_RETURNS_MS;
    struct client *client = client_new(cluster, front);
    world_note(cluster->world, "CHECK that n%zu serves, whatever ails n%zu", front + 1, victim + 1);
    const char *reply;
    do {
        cluster_run(cluster, 100);
        reply = client_ask(client, "SELECT 3\nMSET a 1 b 1 c 1 d 1 e 1 f 1 g 1 h 1 i 1 j 1 k 1 l 1 m 1 n 1");
    } while (strcmp(reply, "OK") != 0 && world_now_us(cluster->world) < until_us && !cluster_failed(cluster));
    if (strcmp(reply, "OK") != 0) {
        cluster_fail(cluster, "only n%zu has faults, yet after %d s n%zu still answers: %s", victim + 1,
                     SERVICE_RETURNS_MS / 1000, front + 1, reply);
    }
    client_free(client);
}

static uint64_t data_bytes(const struct scenario *scenario) {
    return ballast_bytes(scenario->ballast_keys) + workload_most_bytes(scenario->workload) + KIB;
}

static bool settle_and_check(struct scenario *scenario) {
    struct cluster *cluster = scenario->cluster;
    if (!cluster_settle(cluster)) return false;
    world_note(cluster->world, "SETTLED");
    for (size_t i = 0; i < cluster->options.node_count; i++) {
        bool flawed = scenario->nemesis.victim_has_flaws && i == scenario->nemesis.victim;
        cluster->nodes[i].may_fail = cluster->nodes[i].may_lack_data = flawed;
    }
    return workload_check(scenario->workload) && audit_ledgers(cluster);
}

static void rage(struct scenario *scenario, enum storm storm, uint64_t ms) {
    struct cluster *cluster = scenario->cluster;
    struct world_options *hardware = world_options(cluster->world);
    bool outliers = storm != STORM_ONE_NODE && dice_one_in(&scenario->dice, 2);
    hardware->outlier_one_in = outliers ? dice_scale(&scenario->dice, 20, 1000) : 0;
    workload_resume(scenario->workload, true);
    nemesis_rage(&scenario->nemesis, storm, ms);
    if (storm == STORM_ONE_NODE) check_service_without(cluster, scenario->nemesis.victim);
    hardware->outlier_one_in = 0;
    nemesis_calm(&scenario->nemesis);
    cluster_start_all(cluster);
    change_finish(&scenario->change, cluster);
    cluster_run(cluster, dice_below(&scenario->dice, 1500));
    workload_rest(scenario->workload);
}

static enum storm draw_storm(struct scenario *scenario) {
    static const enum storm storms[] = {STORM_ANY_NODE, STORM_ANY_NODE, STORM_ONE_NODE, STORM_DAMAGE};
    if (scenario->cluster->options.node_count < LIMIT_REPLICAS) return STORM_ANY_NODE;
    return storms[dice_below(&scenario->dice, sizeof storms / sizeof *storms)];
}

static bool found_store(struct scenario *scenario) {
    struct cluster *cluster = scenario->cluster;
    if (dice_one_in(&scenario->dice, 4)) rage(scenario, STORM_ANY_NODE, 1500);
    if (!settle_and_check(scenario) || !ballast_load(cluster, scenario->ballast_keys)) return false;
    workload_resume(scenario->workload, false);
    cluster_run(cluster, dice_scale(&scenario->dice, 50, 600));
    return !cluster_failed(cluster);
}

bool scenario_run(struct scenario *scenario) {
    struct cluster *cluster = scenario->cluster;
    if (!found_store(scenario)) return false;
    for (uint32_t rounds = dice_between(&scenario->dice, 1, 3); rounds > 0; rounds--) {
        bool changes = !scenario->nemesis.victim_has_flaws && dice_one_in(&scenario->dice, 4);
        enum storm storm = changes ? STORM_ANY_NODE : draw_storm(scenario);
        if (changes) change_begin(&scenario->change, cluster, &scenario->dice);
        rage(scenario, storm, dice_between(&scenario->dice, 1500, 6000));
        if (!settle_and_check(scenario)) return false;
    }
    size_t flawed = scenario->nemesis.victim_has_flaws ? scenario->nemesis.victim : NO_NODE;
    if (!audit_disk_use(cluster, data_bytes(scenario)) ||
        !audit_stopped(cluster, flawed, data_bytes(scenario)))
        return false;
    /* What was in memory has been checked; this checks what the disks give back. */
    for (size_t i = 0; i < cluster->options.node_count; i++)
        machine_crash(cluster->nodes[i].machine, CRASH_POWER);
    return settle_and_check(scenario) && ballast_check(cluster, scenario->ballast_keys);
}

#include "tests/sim/faults.h"

#define STEP_MS 7
#define BURST_GAP_STEPS 6

void nemesis_init(struct nemesis *nemesis, struct cluster *cluster, struct workload *workload,
                  struct dice *dice) {
    *nemesis = (struct nemesis){.cluster = cluster,
                                .workload = workload,
                                .dice = {dice_next(dice)},
                                .gap_ms = dice_scale(dice, 120, 1200)};
    uint32_t kept_in_ten = dice_between(dice, 2, 9);
    for (enum fault_kind kind = 0; kind < FAULT_KIND_COUNT; kind++) {
        bool kept = dice_below(dice, 10) < kept_in_ten;
        nemesis->weights[kind] = kept ? fault_row(kind)->usual_weight * dice_between(dice, 1, 4) : 0;
    }
}

void nemesis_free(struct nemesis *nemesis) {
    VEC_FREE(&nemesis->lasting);
}

static bool allowed(const struct nemesis *nemesis, unsigned traits) {
    if (nemesis->cluster->options.node_count == 1 && (traits & TRAIT_PEERS) != 0) return false;
    if (nemesis->storm == STORM_ANY_NODE) return (traits & TRAIT_DESTROYS) == 0;
    return nemesis->storm == STORM_DAMAGE || (traits & TRAIT_MANY) == 0;
}

static enum fault_kind draw_kind(struct nemesis *nemesis) {
    enum fault_kind chosen = FAULT_KILL;
    uint32_t total = 0;
    for (enum fault_kind kind = 0; kind < FAULT_KIND_COUNT; kind++) {
        if (!allowed(nemesis, fault_row(kind)->traits)) continue;
        total += nemesis->weights[kind];
        if (dice_below(&nemesis->dice, total) < nemesis->weights[kind]) chosen = kind;
    }
    return chosen;
}

/* The leader gets more than its share. */
static size_t draw_node(struct nemesis *nemesis) {
    size_t leader = cluster_leader(nemesis->cluster);
    if (leader != NO_NODE && dice_one_in(&nemesis->dice, 4)) return leader;
    return dice_below(&nemesis->dice, nemesis->cluster->options.node_count);
}

static size_t draw_target(struct nemesis *nemesis, unsigned traits) {
    size_t node = draw_node(nemesis);
    bool spared = nemesis->storm == STORM_ONE_NODE || (traits & TRAIT_DESTROYS) != 0 ||
                  ((traits & TRAIT_TEARS) != 0 && !may_tear(nemesis, node));
    return spared ? nemesis->victim : node;
}

static void strike(struct nemesis *nemesis) {
    struct dice *dice = &nemesis->dice;
    struct world *world = nemesis->cluster->world;
    size_t count = nemesis->cluster->options.node_count;
    struct lasting_fault fault = {.kind = draw_kind(nemesis), .side = (uint32_t)dice_below(dice, 32)};
    const struct fault_row *row = fault_row(fault.kind);
    fault.node = draw_target(nemesis, row->traits);
    fault.other = (fault.node + 1 + dice_below(dice, count - 1)) % count;
    fault.ends_us = world_now_us(world) + dice_scale(dice, 40000, 5000000);
    world_note(world, "FAULT %s: n%zu (and n%zu, if it takes two)", row->name, fault.node + 1,
               fault.other + 1);
    row->set(nemesis, &fault, true);
    if ((row->traits & TRAIT_LASTS) != 0) *VEC_PUSH(&nemesis->lasting) = fault;
    nemesis->fault_count++;
}

static void tend_lasting(struct nemesis *nemesis, uint64_t now_us) {
    for (size_t i = nemesis->lasting.count; i-- > 0;) {
        struct lasting_fault *fault = &nemesis->lasting.items[i];
        const struct fault_row *row = fault_row(fault->kind);
        if (fault->ends_us <= now_us) {
            world_note(nemesis->cluster->world, "END of %s: n%zu", row->name, fault->node + 1);
            row->set(nemesis, fault, false);
            *fault = nemesis->lasting.items[--nemesis->lasting.count];
        } else if (fault->flaps_us != 0 && fault->flaps_us <= now_us) {
            row->set(nemesis, fault, !fault->flapped);
        }
    }
}

static void tend_node(struct nemesis *nemesis, size_t index, uint64_t now_us) {
    struct machine *machine = nemesis->cluster->nodes[index].machine;
    uint64_t *restart_us = &nemesis->restarts_us[index];
    if (machine_running(machine)) return;
    uint32_t longest_us = nemesis->cluster->options.node_count == 1 ? 200000 : 2500000;
    if (*restart_us == 0) *restart_us = now_us + dice_scale(&nemesis->dice, 5000, longest_us);
    if (*restart_us > now_us) return;
    *restart_us = 0;
    if (nemesis->weights[FAULT_CRASH_AT_IO] > 0 && may_tear(nemesis, index) &&
        dice_one_in(&nemesis->dice, 4)) {
        machine_crash_at(machine, dice_scale(&nemesis->dice, 1, 40), CRASH_POWER);
    }
    cluster_start(nemesis->cluster, index);
}

void nemesis_rage(struct nemesis *nemesis, enum storm storm, uint64_t ms) {
    static const char *const names[] = {
        [STORM_ANY_NODE] = "any node", [STORM_ONE_NODE] = "one node", [STORM_DAMAGE] = "damage"};
    struct cluster *cluster = nemesis->cluster;
    /* A flaw that is found later turns any storm into one with damage. */
    if (storm == STORM_ANY_NODE && nemesis->victim_has_flaws) storm = STORM_DAMAGE;
    nemesis->storm = storm;
    if (!nemesis->victim_has_flaws) nemesis->victim = draw_node(nemesis);
    world_note(cluster->world, "STORM: %s; the victim is n%zu", names[storm], nemesis->victim + 1);
    bool bursting = false; /* The next fault then finds the cluster still dealing with the last. */
    for (uint64_t passed_ms = 0; passed_ms < ms && !cluster_failed(cluster); passed_ms += STEP_MS) {
        uint64_t now_us = world_now_us(cluster->world);
        tend_lasting(nemesis, now_us);
        for (size_t i = 0; i < cluster->options.node_count; i++) tend_node(nemesis, i, now_us);
        cluster_run(cluster, STEP_MS);
        if (!dice_one_in(&nemesis->dice, bursting ? BURST_GAP_STEPS : nemesis->gap_ms / STEP_MS)) continue;
        bursting = dice_one_in(&nemesis->dice, 3);
        do {
            strike(nemesis);
        } while (dice_one_in(&nemesis->dice, 5));
    }
}

void nemesis_calm(struct nemesis *nemesis) {
    struct cluster *cluster = nemesis->cluster;
    tend_lasting(nemesis, UINT64_MAX);
    for (size_t i = 0; i < cluster->options.node_count; i++) {
        machine_crash_at(cluster->nodes[i].machine, 0, CRASH_KILL);
        disk_fail_flush(cluster->nodes[i].machine, 0);
        nemesis->restarts_us[i] = 0;
    }
    world_note(cluster->world, "CALM");
}

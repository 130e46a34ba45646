#include "tests/sim/faults.h"

#include <inttypes.h>

#define MOST_DRIFT_PPM 10000

static struct machine *machine_of(const struct nemesis *nemesis, size_t node) {
    return nemesis->cluster->nodes[node].machine;
}

static size_t node_count(const struct nemesis *nemesis) {
    return nemesis->cluster->options.node_count;
}

static void kill_node(struct nemesis *nemesis, struct lasting_fault *fault, bool on) {
    (void)on;
    machine_crash(machine_of(nemesis, fault->node), CRASH_KILL);
}

static void cut_power_of(struct nemesis *nemesis, size_t node) {
    bool clean = !may_tear(nemesis, node) || dice_one_in(&nemesis->dice, 3);
    machine_crash(machine_of(nemesis, node), clean ? CRASH_POWER_CLEAN : CRASH_POWER);
}

static void cut_power(struct nemesis *nemesis, struct lasting_fault *fault, bool on) {
    (void)on;
    cut_power_of(nemesis, fault->node);
}

static void crash_at_io(struct nemesis *nemesis, struct lasting_fault *fault, bool on) {
    (void)on;
    machine_crash_at(machine_of(nemesis, fault->node), dice_scale(&nemesis->dice, 1, 100),
                     dice_one_in(&nemesis->dice, 3) ? CRASH_KILL : CRASH_POWER);
}

static void black_out(struct nemesis *nemesis, struct lasting_fault *fault, bool on) {
    (void)fault;
    (void)on;
    for (size_t i = 0; i < node_count(nemesis); i++) cut_power_of(nemesis, i);
}

static void stop_node(struct nemesis *nemesis, struct lasting_fault *fault, bool on) {
    (void)on;
    cluster_request_stop(nemesis->cluster, fault->node);
}

static void pause_node(struct nemesis *nemesis, struct lasting_fault *fault, bool on) {
    machine_pause(machine_of(nemesis, fault->node), on);
}

static void isolate(struct nemesis *nemesis, struct lasting_fault *fault, bool on) {
    cluster_isolate(nemesis->cluster, fault->node, on);
}

static void split(struct nemesis *nemesis, struct lasting_fault *fault, bool on) {
    if (on) world_note(nemesis->cluster->world, "  the nodes on one side, as bits: %#x", fault->side);
    for (size_t a = 0; a < node_count(nemesis); a++) {
        for (size_t b = 0; b < a; b++) {
            if ((fault->side >> a & 1) == (fault->side >> b & 1)) continue;
            network_partition(machine_of(nemesis, a), machine_of(nemesis, b), on);
        }
    }
}

static void cut_link(struct nemesis *nemesis, struct lasting_fault *fault, bool on) {
    network_partition(machine_of(nemesis, fault->node), machine_of(nemesis, fault->other), on);
}

/* Makes the node deaf or mute, to one other node or to all. */
static void cut_one_way(struct nemesis *nemesis, struct lasting_fault *fault, bool on) {
    bool deaf = (fault->side & 1) != 0;
    bool to_all = (fault->side & 2) != 0;
    for (size_t i = 0; i < node_count(nemesis); i++) {
        if (i == fault->node || (i != fault->other && !to_all)) continue;
        struct machine *from = machine_of(nemesis, deaf ? i : fault->node);
        struct machine *to = machine_of(nemesis, deaf ? fault->node : i);
        if (on) world_note(nemesis->cluster->world, "  from %s to %s", machine_host(from), machine_host(to));
        network_cut(from, to, on);
    }
}

/* One other node misses the node's last words, while the rest hear them and act on them. */
static void fade(struct nemesis *nemesis, struct lasting_fault *fault, bool on) {
    struct machine *from = machine_of(nemesis, fault->node), *to = machine_of(nemesis, fault->other);
    if (on) {
        fault->ends_us = world_now_us(nemesis->cluster->world) + dice_scale(&nemesis->dice, 10000, 400000);
    } else {
        cut_power_of(nemesis, fault->node);
        network_reset(from, to);
    }
    network_cut(from, to, on);
}

static void flap(struct nemesis *nemesis, struct lasting_fault *fault, bool on) {
    fault->flapped = on;
    fault->flaps_us = world_now_us(nemesis->cluster->world) + dice_scale(&nemesis->dice, 20000, 700000);
    if ((fault->side & 1) != 0) {
        isolate(nemesis, fault, on);
    } else {
        cut_link(nemesis, fault, on);
    }
}

static void delay(struct nemesis *nemesis, struct lasting_fault *fault, bool on) {
    uint32_t extra_us = on ? dice_scale(&nemesis->dice, 2000, 600000) : 0;
    bool inward = (fault->side & 1) != 0;
    struct machine *from = machine_of(nemesis, inward ? fault->other : fault->node);
    struct machine *to = machine_of(nemesis, inward ? fault->node : fault->other);
    if (on) {
        world_note(nemesis->cluster->world, "  %u us from %s to %s", extra_us, machine_host(from),
                   machine_host(to));
    }
    network_delay(from, to, extra_us);
}

static void lag(struct nemesis *nemesis, struct lasting_fault *fault, bool on) {
    uint32_t extra_us = on ? dice_scale(&nemesis->dice, 100000, 2000000) : 0;
    bool inward = (fault->side & 1) != 0;
    if (on) world_note(nemesis->cluster->world, "  %u us, %s", extra_us, inward ? "inward" : "outward");
    for (size_t other = 0; other < node_count(nemesis); other++) {
        if (other == fault->node) continue;
        network_delay(machine_of(nemesis, inward ? other : fault->node),
                      machine_of(nemesis, inward ? fault->node : other), extra_us);
    }
}

static void reset(struct nemesis *nemesis, struct lasting_fault *fault, bool on) {
    (void)on;
    bool clients = fault->other == fault->node || dice_one_in(&nemesis->dice, 5);
    network_reset(machine_of(nemesis, fault->node),
                  clients ? nemesis->cluster->client_machine : machine_of(nemesis, fault->other));
}

static void drift(struct nemesis *nemesis, struct lasting_fault *fault, bool on) {
    (void)on;
    int32_t ppm = (int32_t)dice_between(&nemesis->dice, 0, 2 * MOST_DRIFT_PPM) - MOST_DRIFT_PPM;
    workload_note_clocks(nemesis->workload);
    machine_set_drift(machine_of(nemesis, fault->node), ppm);
}

static void jump_wall(struct nemesis *nemesis, struct lasting_fault *fault, bool on) {
    (void)on;
    int64_t by_ms = (int64_t)dice_scale(&nemesis->dice, 10, 100000) * ((fault->side & 1) != 0 ? 1 : -1);
    world_note(nemesis->cluster->world, "  by %" PRId64 " ms", by_ms);
    workload_note_clocks(nemesis->workload);
    machine_jump_wall(machine_of(nemesis, fault->node), by_ms);
    workload_note_clocks(nemesis->workload);
}

static void hang(struct nemesis *nemesis, struct lasting_fault *fault, bool on) {
    disk_hang(machine_of(nemesis, fault->node), on);
}

static void fail_flush(struct nemesis *nemesis, struct lasting_fault *fault, bool on) {
    (void)on;
    nemesis->cluster->nodes[fault->node].may_fail = true;
    disk_fail_flush(machine_of(nemesis, fault->node), dice_scale(&nemesis->dice, 1, 30));
}

static void fill_disk_of(struct nemesis *nemesis, size_t node, bool on) {
    uint64_t low_bytes = nemesis->cluster->options.tuning.storage.low_space_bytes;
    uint64_t free_bytes = dice_one_in(&nemesis->dice, 3) ? 0 : dice_below(&nemesis->dice, low_bytes * 9 / 8);
    if (on) world_note(nemesis->cluster->world, "  n%zu has %" PRIu64 " bytes free", node + 1, free_bytes);
    nemesis->cluster->nodes[node].may_fail = true;
    disk_set_free(machine_of(nemesis, node), on ? free_bytes : DISK_UNLIMITED);
}

static void fill_disk(struct nemesis *nemesis, struct lasting_fault *fault, bool on) {
    fill_disk_of(nemesis, fault->node, on);
}

static void fill_all_disks(struct nemesis *nemesis, struct lasting_fault *fault, bool on) {
    (void)fault;
    for (size_t i = 0; i < node_count(nemesis); i++) fill_disk_of(nemesis, i, on);
}

static void flip(struct nemesis *nemesis, struct lasting_fault *fault, bool on) {
    (void)on;
    struct machine *machine = machine_of(nemesis, fault->node);
    if (disk_file_count(machine) == 0) return;
    const char *name = disk_file_name(machine, dice_below(&nemesis->dice, disk_file_count(machine)));
    size_t bytes = disk_file(machine, name).len;
    if (bytes == 0) return;
    uint64_t offset = dice_below(&nemesis->dice, bytes);
    world_note(nemesis->cluster->world, "  in \"%s\" at byte %" PRIu64, name, offset);
    disk_flip_bit(machine, name, offset);
    nemesis->cluster->nodes[fault->node].may_fail = true;
    nemesis->cluster->nodes[fault->node].may_lack_data = true;
    nemesis->victim_has_flaws = true;
}

static void wipe(struct nemesis *nemesis, struct lasting_fault *fault, bool on) {
    (void)on;
    cluster_wipe(nemesis->cluster, fault->node);
    nemesis->victim_has_flaws = false;
}

const struct fault_row *fault_row(enum fault_kind kind) {
    static const struct fault_row rows[FAULT_KIND_COUNT] = {
        [FAULT_KILL] = {"kill", 10, 0, kill_node},
        [FAULT_POWER_CUT] = {"power cut", 10, 0, cut_power},
        [FAULT_CRASH_AT_IO] = {"crash at a later disk call", 15, TRAIT_TEARS, crash_at_io},
        [FAULT_BLACKOUT] = {"power cut everywhere", 4, TRAIT_MANY, black_out},
        [FAULT_STOP] = {"clean stop", 10, 0, stop_node},
        [FAULT_PAUSE] = {"pause", 10, TRAIT_LASTS, pause_node},
        [FAULT_ISOLATE] = {"isolation", 10, TRAIT_LASTS | TRAIT_PEERS, isolate},
        [FAULT_SPLIT] = {"split", 5, TRAIT_LASTS | TRAIT_PEERS | TRAIT_MANY, split},
        [FAULT_LINK] = {"broken link", 8, TRAIT_LASTS | TRAIT_PEERS, cut_link},
        [FAULT_ONE_WAY] = {"one-way cut", 8, TRAIT_LASTS | TRAIT_PEERS, cut_one_way},
        [FAULT_FADE] = {"one-way cut, then power cut", 10, TRAIT_LASTS | TRAIT_PEERS, fade},
        [FAULT_FLAP] = {"flapping", 5, TRAIT_LASTS | TRAIT_PEERS, flap},
        [FAULT_DELAY] = {"delay", 8, TRAIT_LASTS | TRAIT_PEERS, delay},
        [FAULT_LAG] = {"delay on every link", 5, TRAIT_LASTS | TRAIT_PEERS, lag},
        [FAULT_RESET] = {"reset", 15, 0, reset},
        [FAULT_DRIFT] = {"clock drift", 5, 0, drift},
        [FAULT_WALL_JUMP] = {"wall clock jump", 3, 0, jump_wall},
        [FAULT_HANG] = {"hanging flushes", 8, TRAIT_LASTS, hang},
        [FAULT_FAILED_FLUSH] = {"a later flush fails", 5, TRAIT_TEARS, fail_flush},
        [FAULT_FULL] = {"full disk", 5, TRAIT_LASTS, fill_disk},
        [FAULT_ALL_FULL] = {"full disks everywhere", 2, TRAIT_LASTS | TRAIT_MANY, fill_all_disks},
        [FAULT_FLIP] = {"flipped bit", 25, TRAIT_DESTROYS, flip},
        [FAULT_WIPE] = {"blank disk", 8, TRAIT_DESTROYS, wipe},
    };
    return &rows[kind];
}

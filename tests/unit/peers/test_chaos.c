#include "tests/unit/peers/rig.h"

TestSuite(chaos, .timeout = SUITE_TIMEOUT_SECONDS);

static struct node *any_node(struct rig *rig) {
    return &rig->nodes[world_random(rig->world, rig->count)];
}

static void resume_all(struct rig *rig) {
    for (size_t i = 0; i < rig->count; i++) machine_pause(rig->nodes[i].machine, false);
}

static void cause_fault(struct rig *rig) {
    struct node *a = any_node(rig);
    struct node *b = any_node(rig);
    if (a == b) return;
    switch (world_random(rig->world, 8)) {
    case 0:
        network_cut(a->machine, b->machine, true);
        break;
    case 1:
        network_partition(a->machine, b->machine, true);
        break;
    case 2:
        network_reset(a->machine, b->machine);
        break;
    case 3:
        network_delay(a->machine, b->machine, (uint32_t)world_random(rig->world, 400000));
        break;
    case 4:
        machine_pause(a->machine, true);
        break;
    case 5:
        machine_crash(a->machine, world_random(rig->world, 2) == 0 ? CRASH_KILL : CRASH_POWER);
        rig_start(a);
        break;
    case 6:
        resume_all(rig);
        break;
    default:
        network_heal(rig->world);
    }
}

static void chatter(struct rig *rig, uint64_t ms) {
    for (uint64_t passed_ms = 0; passed_ms < ms; passed_ms += 5) {
        struct node *from = any_node(rig);
        struct node *to = any_node(rig);
        size_t bytes = world_random(rig->world, world_random(rig->world, 100) == 0 ? 400 * KIB : 200);
        if (from != to) rig_send(from, to, (enum peer_lane)world_random(rig->world, LANE_COUNT), bytes);
        world_run(rig->world, 5);
    }
}

static void expect_last_era_complete(const struct node *from, const struct node *to, uint64_t seed) {
    const struct contact *sender = &from->with[to->index];
    bool complete = rig_reaches(from, to);
    for (size_t lane = 0; lane < LANE_COUNT; lane++) {
        struct stamp got = to->with[from->index].awaited[lane];
        complete &= sender->sent[lane] == 0 || (got.era == sender->era && got.place == sender->sent[lane]);
    }
    cr_assert(complete, "seed %zu, %s to %s:\n%s", seed, from->host, to->host, world_trace(to->rig->world));
}

/* One link may stay cut at the end. Returns the digest. */
static uint64_t run_seed(uint64_t seed) {
    struct rig *rig = rig_new(seed, 3 + seed % 3);
    struct world_options *options = world_options(rig->world);
    options->split_one_in = 3;
    options->socket_bytes = 4 * KIB << seed % 8;
    rig_start_all(rig);
    for (unsigned round = 0; round < 25; round++) {
        cause_fault(rig);
        chatter(rig, world_random(rig->world, 700));
    }
    resume_all(rig);
    network_heal(rig->world);
    network_cut(rig->nodes[0].machine, rig->nodes[1].machine, seed % 2 == 0);
    chatter(rig, 6000);
    uint64_t eras = rig->eras;
    world_run(rig->world, 2000);
    cr_assert_eq(rig->eras, eras, "seed %zu: the routes do not settle:\n%s", seed, world_trace(rig->world));
    for (size_t from = 0; from < rig->count; from++) {
        for (size_t to = 0; to < rig->count; to++) {
            if (from != to) expect_last_era_complete(&rig->nodes[from], &rig->nodes[to], seed);
        }
    }
    uint64_t digest = world_digest(rig->world);
    rig_free(rig);
    return digest;
}

Test(chaos, after_any_faults_routes_settle_and_no_loss_went_unannounced) {
    for (uint64_t seed = 0; seed < 12; seed++) run_seed(seed);
}

Test(chaos, a_seed_gives_the_same_run_every_time) {
    uint64_t digest = run_seed(99);
    cr_assert_eq(run_seed(99), digest);
}

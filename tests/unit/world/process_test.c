#include "tests/world/world.h"

#include <criterion/criterion.h>

TestSuite(process, .timeout = 120);

struct rig {
    struct world *world;
    struct machine *machine;
    struct io *io;
    size_t ticks, turns, halts;
};

struct flush {
    struct io_job job;
    struct io *io;
    bool began, returned, failed, done;
};

static void on_tick(void *ctx) {
    ((struct rig *)ctx)->ticks++;
}

static void on_turn(void *ctx) {
    ((struct rig *)ctx)->turns++;
}

static void on_halt(void *ctx) {
    ((struct rig *)ctx)->halts++;
}

static void rig_open(struct rig *rig, uint64_t seed) {
    *rig = (struct rig){.world = world_new(seed)};
    rig->machine = world_add_machine(rig->world, "a");
    rig->io = machine_boot(rig->machine, on_halt, rig);
    rig->io->watch_loop(rig->io, &(struct io_loop_events){on_tick, on_turn}, rig);
}

static void run_flush(struct io_job *job) {
    struct flush *flush = CONTAINER_OF(job, struct flush, job);
    struct err err;
    flush->began = true;
    flush->failed = flush->io->dir_sync(flush->io, &err) != 0;
    flush->returned = true;
}

static void end_flush(struct io_job *job) {
    CONTAINER_OF(job, struct flush, job)->done = true;
}

static void submit_flush(struct rig *rig, enum io_lane lane, struct flush *flush) {
    *flush = (struct flush){.job = {.run = run_flush, .done = end_flush}, .io = rig->io};
    rig->io->submit(rig->io, lane, &flush->job);
}

Test(process, the_loop_goes_on_while_a_flush_hangs) {
    struct rig rig;
    struct flush flush;
    rig_open(&rig, 1);
    disk_hang(rig.machine, true);
    submit_flush(&rig, IO_LANE_JOURNAL, &flush);
    world_run(rig.world, 1000);
    cr_assert(flush.began && !flush.returned);
    cr_assert(rig.ticks >= 90 && rig.ticks <= 100 && rig.turns >= rig.ticks - 1);
    disk_hang(rig.machine, false);
    world_run(rig.world, 10);
    cr_assert(flush.done && !flush.failed);
    world_free(rig.world);
}

Test(process, background_jobs_leave_a_worker_for_urgent_ones) {
    struct rig rig;
    struct flush background[8], urgent;
    rig_open(&rig, 1);
    disk_hang(rig.machine, true);
    for (size_t i = 0; i < 8; i++) submit_flush(&rig, IO_LANE_BACKGROUND, &background[i]);
    submit_flush(&rig, IO_LANE_URGENT, &urgent);
    world_run(rig.world, 10);
    cr_assert(urgent.began && !background[7].began);
    world_free(rig.world);
}

Test(process, a_crash_fails_the_job_under_way_and_calls_nothing_but_on_halt) {
    struct rig rig;
    struct flush first, second;
    rig_open(&rig, 1);
    machine_crash_at(rig.machine, 1, CRASH_POWER);
    submit_flush(&rig, IO_LANE_JOURNAL, &first);
    submit_flush(&rig, IO_LANE_JOURNAL, &second);
    world_run(rig.world, 100);
    cr_assert(first.returned && first.failed && !first.done && !second.began);
    cr_assert(rig.halts == 1 && rig.ticks == 0);
    cr_assert_eq(machine_exit_status(rig.machine), MACHINE_CRASHED);
    world_free(rig.world);
}

Test(process, a_stop_lets_the_job_under_way_finish) {
    struct rig rig;
    struct flush flush;
    rig_open(&rig, 1);
    disk_hang(rig.machine, true);
    submit_flush(&rig, IO_LANE_JOURNAL, &flush);
    world_run(rig.world, 5);
    rig.io->stop(rig.io, 3);
    cr_assert_eq(rig.halts, 0);
    world_run(rig.world, 5);
    cr_assert(flush.returned && !flush.failed && !flush.done && rig.halts == 1);
    cr_assert_eq(machine_exit_status(rig.machine), 3);
    world_free(rig.world);
}

Test(process, a_pause_stops_callbacks_and_jobs_but_not_the_clock) {
    struct rig rig;
    struct flush flush;
    rig_open(&rig, 1);
    uint64_t before_ms = rig.io->now_ms(rig.io);
    submit_flush(&rig, IO_LANE_URGENT, &flush);
    machine_pause(rig.machine, true);
    world_run(rig.world, 500);
    cr_assert(rig.ticks == 0 && rig.turns == 0 && !flush.began);
    cr_assert_eq(rig.io->now_ms(rig.io), before_ms + 500);
    machine_pause(rig.machine, false);
    world_run(rig.world, 5);
    cr_assert(rig.ticks == 1 && flush.done);
    world_free(rig.world);
}

Test(process, drift_moves_both_clocks_and_a_jump_only_the_wall_clock) {
    struct rig rig;
    rig_open(&rig, 1);
    uint64_t steady_ms = rig.io->now_ms(rig.io);
    int64_t wall_ms = rig.io->wall_ms(rig.io);
    machine_set_drift(rig.machine, -10000);
    machine_jump_wall(rig.machine, -5000);
    world_run(rig.world, 1000);
    cr_assert_eq(rig.io->now_ms(rig.io), steady_ms + 990);
    cr_assert_eq(rig.io->wall_ms(rig.io), wall_ms + 990 - 5000);
    world_free(rig.world);
}

Test(process, marks_are_counted_and_listed) {
    struct rig rig;
    rig_open(&rig, 1);
    for (int i = 0; i < 3; i++) REACHED(rig.io, "a test passes here");
    cr_assert_eq(world_reached(rig.world, "a test passes here"), 3);
    bool listed = false;
    for (size_t i = 0; i < world_mark_count(); i++)
        listed |= strcmp(world_mark(i), "a test passes here") == 0;
    cr_assert(listed);
    world_free(rig.world);
}

static uint64_t digest_of(uint64_t seed) {
    struct rig rig;
    struct flush flush;
    rig_open(&rig, seed);
    submit_flush(&rig, IO_LANE_JOURNAL, &flush);
    world_run(rig.world, 100);
    uint64_t digest = world_digest(rig.world);
    world_free(rig.world);
    return digest;
}

Test(process, the_digest_depends_on_the_seed_alone) {
    uint64_t first = digest_of(7);
    cr_assert_neq(digest_of(8), first);
    cr_assert_eq(digest_of(7), first);
}

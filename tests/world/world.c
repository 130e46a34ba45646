/* world.c: true time, and the loop that fires every timer. */
#include "tests/world/state.h"

struct world *world_new(uint64_t seed) {
    struct world *world = NEW(struct world);
    world->options = (struct world_options){
        .network_us = 300, .disk_us = 100, .flush_us = 2000, .socket_bytes = 256 * KIB, .split_one_in = 8};
    world->dice.state = dice_next(&(struct dice){seed});
    list_init(&world->connections);
    return world;
}

void world_free(struct world *world) {
    if (world == NULL) return;
    for (size_t i = 0; i < world->machine_count; i++) machine_crash(world->machines[i], CRASH_KILL);
    for (size_t i = 0; i < world->machine_count; i++) network_close_streams(&world->machines[i]->process);
    network_free(world);
    for (size_t i = 0; i < world->machine_count; i++) machine_free(world->machines[i]);
    free(world->timers.heap.items);
    free(world->marks.items);
    buf_free(&world->trace);
    free(world);
}

struct world_options *world_options(struct world *world) {
    return &world->options;
}

uint64_t world_now_us(const struct world *world) {
    return world->now_us;
}

uint64_t world_random(struct world *world, uint64_t bound) {
    return dice_below(&world->dice, bound);
}

void world_after(struct world *world, struct timer *timer, uint64_t delay_us) {
    timers_set(&world->timers, timer, world->now_us + delay_us);
}

uint64_t world_delay_us(struct world *world, uint32_t bound_us) {
    uint64_t delay_us = dice_between(&world->dice, bound_us / 4, bound_us);
    if (dice_one_in(&world->dice, world->options.outlier_one_in)) delay_us *= world->options.outlier_factor;
    return delay_us + 1;
}

static bool fire_next(struct world *world, uint64_t until_us) {
    struct timer *timer = timers_pop(&world->timers, until_us);
    if (timer == NULL) return false;
    world->now_us = timer->at_us;
    world->digest = dice_next(&(struct dice){world->digest ^ world->now_us});
    if (timer->process != NULL && timer->process->paused) {
        list_push(&timer->process->held, &timer->held);
    } else {
        timer->fire(timer);
    }
    return true;
}

bool world_run_until(struct world *world, bool (*done)(void *ctx), void *ctx, uint64_t limit_ms) {
    uint64_t until_us = world->now_us + limit_ms * 1000;
    do {
        if (done != NULL && done(ctx)) return true;
    } while (fire_next(world, until_us));
    world->now_us = until_us;
    return false;
}

void world_run(struct world *world, uint64_t ms) {
    world_run_until(world, NULL, NULL, ms);
}

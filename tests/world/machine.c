/* machine.c: a machine's clocks, and the life of its process from boot to halt. */
#include "tests/world/state.h"

#define WALL_START_MS INT64_C(1700000000000)
#define TURN_US 60 /* Events this close together share a turn. */

static uint64_t clock_us(const struct machine *machine) {
    int64_t passed_us = (int64_t)(machine->world->now_us - machine->clock_set_us);
    return machine->clock_us + (uint64_t)(passed_us + passed_us * machine->drift_ppm / 1000000);
}

void machine_set_drift(struct machine *machine, int32_t ppm) {
    machine->clock_us = clock_us(machine);
    machine->clock_set_us = machine->world->now_us;
    machine->drift_ppm = ppm;
}

void machine_jump_wall(struct machine *machine, int64_t by_ms) {
    machine->wall_offset_ms += by_ms;
}

int64_t machine_wall_ms(const struct machine *machine) {
    return machine->wall_offset_ms + (int64_t)(clock_us(machine) / 1000);
}

/* The steady clock starts anew with the machine, at a time that means nothing to any other. */
static void power_on(struct machine *machine) {
    int64_t wall_ms = machine_wall_ms(machine);
    machine->clock_us = 1000 * (uint64_t)dice_scale(&machine->world->dice, 1, 100000000);
    machine->clock_set_us = machine->world->now_us;
    machine->wall_offset_ms += wall_ms - machine_wall_ms(machine);
    machine->powered = true;
}

static uint64_t now_ms(struct io *io) {
    return clock_us(process_of(io)->machine) / 1000;
}

static uint64_t now_us(struct io *io) {
    return clock_us(process_of(io)->machine);
}

static struct io_usage no_usage(struct io *io) {
    (void)io;
    return (struct io_usage){0};
}

static int64_t wall_ms(struct io *io) {
    return machine_wall_ms(process_of(io)->machine);
}

static int64_t wall_us(struct io *io) {
    return wall_ms(io) * 1000 + (int64_t)(now_us(io) % 1000);
}

static void random_bytes(struct io *io, void *out, size_t bytes) {
    for (size_t done = 0; done < bytes; done += sizeof(uint64_t)) {
        uint64_t word = dice_next(&process_of(io)->world->dice);
        memcpy((char *)out + done, &word, min_u64(sizeof word, bytes - done));
    }
}

void process_wake(struct process *process) {
    if (process->state != PROCESS_RUNNING || timer_pending(&process->turn)) return;
    world_after(process->world, &process->turn, dice_between(&process->world->dice, 5, TURN_US));
}

static void wake(struct io *io) {
    process_wake(process_of(io));
}

static void schedule_tick(struct process *process) {
    world_after(process->world, &process->tick, IO_TICK_MS * 1000 + world_random(process->world, 1000));
}

static void on_tick(struct timer *timer) {
    struct process *process = timer->process;
    schedule_tick(process);
    process_wake(process);
    if (process->loop.on_tick != NULL) process->loop.on_tick(process->loop_ctx);
}

static void on_turn(struct timer *timer) {
    struct process *process = timer->process;
    if (process->loop.on_turn != NULL) process->loop.on_turn(process->loop_ctx);
}

static void watch_loop(struct io *io, const struct io_loop_events *events, void *ctx) {
    struct process *process = process_of(io);
    process->loop = *events;
    process->loop_ctx = ctx;
    if (process->state == PROCESS_RUNNING) schedule_tick(process);
    process_wake(process);
}

static void begin_ending(struct process *process, int status) {
    struct world *world = process->world;
    process->state = PROCESS_ENDING;
    process->exit_status = status;
    timers_cancel(&world->timers, &process->tick);
    timers_cancel(&world->timers, &process->turn);
    machine_pause(process->machine, false);
    world_after(world, &process->end, 0);
}

static void stop(struct io *io, int status) {
    struct process *process = process_of(io);
    if (process->state != PROCESS_RUNNING) return;
    world_note(process->world, "%s exits with status %d", process->machine->host, status);
    begin_ending(process, status);
}

static void halt(struct process *process) {
    if (process->state != PROCESS_ENDING) return;
    jobs_halt(process);
    timers_cancel(&process->world->timers, &process->end);
    network_disconnect(process, false);
    process->state = PROCESS_HALTED;
    if (process->on_halt != NULL) process->on_halt(process->halt_ctx);
}

static void on_end(struct timer *timer) {
    halt(CONTAINER_OF(timer, struct process, end));
}

void process_die(struct process *process, enum crash crash) {
    struct machine *machine = process->machine;
    if (process->state == PROCESS_RUNNING) {
        world_note(process->world, "%s %s", machine->host, crash == CRASH_KILL ? "is killed" : "loses power");
        begin_ending(process, MACHINE_CRASHED);
    }
    process->exit_status = MACHINE_CRASHED;
    machine->disk.changes_to_crash = 0;
    network_disconnect(process, crash != CRASH_KILL);
    if (crash == CRASH_KILL) return;
    volume_cut_power(&machine->disk.volume, crash == CRASH_POWER ? &process->world->dice : NULL);
    machine->powered = false;
}

void machine_crash(struct machine *machine, enum crash crash) {
    process_die(&machine->process, crash);
    halt(&machine->process);
}

void machine_stop(struct machine *machine, int status) {
    stop(&machine->process.io, status);
    halt(&machine->process);
}

void machine_pause(struct machine *machine, bool paused) {
    struct process *process = &machine->process;
    process->paused = paused && process->state == PROCESS_RUNNING;
    if (process->paused) return;
    /* In any order: a timeout may fire before the message that would have prevented it is read. */
    LIST_EACH(link, &process->held) {
        world_after(machine->world, CONTAINER_OF(link, struct timer, held),
                    world_random(machine->world, TURN_US));
    }
}

struct io *machine_boot(struct machine *machine, machine_halt_fn *on_halt, void *ctx) {
    struct process *process = &machine->process;
    ASSERT(process->state != PROCESS_RUNNING, "a machine runs one process at a time");
    halt(process);
    network_close_streams(process);
    disk_close_files(process);
    if (!machine->powered) power_on(machine);
    process->state = PROCESS_RUNNING;
    process->on_halt = on_halt;
    process->halt_ctx = ctx;
    process->loop = (struct io_loop_events){0};
    return &process->io;
}

static void process_init(struct process *process, struct machine *machine) {
    process->io = (struct io){.now_ms = now_ms,
                              .now_us = now_us,
                              .usage = no_usage,
                              .wall_ms = wall_ms,
                              .wall_us = wall_us,
                              .random = random_bytes,
                              .watch_loop = watch_loop,
                              .wake = wake,
                              .stop = stop};
    process->world = machine->world;
    process->machine = machine;
    timer_init(&process->tick, on_tick, process);
    timer_init(&process->turn, on_turn, process);
    timer_init(&process->end, on_end, NULL);
    list_init(&process->held);
    list_init(&process->streams);
    list_init(&process->files);
    jobs_attach(process);
    trace_attach(&process->io);
    disk_attach(&process->io);
    network_attach(&process->io);
}

struct machine *world_add_machine(struct world *world, const char *host) {
    ASSERT(world->machine_count < WORLD_MACHINES, "too many machines");
    struct machine *machine = NEW(struct machine);
    machine->world = world;
    machine->index = world->machine_count++;
    machine->host = mem_strdup(host);
    machine->wall_offset_ms = WALL_START_MS;
    machine->disk.capacity_bytes = DISK_UNLIMITED;
    process_init(&machine->process, machine);
    power_on(machine);
    world->machines[machine->index] = machine;
    return machine;
}

void machine_free(struct machine *machine) {
    disk_close_files(&machine->process);
    volume_clear(&machine->disk.volume);
    jobs_free(&machine->process);
    free(machine->process.listeners.items);
    free(machine->host);
    free(machine);
}

const char *machine_host(const struct machine *machine) {
    return machine->host;
}

bool machine_running(const struct machine *machine) {
    return machine->process.state == PROCESS_RUNNING;
}

int machine_exit_status(const struct machine *machine) {
    return machine->process.exit_status;
}

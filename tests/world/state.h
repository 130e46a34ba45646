/* state.h: what the parts of the world share. Tests include world.h instead. */
#pragma once

#include "base/check.h"
#include "tests/world/timers.h"
#include "tests/world/volume.h"
#include "tests/world/world.h"

#define WORLD_MACHINES 32
#define WORKER_COUNT 4 /* The first serves the journal lane; the last never takes a background job. */
#define LANE_KINDS (IO_LANE_BACKGROUND + 1)

struct worker {
    struct process *process;
    struct fiber *fiber;
    struct timer timer;
    struct io_job *job; /* NULL when idle. */
    bool started, finished;
};

struct listener {
    unsigned long port;
    io_accept_fn *on_accept;
    void *ctx;
};

enum process_state {
    PROCESS_HALTED,
    PROCESS_RUNNING,
    PROCESS_ENDING, /* It halts when the current callback has returned. */
};

struct process {
    struct io io;
    struct world *world;
    struct machine *machine;
    enum process_state state;
    int exit_status;
    machine_halt_fn *on_halt;
    void *halt_ctx;

    struct io_loop_events loop;
    void *loop_ctx;
    struct timer tick, turn, end;
    bool paused;
    struct list held;

    struct list waiting_jobs[LANE_KINDS];
    struct worker workers[WORKER_COUNT];
    VEC(struct listener) listeners;
    struct list streams, files;
};

struct disk {
    struct volume volume;
    uint64_t capacity_bytes;
    struct disk_counters counters;
    uint64_t changes_to_crash, flushes_to_failure;
    enum crash crash;
    bool hanging;
};

struct route {
    bool cut;
    uint32_t extra_us;
};

struct machine {
    struct world *world;
    size_t index;
    char *host;
    bool powered;
    /* The steady clock read `clock_us` at true time `clock_set_us`. */
    uint64_t clock_us, clock_set_us;
    int32_t drift_ppm;
    int64_t wall_offset_ms;
    uint32_t next_port;
    struct route routes[WORLD_MACHINES]; /* To each machine. */
    struct disk disk;
    struct process process;
};

struct mark_count {
    const char *text;
    uint64_t count;
};

struct world {
    struct world_options options;
    struct dice dice;
    uint64_t now_us, digest;
    struct timers timers;
    struct worker *running; /* The worker whose stack this is, if any. */
    size_t machine_count;
    struct machine *machines[WORLD_MACHINES];
    struct list connections;
    network_tap_fn *tap;
    void *tap_ctx;
    struct buf arriving; /* What on_data is shown. */
    struct buf trace;
    FILE *echo;
    VEC(struct mark_count) marks;
};

static inline struct process *process_of(struct io *io) {
    return CONTAINER_OF(io, struct process, io);
}

/* A crashed process has no effect on anything, though its code may still be on the stack. */
static inline bool process_crashed(const struct process *process) {
    return process->state != PROCESS_RUNNING && process->exit_status == MACHINE_CRASHED;
}

/* world.c */
void world_after(struct world *world, struct timer *timer, uint64_t delay_us);
uint64_t world_delay_us(struct world *world, uint32_t bound_us);

/* trace.c */
void trace_attach(struct io *io);
void trace_digest(struct world *world, struct slice bytes);

/* machine.c */
/* To be called with every callback into the process. */
void process_wake(struct process *process);
/* The crash itself, from anywhere. The halt follows. */
void process_die(struct process *process, enum crash crash);
void machine_free(struct machine *machine);

/* jobs.c */
void jobs_attach(struct process *process);
/* Runs the jobs that have begun to their end, and forgets the others. */
void jobs_halt(struct process *process);
void jobs_free(struct process *process);
/* In a job of a running process, lets the world go on for so long, and returns true. */
bool job_wait(struct process *process, uint64_t delay_us);

/* disk.c */
void disk_attach(struct io *io);
void disk_close_files(struct process *process);

/* network.c */
void network_attach(struct io *io);
/* The system closes the process's sockets; if `silently`, nobody hears of it. */
void network_disconnect(struct process *process, bool silently);
/* Frees the streams that the process never closed. */
void network_close_streams(struct process *process);
void network_free(struct world *world);

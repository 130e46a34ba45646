/* jobs.c: worker threads, as fibers that take turns with the loop. */
#include "base/fiber.h"
#include "tests/world/state.h"

#define HANDOVER_US 50

static void work(void *ctx) {
    struct worker *worker = ctx;
    for (;;) {
        worker->job->run(worker->job);
        worker->finished = true;
        fiber_yield(worker->fiber);
    }
}

static void advance(struct worker *worker) {
    struct world *world = worker->process->world;
    if (worker->fiber == NULL) worker->fiber = fiber_new(512 * KIB, work, worker);
    worker->started = true;
    world->running = worker;
    fiber_resume(worker->fiber);
    world->running = NULL;
}

static struct list *next_job(struct process *process, size_t worker) {
    if (worker == 0) return list_pop(&process->waiting_jobs[IO_LANE_JOURNAL]);
    struct list *urgent = list_pop(&process->waiting_jobs[IO_LANE_URGENT]);
    if (urgent != NULL || worker == WORKER_COUNT - 1) return urgent;
    return list_pop(&process->waiting_jobs[IO_LANE_BACKGROUND]);
}

static void assign_jobs(struct process *process) {
    for (size_t i = 0; i < WORKER_COUNT; i++) {
        struct worker *worker = &process->workers[i];
        struct list *link = worker->job == NULL ? next_job(process, i) : NULL;
        if (link == NULL) continue;
        worker->job = CONTAINER_OF(link, struct io_job, link);
        worker->started = worker->finished = false;
        world_after(process->world, &worker->timer, world_delay_us(process->world, HANDOVER_US));
    }
}

static void on_worker_timer(struct timer *timer) {
    struct worker *worker = CONTAINER_OF(timer, struct worker, timer);
    struct process *process = worker->process;
    if (process->state != PROCESS_RUNNING) return;
    if (!worker->finished) {
        advance(worker);
        if (worker->finished) world_after(process->world, timer, world_delay_us(process->world, HANDOVER_US));
        return;
    }
    struct io_job *job = worker->job;
    worker->job = NULL;
    assign_jobs(process);
    process_wake(process);
    job->done(job);
}

static void submit(struct io *io, enum io_lane lane, struct io_job *job) {
    struct process *process = process_of(io);
    ASSERT(process->world->running == NULL, "jobs are submitted on the loop");
    if (process->state != PROCESS_RUNNING) return;
    list_push(&process->waiting_jobs[lane], &job->link);
    assign_jobs(process);
}

bool job_wait(struct process *process, uint64_t delay_us) {
    struct worker *worker = process->world->running;
    if (worker == NULL || process->state != PROCESS_RUNNING) return false;
    world_after(process->world, &worker->timer, delay_us);
    fiber_yield(worker->fiber);
    return true;
}

void jobs_attach(struct process *process) {
    process->io.submit = submit;
    for (size_t lane = 0; lane < LANE_KINDS; lane++) list_init(&process->waiting_jobs[lane]);
    for (size_t i = 0; i < WORKER_COUNT; i++) {
        process->workers[i].process = process;
        timer_init(&process->workers[i].timer, on_worker_timer, process);
    }
}

void jobs_halt(struct process *process) {
    for (size_t lane = 0; lane < LANE_KINDS; lane++) list_init(&process->waiting_jobs[lane]);
    for (size_t i = 0; i < WORKER_COUNT; i++) {
        struct worker *worker = &process->workers[i];
        if (worker->job != NULL && worker->started && !worker->finished) advance(worker);
        timers_cancel(&process->world->timers, &worker->timer);
        worker->job = NULL;
    }
}

void jobs_free(struct process *process) {
    for (size_t i = 0; i < WORKER_COUNT; i++) fiber_free(process->workers[i].fiber);
}

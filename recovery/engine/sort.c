/* sort.c: see sort.h. */
#include "recovery/engine/sort.h"

#define TASKS_PER_JOB 128
/* From so many files on, one flush of them all costs less than a flush of each. */
#define FLUSH_TOGETHER_FROM 3

static struct sort_task plan_task(struct copy *copy, uint64_t *next_number) {
    uint64_t image = copy->summary.image.position;
    struct sort_task task = {.kept = copy_file_range(copy, image, UINT64_MAX),
                             .last = copy->summary.last.position,
                             .version = copy->version,
                             .file = copy_file_is_dead(copy) ? (struct log_file){0} : copy->file};
    bool has_waste = task.file.number != 0 && copy_file_has_waste(copy);
    task.frames = copy_freeze(copy);
    bool can_grow = task.file.number != 0 && task.file.end.position == task.kept.upto;
    if (has_waste || (task.frames.len > 0 && !can_grow)) task.new_number = (*next_number)++;
    task.sorted = task.frames.len == 0;
    return task;
}

void sort_plan(struct sort *sort, struct io *io, struct copy *copies, uint32_t segment_count,
               uint64_t *next_number) {
    *sort = (struct sort){.io = io, .count = segment_count};
    sort->tasks = mem_alloc(segment_count * sizeof *sort->tasks);
    for (uint32_t i = 0; i < segment_count; i++) {
        sort->tasks[i] = plan_task(&copies[i], next_number);
        sort->bytes += sort->tasks[i].frames.len;
    }
}

static bool has_work(const struct sort_task *task) {
    return !task->sorted || task->new_number != 0;
}

static int write_new_file(struct io *io, struct sort_task *task, struct log_range kept, bool flush,
                          struct fault *fault) {
    return log_file_write(io, kept, task->frames, task->last, task->new_number, &task->file, flush, fault);
}

static int run_task(struct io *io, struct sort_task *task, bool flush, struct fault *fault) {
    if (task->new_number != 0) {
        if (write_new_file(io, task, task->kept, flush, fault) == 0) return 0;
        if (fault->flush_failed) return -1;
        if (fault->why.code == ERR_CORRUPT) {
            task->damage = NEW(struct fault);
            *task->damage = *fault;
        }
    }
    if (task->frames.len == 0) return 0;
    if (task->file.number != 0 && task->file.end.position == task->kept.upto)
        return log_file_append(io, task->kept.segment, &task->file, task->frames, task->last, flush, fault);
    if (task->damage == NULL) return -1;
    REACHED(io, "a sort leaves damaged records behind");
    struct log_range nothing = task->kept;
    nothing.after = nothing.upto;
    return write_new_file(io, task, nothing, flush, fault);
}

static void run_tasks(struct io_job *job) {
    struct sort_worker *worker = CONTAINER_OF(job, struct sort_worker, job);
    struct io *io = worker->sort->io;
    bool new_names = false;
    bool together = worker->task_count >= FLUSH_TOGETHER_FROM && io->dir_can_sync_files(io);
    for (size_t i = worker->from; i < worker->to && !worker->fault.flush_failed; i++) {
        struct sort_task *task = &worker->sort->tasks[i];
        if (!has_work(task)) continue;
        struct fault fault = {0};
        task->sorted = run_task(io, task, !together, &fault) == 0;
        new_names |= task->new_number != 0 && task->file.number == task->new_number;
        if (!task->sorted) worker->fault = fault;
        worker->failed |= !task->sorted;
    }
    if (together && !worker->fault.flush_failed) {
        REACHED(io, "a sort flushes its files together");
        worker->failed |= files_flush_contents(io, &worker->fault) != 0;
    }
    if (new_names && !worker->fault.flush_failed && files_flush_names(io, &worker->fault) != 0)
        worker->failed = true;
}

static void on_tasks_done(struct io_job *job) {
    struct sort_worker *worker = CONTAINER_OF(job, struct sort_worker, job);
    if (fault_stops_node(worker->sort->io, &worker->fault)) return;
    if (worker->failed) worker->sort->trouble = fault_err(&worker->fault);
    worker->busy = false;
}

static void give_work(struct sort *sort, struct sort_worker *worker) {
    size_t from = sort->started;
    size_t taken = 0;
    while (sort->started < sort->count && taken < TASKS_PER_JOB)
        taken += has_work(&sort->tasks[sort->started++]);
    if (taken == 0) return;
    *worker = (struct sort_worker){.job = {.run = run_tasks, .done = on_tasks_done},
                                   .sort = sort,
                                   .busy = true,
                                   .from = from,
                                   .to = sort->started,
                                   .task_count = taken};
    /* Writes are held back if a sort takes long, so it must not queue behind background recoveries. */
    sort->io->submit(sort->io, IO_LANE_URGENT, &worker->job);
}

bool sort_advance(struct sort *sort) {
    bool ended = true;
    for (struct sort_worker *worker = sort->workers; worker < sort->workers + SORT_WORKERS; worker++) {
        if (!worker->busy) give_work(sort, worker);
        if (worker->busy) ended = false;
    }
    return ended;
}

void sort_free(struct sort *sort) {
    for (size_t i = 0; i < sort->count; i++) free(sort->tasks[i].damage);
    free(sort->tasks);
    *sort = (struct sort){0};
}

#include "tests/unit/base/script.h"
#include "tests/unit/base/suite.h"

#include <signal.h>
#include <stdatomic.h>
#include <unistd.h>

/* Each test has a process of its own. */
static struct io *io;
static atomic_bool gate_open;
static atomic_uint starts;

static void set_up(void) {
    io = script_begin();
}

static void tear_down(void) {
    gate_open = true;
    script_end();
}

TestSuite(real_loop, .init = set_up, .fini = tear_down, .timeout = SUITE_TIMEOUT_SECONDS);

struct task {
    struct io_job job;
    bool waits_at_gate;
    unsigned start;
    bool ran, done;
};

static struct task tasks[100];

static void run_task(struct io_job *job) {
    struct task *task = CONTAINER_OF(job, struct task, job);
    task->start = starts++;
    while (task->waits_at_gate && !gate_open) usleep(1000);
    task->ran = true;
}

static void finish_task(struct io_job *job) {
    CONTAINER_OF(job, struct task, job)->done = true;
}

static struct task *submit(size_t index, enum io_lane lane, bool waits_at_gate) {
    tasks[index] =
        (struct task){.job = {.run = run_task, .done = finish_task}, .waits_at_gate = waits_at_gate};
    io->submit(io, lane, &tasks[index].job);
    return &tasks[index];
}

Test(real_loop, journal_jobs_run_in_order) {
    for (size_t i = 0; i < COUNT_OF(tasks); i++) submit(i, IO_LANE_JOURNAL, false);
    SCRIPT_AWAIT(tasks[COUNT_OF(tasks) - 1].done);
    for (size_t i = 0; i < COUNT_OF(tasks); i++) cr_assert(tasks[i].done && tasks[i].start == i);
}

Test(real_loop, a_busy_pool_does_not_delay_the_journal) {
    for (size_t i = 1; i < COUNT_OF(tasks); i++) submit(i, IO_LANE_URGENT, true);
    struct task *flush = submit(0, IO_LANE_JOURNAL, false);
    SCRIPT_AWAIT(flush->done);
    cr_assert(flush->ran);
}

Test(real_loop, background_jobs_leave_room_for_an_urgent_one) {
    for (size_t i = 1; i < COUNT_OF(tasks); i++) submit(i, IO_LANE_BACKGROUND, true);
    script_ticks(5);
    struct task *urgent = submit(0, IO_LANE_URGENT, false);
    SCRIPT_AWAIT(urgent->done);
    gate_open = true;
    for (size_t i = 0; i < COUNT_OF(tasks); i++) SCRIPT_AWAIT(tasks[i].done);
    cr_assert_eq(starts, COUNT_OF(tasks));
}

Test(real_loop, halting_waits_for_a_running_job_but_does_not_report_it) {
    struct task *task = submit(0, IO_LANE_JOURNAL, true);
    SCRIPT_AWAIT(starts == 1);
    gate_open = true;
    script_end();
    cr_assert(task->ran && !task->done);
}

Test(real_loop, the_first_stop_gives_the_exit_status) {
    io->stop(io, 3);
    io->stop(io, 4);
    cr_assert_eq(script_end(), 3);
}

static void keep_signal(void *caught, int signal) {
    *(int *)caught = signal;
}

Test(real_loop, a_signal_arrives_on_the_loop) {
    int caught = 0;
    io_real_on_signal(io, SIGUSR1, keep_signal, &caught);
    cr_assert_eq(raise(SIGUSR1), 0);
    cr_assert_eq(caught, 0);
    SCRIPT_AWAIT(caught == SIGUSR1);
}

Test(real_loop, the_clock_advances_with_the_ticks) {
    uint64_t before_ms = io->now_ms(io);
    script_ticks(5);
    cr_assert_geq(io->now_ms(io), before_ms + IO_TICK_MS);
}

#include "tests/unit/base/script.h"

#include "tests/unit/base/suite.h"

#include <pthread.h>
#include <semaphore.h>

/* Each test has a process of its own. */
static struct {
    struct io *io;
    pthread_t loop;
    sem_t test_may_run, loop_may_run;
    unsigned ticks;
    int status;
} stage;

static void take(sem_t *permission) {
    while (sem_wait(permission) != 0) continue;
}

static void on_tick(void *ctx) {
    (void)ctx;
    stage.ticks++;
}

static void on_turn(void *ctx) {
    (void)ctx;
    sem_post(&stage.test_may_run);
    take(&stage.loop_may_run);
}

static void *run_loop(void *unused) {
    stage.status = io_real_run(stage.io);
    return unused;
}

struct io *script_begin(void) {
    struct err err;
    cr_assert_eq(io_real_open(&(struct io_real_options){0}, &stage.io, &err), 0, "%s", err.text);
    sem_init(&stage.test_may_run, 0, 0);
    sem_init(&stage.loop_may_run, 0, 0);
    stage.io->watch_loop(stage.io, &(struct io_loop_events){on_tick, on_turn}, NULL);
    cr_assert_eq(pthread_create(&stage.loop, NULL, run_loop, NULL), 0);
    take(&stage.test_may_run);
    return stage.io;
}

void script_yield(void) {
    sem_post(&stage.loop_may_run);
    take(&stage.test_may_run);
}

void script_ticks(unsigned count) {
    unsigned until = stage.ticks + count;
    SCRIPT_AWAIT(stage.ticks >= until);
}

int script_end(void) {
    if (stage.io == NULL) return stage.status;
    stage.io->stop(stage.io, 0);
    sem_post(&stage.loop_may_run);
    pthread_join(stage.loop, NULL);
    io_real_close(stage.io);
    stage.io = NULL;
    return stage.status;
}

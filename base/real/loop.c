/* loop.c: the real io's event loop, from opening to closing.
 *
 * One turn: poll the sockets, tick if it is time, deliver the mailbox, call on_turn. */
#include "base/check.h"
#include "base/log.h"
#include "base/real/disk.h"
#include "base/real/secure.h"
#include "base/real/system.h"

/* Even on one core: workers mostly wait for the disk. */
#define WORKERS_MIN 4

struct signal_watch {
    uv_signal_t handle;
    struct list link;
    io_signal_fn *on_signal;
    void *ctx;
};

static void on_tick(uv_timer_t *timer) {
    struct real *real = timer->loop->data;
    if (!real->stopped && real->events.on_tick != NULL) real->events.on_tick(real->ctx);
}

static void on_vigil(uv_idle_t *vigil) {
    uv_idle_stop(vigil);
}

static void on_turn(uv_prepare_t *turn) {
    struct real *real = turn->loop->data;
    tcp_turn(real);
    mailbox_deliver(&real->mailbox, &real->stopped);
    if (!real->stopped && real->events.on_turn != NULL) real->events.on_turn(real->ctx);
    if (real->turn_wanted || !mailbox_may_sleep(&real->mailbox)) uv_idle_start(&real->vigil, on_vigil);
    real->turn_wanted = false;
}

static void watch_loop(struct io *io, const struct io_loop_events *events, void *ctx) {
    real_of(io)->events = *events;
    real_of(io)->ctx = ctx;
}

static void wake(struct io *io) {
    real_of(io)->turn_wanted = true;
}

static void stop(struct io *io, int status) {
    struct real *real = real_of(io);
    if (real->stopped) return;
    real->stopped = true;
    real->status = status;
    uv_stop(&real->loop);
}

static void submit(struct io *io, enum io_lane lane, struct io_job *job) {
    struct real *real = real_of(io);
    struct pool *pool = lane == IO_LANE_JOURNAL ? &real->journal : &real->workers;
    struct err err;
    if (pool_submit(pool, job, lane != IO_LANE_BACKGROUND, &err) == 0) return;
    log_error(io, "%s. Raise the limit on processes (ulimit -u), and start again.", err.text);
    stop(io, EXIT_FAILURE);
}

static int open_loop(struct real *real, struct err *err) {
    int status = uv_loop_init(&real->loop);
    if (status == 0) {
        status = mailbox_init(&real->mailbox, &real->loop);
        if (status != 0) uv_loop_close(&real->loop);
    }
    if (status != 0) return err_set(err, ERR_IO, "cannot make an event loop: %s", uv_strerror(status));
    real->loop.data = real;
    uv_timer_init(&real->loop, &real->ticker);
    uv_prepare_init(&real->loop, &real->turn);
    uv_idle_init(&real->loop, &real->vigil);
    list_init(&real->signals);
    real->io.watch_loop = watch_loop;
    real->io.wake = wake;
    real->io.stop = stop;
    real->io.submit = submit;
    return 0;
}

int io_real_open(const struct io_real_options *options, struct io **io, struct err *err) {
    struct real *real = NEW(struct real);
    if (disk_open(real, options, err) != 0 || system_init(real, err) != 0 || open_loop(real, err) != 0) {
        disk_close(real);
        free(real);
        return -1;
    }
    size_t workers = min_u64(max_u64(uv_available_parallelism(), WORKERS_MIN), POOL_THREADS_MAX);
    pool_init(&real->journal, "journal", 1, &real->mailbox);
    pool_init(&real->workers, "worker", workers, &real->mailbox);
    streams_init(real);
    real->read_buffer = mem_alloc(REAL_READ_BYTES);
    *io = &real->io;
    return 0;
}

static void on_signal_caught(uv_signal_t *handle, int signal) {
    struct signal_watch *watch = CONTAINER_OF(handle, struct signal_watch, handle);
    struct real *real = handle->loop->data;
    if (!real->stopped) watch->on_signal(watch->ctx, signal);
}

void io_real_on_signal(struct io *io, int signal, io_signal_fn *on_signal, void *ctx) {
    struct real *real = real_of(io);
    struct signal_watch *watch = NEW(struct signal_watch);
    *watch = (struct signal_watch){.on_signal = on_signal, .ctx = ctx};
    list_push(&real->signals, &watch->link);
    uv_signal_init(&real->loop, &watch->handle);
    int status = uv_signal_start(&watch->handle, on_signal_caught, signal);
    ASSERT(status == 0, "the signal is one that can be caught");
}

int io_real_run(struct io *io) {
    struct real *real = real_of(io);
    uv_timer_start(&real->ticker, on_tick, IO_TICK_MS, IO_TICK_MS);
    uv_prepare_start(&real->turn, on_turn);
    if (!real->stopped) uv_run(&real->loop, UV_RUN_DEFAULT);
    io_real_halt(io);
    return real->status;
}

void io_real_halt(struct io *io) {
    struct real *real = real_of(io);
    real->stopped = true;
    streams_close_listeners(real);
    pool_stop(&real->workers);
    pool_stop(&real->journal);
    secure_halt(real->secure);
    mailbox_close(&real->mailbox);
}

static void close_handle(uv_handle_t *handle, void *unused) {
    (void)unused;
    if (!uv_is_closing(handle)) uv_close(handle, NULL);
}

void io_real_close(struct io *io) {
    struct real *real = real_of(io);
    io_real_halt(io);
    disk_close(real); /* Before the wait for a slow name lookup, which a restart is not to share. */
    streams_close_all(real);
    uv_walk(&real->loop, close_handle, NULL);
    while (uv_loop_close(&real->loop) == UV_EBUSY) uv_run(&real->loop, UV_RUN_DEFAULT);
    LIST_EACH(link, &real->signals) free(CONTAINER_OF(link, struct signal_watch, link));
    secure_free(real->secure);
    free(real->read_buffer);
    free(real);
}

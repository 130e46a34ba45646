/* pacer.c: the timetable, and an alarm finer than the loop's timers: a job that sleeps. */
#include "loadgen/pacer.h"

#include "loadgen/clock.h"

#include <sys/prctl.h>

#define ALARM_RANGE_NS (3 * NS_PER_MS * IO_TICK_MS)

static uint64_t next_due_ns(const struct pacer *pacer) {
    return pacer->start_ns + (uint64_t)((unsigned __int128)pacer->taken * NS_PER_SECOND / pacer->rate);
}

void pacer_start(struct pacer *pacer, uint32_t rate, uint64_t now_ns) {
    *pacer = (struct pacer){.start_ns = now_ns, .rate = rate};
}

uint64_t pacer_backlog(const struct pacer *pacer, uint64_t now_ns) {
    uint64_t due =
        1 + (uint64_t)((unsigned __int128)(now_ns - pacer->start_ns) * pacer->rate / NS_PER_SECOND);
    return due > pacer->taken ? due - pacer->taken : 0;
}

uint64_t pacer_take(struct pacer *pacer) {
    uint64_t due_ns = next_due_ns(pacer);
    pacer->taken++;
    return due_ns;
}

static void sleep_until_alarm(struct io_job *job) {
    uint64_t ns = CONTAINER_OF(job, struct pacer, alarm)->alarm_ns;
    struct timespec until = {(time_t)(ns / NS_PER_SECOND), (long)(ns % NS_PER_SECOND)};
    prctl(PR_SET_TIMERSLACK, 1UL); /* The default would add 50 microseconds to every latency. */
    clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &until, NULL);
}

static void on_alarm(struct io_job *job) {
    CONTAINER_OF(job, struct pacer, alarm)->alarm_ns = 0;
}

void pacer_set_alarm(struct pacer *pacer, struct io *io, uint64_t now_ns) {
    uint64_t due_ns = next_due_ns(pacer);
    if (pacer->alarm_ns != 0 || due_ns > now_ns + ALARM_RANGE_NS) return;
    pacer->alarm_ns = due_ns;
    pacer->alarm = (struct io_job){.run = sleep_until_alarm, .done = on_alarm};
    io->submit(io, IO_LANE_JOURNAL, &pacer->alarm);
}

/* pacer.h: the timetable of a fixed rate. Operation n is due n / rate seconds after the start, however late
 * those before it are, so a stall shows in the latency of everything that it held up. */
#pragma once

#include "base/io.h"

struct pacer {
    uint64_t start_ns, taken;
    uint32_t rate;
    struct io_job alarm;
    uint64_t alarm_ns; /* 0 unless the alarm is set. */
};

void pacer_start(struct pacer *pacer, uint32_t rate, uint64_t now_ns);
/* How many operations are due by then, and not yet taken. */
uint64_t pacer_backlog(const struct pacer *pacer, uint64_t now_ns);
/* Takes the next operation, and returns when it was due. */
uint64_t pacer_take(struct pacer *pacer);
/* Has the loop take a turn when the next operation is due, if a tick will not come first. */
void pacer_set_alarm(struct pacer *pacer, struct io *io, uint64_t now_ns);

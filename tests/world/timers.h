/* timers.h: the queue of future events, in order of time and then of setting. */
#pragma once

#include "base/list.h"
#include "base/mem.h"

struct process;

/* Embedded in whatever waits. */
struct timer {
    void (*fire)(struct timer *timer);
    struct process *process; /* Whose pause holds it back. May be NULL. */
    uint64_t at_us, order;
    size_t slot;      /* From 1 while in the queue, otherwise 0. */
    struct list held; /* In the process's list while it is held back. */
};

struct timers {
    VEC(struct timer *) heap;
    uint64_t next_order;
};

void timer_init(struct timer *timer, void (*fire)(struct timer *timer), struct process *process);
/* Whether it is queued or held back. */
bool timer_pending(const struct timer *timer);
/* Replaces any earlier time. */
void timers_set(struct timers *timers, struct timer *timer, uint64_t at_us);
void timers_cancel(struct timers *timers, struct timer *timer);
/* Takes out the first timer if it is due by `until_us`; otherwise NULL. */
struct timer *timers_pop(struct timers *timers, uint64_t until_us);

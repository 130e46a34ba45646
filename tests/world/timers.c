#include "tests/world/timers.h"

static bool earlier(const struct timer *a, const struct timer *b) {
    return a->at_us != b->at_us ? a->at_us < b->at_us : a->order < b->order;
}

static struct timer *at(const struct timers *timers, size_t slot) {
    return timers->heap.items[slot - 1];
}

static void place(struct timers *timers, struct timer *timer, size_t slot) {
    timers->heap.items[slot - 1] = timer;
    timer->slot = slot;
}

/* Puts `timer` where it belongs in the heap, starting from the vacant `slot`. */
static void settle(struct timers *timers, struct timer *timer, size_t slot) {
    for (; slot > 1 && earlier(timer, at(timers, slot / 2)); slot /= 2) {
        place(timers, at(timers, slot / 2), slot);
    }
    for (size_t child = slot * 2; child <= timers->heap.count; slot = child, child *= 2) {
        if (child < timers->heap.count && earlier(at(timers, child + 1), at(timers, child))) child++;
        if (!earlier(at(timers, child), timer)) break;
        place(timers, at(timers, child), slot);
    }
    place(timers, timer, slot);
}

void timer_init(struct timer *timer, void (*fire)(struct timer *timer), struct process *process) {
    *timer = (struct timer){.fire = fire, .process = process};
    list_init(&timer->held);
}

bool timer_pending(const struct timer *timer) {
    return timer->slot != 0 || !list_empty(&timer->held);
}

void timers_set(struct timers *timers, struct timer *timer, uint64_t at_us) {
    timers_cancel(timers, timer);
    timer->at_us = at_us;
    timer->order = timers->next_order++;
    *VEC_PUSH(&timers->heap) = timer;
    settle(timers, timer, timers->heap.count);
}

void timers_cancel(struct timers *timers, struct timer *timer) {
    list_remove(&timer->held);
    if (timer->slot == 0) return;
    struct timer *last = timers->heap.items[--timers->heap.count];
    if (last != timer) settle(timers, last, timer->slot);
    timer->slot = 0;
}

struct timer *timers_pop(struct timers *timers, uint64_t until_us) {
    if (timers->heap.count == 0 || at(timers, 1)->at_us > until_us) return NULL;
    struct timer *first = at(timers, 1);
    timers_cancel(timers, first);
    return first;
}

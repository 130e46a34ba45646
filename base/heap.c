#include "base/heap.h"

#include "base/mem.h"

#ifdef REDOUBT_JEMALLOC

#include <jemalloc/jemalloc.h>
#include <poll.h>
#include <pthread.h>
#include <stdbool.h>
#include <stdio.h>
#include <sys/prctl.h>

#define MAIN_ARENA 0
#define BUFFER_FROM_BYTES (4 * KIB)
#define BUFFER_DECAY_MS 4000
#define TIDY_EVERY_MS 250
#define WATCH_EVERY_MS 25
#define GRACE_BYTES (16 * MIB)
/* The main arena may keep free pages up to this size, and this share of the pages that are in use. */
#define KEPT_BYTES (4 * MIB)
#define KEPT_SHARE 32

/* One main arena for all threads, since the loop frees and replaces what workers have loaded. Slabs of four
 * pages need less bookkeeping than those of one. */
const char *malloc_conf = "narenas:1,oversize_threshold:0,thp:always,slab_sizes:1-256:4,dirty_decay_ms:-1";

static unsigned buffer_arena = MAIN_ARENA; /* Set before main(), and never again. */

struct control {
    char name[48];
};

static struct control control_of(const char *group, unsigned arena, const char *item) {
    struct control control;
    (void)snprintf(control.name, sizeof control.name, "%s.%u.%s", group, arena, item);
    return control;
}

static void run_control(const char *name) {
    (void)mallctl(name, NULL, NULL, NULL, 0);
}

static size_t read_control(const char *name) {
    size_t value = 0, value_bytes = sizeof value;
    (void)mallctl(name, &value, &value_bytes, NULL, 0);
    return value;
}

static void refresh_statistics(void) {
    uint64_t epoch = 1;
    (void)mallctl("epoch", NULL, NULL, &epoch, sizeof epoch);
}

__attribute__((constructor)) static void create_buffer_arena(void) {
    size_t value_bytes = sizeof buffer_arena;
    if (mallctl("arenas.create", &buffer_arena, &value_bytes, NULL, 0) != 0) return;
    ssize_t decay_ms = BUFFER_DECAY_MS;
    (void)mallctl(control_of("arena", buffer_arena, "dirty_decay_ms").name, NULL, NULL, &decay_ms,
                  sizeof decay_ms);
}

void *heap_resize_buffer(void *old, size_t bytes) {
    if (bytes < BUFFER_FROM_BYTES) return realloc(old, bytes);
    int flags = MALLOCX_ARENA(buffer_arena) | MALLOCX_TCACHE_NONE;
    return old == NULL ? mallocx(bytes, flags) : rallocx(old, bytes, flags);
}

static size_t arena_bytes(unsigned arena, const char *pages) {
    return read_control(control_of("stats.arenas", arena, pages).name) * read_control("arenas.page");
}

static void purge(unsigned arena) {
    run_control(control_of("arena", arena, "purge").name);
}

static void *tidy(void *budget) {
    size_t budget_bytes = *(size_t *)budget;
    pthread_setname_np(pthread_self(), "heap");
    for (int waited_ms = 0;;) {
        int pause_ms = budget_bytes != 0 ? WATCH_EVERY_MS : TIDY_EVERY_MS;
        poll(NULL, 0, pause_ms);
        waited_ms = (waited_ms + pause_ms) % TIDY_EVERY_MS;
        run_control(control_of("arena", buffer_arena, "decay").name);
        refresh_statistics();
        bool over = budget_bytes != 0 && read_control("stats.resident") > budget_bytes + GRACE_BYTES;
        if (over && arena_bytes(buffer_arena, "pdirty") > KEPT_BYTES) purge(buffer_arena);
        if ((over || waited_ms == 0) &&
            arena_bytes(MAIN_ARENA, "pdirty") > KEPT_BYTES + arena_bytes(MAIN_ARENA, "pactive") / KEPT_SHARE)
            purge(MAIN_ARENA);
    }
    return NULL;
}

void heap_start_tidying(size_t budget_bytes) {
    static size_t budget;
    budget = budget_bytes;
    if (budget_bytes != 0) (void)prctl(PR_SET_THP_DISABLE, 1, 0, 0, 0);
    pthread_t thread;
    if (pthread_create(&thread, NULL, tidy, &budget) == 0) pthread_detach(thread);
}

size_t heap_used_bytes(void) {
    run_control("thread.tcache.flush");
    refresh_statistics();
    return read_control("stats.allocated");
}

#else

void *heap_resize_buffer(void *old, size_t bytes) {
    return realloc(old, bytes);
}

void heap_start_tidying(size_t budget_bytes) {
    (void)budget_bytes;
}

size_t heap_used_bytes(void) {
    return 0;
}

#endif

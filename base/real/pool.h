/* pool.h: threads that run jobs and post them to the mailbox.
 *
 * libuv's own pool is one per process and has no priorities, so a flush could wait there behind an image. */
#pragma once

#include "base/real/mailbox.h"

#define POOL_THREADS_MAX 8

struct pool {
    const char *name;
    struct mailbox *mailbox;
    size_t size, started;
    pthread_t threads[POOL_THREADS_MAX];
    pthread_cond_t work;
    pthread_mutex_t mutex; /* Guards the rest. */
    struct list urgent, background;
    size_t background_running;
    bool stopping;
};

/* `name` is borrowed, and names the threads. Background jobs get at most half of them. */
void pool_init(struct pool *pool, const char *name, size_t size, struct mailbox *mailbox);
/* Urgent jobs start first, each kind in order. Fails only if the system refuses the threads. */
int pool_submit(struct pool *pool, struct io_job *job, bool urgent, struct err *err);
/* Waits for the running jobs. No other job starts any more. */
void pool_stop(struct pool *pool);

/* pool.c: two queues under one lock, served by threads that start with the first job. */
#include "base/real/pool.h"

void pool_init(struct pool *pool, const char *name, size_t size, struct mailbox *mailbox) {
    *pool = (struct pool){.name = name,
                          .mailbox = mailbox,
                          .size = size,
                          .work = PTHREAD_COND_INITIALIZER,
                          .mutex = PTHREAD_MUTEX_INITIALIZER};
    list_init(&pool->urgent);
    list_init(&pool->background);
}

/* The lock is held before and after, but not meanwhile. */
static void run_first(struct pool *pool, struct list *queue) {
    struct io_job *job = CONTAINER_OF(list_pop(queue), struct io_job, link);
    pthread_mutex_unlock(&pool->mutex);
    job->run(job);
    mailbox_post(pool->mailbox, job);
    pthread_mutex_lock(&pool->mutex);
}

static void *work(void *arg) {
    struct pool *pool = arg;
    pthread_setname_np(pthread_self(), pool->name);
    pthread_mutex_lock(&pool->mutex);
    while (!pool->stopping) {
        if (!list_empty(&pool->urgent)) {
            run_first(pool, &pool->urgent);
        } else if (!list_empty(&pool->background) && pool->background_running < pool->size / 2) {
            pool->background_running++;
            run_first(pool, &pool->background);
            pool->background_running--;
        } else {
            pthread_cond_wait(&pool->work, &pool->mutex);
        }
    }
    pthread_mutex_unlock(&pool->mutex);
    return NULL;
}

int pool_submit(struct pool *pool, struct io_job *job, bool urgent, struct err *err) {
    if (pool->stopping) return 0;
    for (; pool->started < pool->size; pool->started++) {
        int error = pthread_create(&pool->threads[pool->started], NULL, work, pool);
        if (error != 0) return err_set(err, ERR_IO, "cannot start a thread: %s", strerror(error));
    }
    pthread_mutex_lock(&pool->mutex);
    list_push(urgent ? &pool->urgent : &pool->background, &job->link);
    pthread_mutex_unlock(&pool->mutex);
    pthread_cond_signal(&pool->work);
    return 0;
}

void pool_stop(struct pool *pool) {
    pthread_mutex_lock(&pool->mutex);
    pool->stopping = true;
    pthread_mutex_unlock(&pool->mutex);
    pthread_cond_broadcast(&pool->work);
    while (pool->started > 0) pthread_join(pool->threads[--pool->started], NULL);
}

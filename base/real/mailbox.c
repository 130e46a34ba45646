/* mailbox.c: a locked list, and a bell for a sleeping loop. */
#include "base/real/mailbox.h"

int mailbox_init(struct mailbox *mailbox, uv_loop_t *loop) {
    *mailbox = (struct mailbox){.mutex = PTHREAD_MUTEX_INITIALIZER};
    list_init(&mailbox->posted);
    list_init(&mailbox->collected);
    return uv_async_init(loop, &mailbox->bell, NULL);
}

void mailbox_post(struct mailbox *mailbox, struct io_job *letter) {
    pthread_mutex_lock(&mailbox->mutex);
    if (!mailbox->closed) list_push(&mailbox->posted, &letter->link);
    bool ring = mailbox->asleep;
    mailbox->asleep = false;
    pthread_mutex_unlock(&mailbox->mutex);
    if (ring) uv_async_send(&mailbox->bell);
}

void mailbox_withdraw(struct mailbox *mailbox, struct io_job *letter) {
    pthread_mutex_lock(&mailbox->mutex);
    list_remove(&letter->link);
    pthread_mutex_unlock(&mailbox->mutex);
}

void mailbox_deliver(struct mailbox *mailbox, const bool *stopped) {
    pthread_mutex_lock(&mailbox->mutex);
    mailbox->asleep = false;
    list_move_all(&mailbox->collected, &mailbox->posted);
    pthread_mutex_unlock(&mailbox->mutex);
    while (!*stopped && !list_empty(&mailbox->collected)) {
        struct io_job *letter = CONTAINER_OF(list_pop(&mailbox->collected), struct io_job, link);
        letter->done(letter);
    }
}

bool mailbox_may_sleep(struct mailbox *mailbox) {
    pthread_mutex_lock(&mailbox->mutex);
    bool empty = list_empty(&mailbox->posted);
    mailbox->asleep = empty;
    pthread_mutex_unlock(&mailbox->mutex);
    return empty;
}

void mailbox_close(struct mailbox *mailbox) {
    pthread_mutex_lock(&mailbox->mutex);
    mailbox->closed = true;
    mailbox->asleep = false;
    list_move_all(&mailbox->collected, &mailbox->posted);
    pthread_mutex_unlock(&mailbox->mutex);
    while (!list_empty(&mailbox->collected)) list_pop(&mailbox->collected);
}

/* mailbox.h: hands finished work from any thread to the loop.
 *
 * A letter is an io_job, of which only `done` and `link` are used. The loop is woken with a system call only
 * if it may be asleep, and then once, however many letters follow. */
#pragma once

#include "base/io.h"

#include <pthread.h>
#include <uv.h>

struct mailbox {
    uv_async_t bell;
    pthread_mutex_t mutex; /* Guards the next three. */
    struct list posted;
    bool asleep, closed;
    struct list collected; /* The loop's own. */
};

/* Returns 0 or a libuv error. The bell is closed with the loop's other handles. */
int mailbox_init(struct mailbox *mailbox, uv_loop_t *loop);
/* On any thread. The letter must not be in the mailbox already. */
void mailbox_post(struct mailbox *mailbox, struct io_job *letter);

/* The rest is for the loop. */

/* Harmless for a letter whose link is in no list. */
void mailbox_withdraw(struct mailbox *mailbox, struct io_job *letter);
/* Runs `done` of the letters posted so far, until `*stopped`. */
void mailbox_deliver(struct mailbox *mailbox, const bool *stopped);
/* False if letters wait. Otherwise the next one rings the bell. */
bool mailbox_may_sleep(struct mailbox *mailbox);
/* Forgets all letters, present and future. */
void mailbox_close(struct mailbox *mailbox);

/* lookup.h: turns names into socket addresses.
 *
 * libuv runs only two lookups at a time, and the name of a node that is down may take many seconds to fail.
 * So all who want one address share one lookup, which goes on when they leave, and a numeric address needs
 * none. */
#pragma once

#include "base/real/address.h"
#include "base/real/real.h"

struct seeker {
    struct list link; /* list_remove() it to stop waiting. */
    /* `status` is libuv's. If it is 0, `found` is borrowed for the call. */
    void (*done)(struct seeker *seeker, int status, const struct sockaddr *found);
};

/* `done` may run before this returns. */
void lookup_start(struct real *real, const struct address *address, struct seeker *seeker);
/* Blocks. Returns libuv's status. */
int lookup_now(struct real *real, const struct address *address, struct sockaddr_storage *found);
/* Drops the lookups that have not begun. Nobody may be waiting. */
void lookups_cancel(struct real *real);

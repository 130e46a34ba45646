/* session.h: one client's conversation: takes its requests in order, and turns them into replies.
 *
 * It knows nothing of sockets. Its connection feeds `reader`, calls session_run(), and sends `output`. */
#pragma once

#include "node/client/batch.h"
#include "node/client/server.h"

enum session_state {
    SESSION_OPEN,
    SESSION_QUITTING, /* Takes no more requests, and ends once those taken are answered. */
    SESSION_GARBLED,  /* Likewise, after a protocol error. The client may still be sending. */
    SESSION_DEAD,     /* Ends at once. */
};

struct multi {
    bool open;
    const char *doom; /* If not NULL, the error with which EXEC will refuse. Nothing is queued then. */
    VEC(struct order) queue;
    uint64_t weight_before; /* The reader's, at MULTI. */
};

struct session {
    struct server *server;
    struct list link; /* In the server's sessions. */
    /* There may be something to do: a transaction has ended, or another session has ended this one. */
    void (*on_change)(struct session *session);
    enum session_state state;
    struct guest guest;

    uint64_t id;
    const char *address, *local_address; /* Borrowed from the stream. */
    uint64_t created_ms, active_ms;
    const struct command *last_command;

    uint8_t db;
    bool resp3;
    struct buf name, library_name, library_version;
    struct multi multi;
    struct subscriber *subscriber; /* NULL without subscriptions. */
    struct agent *agent;           /* NULL until it takes or restores a backup. */
    bool deferred; /* A `local` command is yet to write its reply, and nothing may run before that. */

    struct reader reader;
    bool starved; /* The reader has no whole request. Whoever feeds it resets this. */
    struct batch batch;
    struct buf output;
    size_t queued_bytes; /* Of earlier output, still in the stream when last asked. */
};

void session_init(struct session *session, struct server *server, void (*on_change)(struct session *));
void session_free(struct session *session);
/* Gives back the spare memory of an idle session. */
void session_trim(struct session *session);

/* Whether session_run() would do anything. */
static inline bool session_runnable(const struct session *session) {
    if (batch_under_way(&session->batch) || session->deferred || session->state == SESSION_DEAD ||
        session->server->draining)
        return false;
    return !batch_empty(&session->batch) || (session->state == SESSION_OPEN && !session->starved);
}

/* RESP2 cannot tell a push from a reply, so a subscriber may send few commands. */
static inline bool session_only_listens(const struct session *session) {
    return session->subscriber != NULL && !session->resp3;
}

/* Does a bounded amount of work: takes up to one batch of requests, and starts their transaction. */
void session_run(struct session *session);

/* Leaves MULTI, and hands what it queued to the batch. */
void session_exec(struct session *session);
/* Leaves MULTI, if it is open, and ends the watch. */
void session_discard(struct session *session);
/* Returns false, having written the error, for a name that CLIENT LIST could not show. */
bool session_set_name(struct session *session, struct slice name, struct buf *out);
/* Whether `text` is printable ASCII without spaces. */
bool session_label_valid(struct slice text);

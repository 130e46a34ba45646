/* rig.h: node/clients.h between a scripted front and sockets that the test holds the other end of. */
#pragma once

#include "node/clients.h"
#include "tests/unit/node/front.h"

#include <criterion/criterion.h>

#define RIG_MAX_CLIENTS 3

struct rig {
    struct io io;
    struct front front;
    struct clients *clients;
    uint64_t now_ms;
    uint32_t member_count;
    struct buf log;

    io_accept_fn *on_accept;
    void *accept_ctx;
    VEC(struct io_stream *) streams;
    bool woken;
};

/* One connection, with no buffers of the system's in between. */
struct io_stream {
    struct rig *rig;
    struct io_stream_events events;
    void *ctx;
    char address[32];

    struct buf input; /* What the client has sent ... */
    size_t delivered; /* ... and how much of it the node has taken. */
    bool half_closed, end_delivered;
    bool deaf;           /* The client does not read. */
    struct buf queued;   /* Written by the node meanwhile. */
    struct buf received; /* Read by the client. */
    size_t writes;
    bool paused, closed;
};

struct rig *rig_new(void);
struct rig *rig_with_password(const char *password);
void rig_free(struct rig *rig);
struct io_stream *rig_connect(struct rig *rig);
/* Turns the loop until nothing more happens. */
void rig_settle(struct rig *rig);
void rig_pass_ms(struct rig *rig, uint64_t ms);

/* Queues the text that many times; nothing is delivered before the loop turns. */
void client_write(struct io_stream *client, const char *text, size_t times);
/* Sends the text, and requires exactly these replies since the last such call. They have "|" for CRLF. */
void client_expect(struct io_stream *client, const char *text, const char *replies);
/* Requires that exactly this has committed since the last such call. See front.h. */
void rig_expect_history(struct rig *rig, const char *history);

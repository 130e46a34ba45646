/* socket_pair.h: two ends and the bytes between them, as TCP would carry them. */
#pragma once

#include "tests/world/state.h"

enum end_state {
    END_DIALLING,
    END_UNACCEPTED,
    END_OPEN,
    END_BROKEN, /* Its process has been told so. */
    END_CLOSED, /* The system has let go of it, and answers bytes with a reset. */
};

struct packet {
    size_t bytes;
    uint64_t arrives_us;
};

struct io_stream {
    struct socket_pair *pair;
    struct io_stream *other;
    struct machine *machine; /* NULL if the name was unknown. */
    enum end_state state;
    bool owned; /* A process has yet to call stream_close(). */
    struct list link;
    struct io_stream_events events;
    void *ctx;
    char address[64];
    struct timer timer;

    /* What the other end wrote, from `consumed` on: first the packets under way, then what it has queued. */
    struct buf inbound;
    size_t consumed, under_way_bytes;
    VEC(struct packet) packets;
    size_t first_packet;

    bool paused, severed, owes_drain, told_finished;
    uint64_t opens_us;          /* When the handshake gets here; 0 until it is on its way. */
    uint64_t closed_arrives_us; /* When the other end's close gets here; 0 if it has not closed. */
    uint64_t reset_arrives_us;  /* Likewise for a reset. */
    const char *reset_why;
};

struct socket_pair {
    struct list link;
    unsigned long port;
    struct io_stream ends[2]; /* The dialler's first. */
};

/* Starts to connect. Only the dialler's end is owned. */
struct socket_pair *pair_new(struct machine *from, struct machine *to, unsigned long port);
void pair_free(struct socket_pair *pair);
/* After anything that may let either end go on. */
void pair_stir(struct socket_pair *pair);
/* No more bytes arrive, and both ends get a reset. */
void pair_break(struct socket_pair *pair);

void end_write(struct io_stream *end, struct slice bytes);
size_t end_queued(const struct io_stream *end);
/* The system's side of closing. */
void end_disconnect(struct io_stream *end, bool silently);

/* stream.h: the real io's connections. stream.c keeps the write queue and raises the events; tcp.c moves the
 * bytes; with TLS, secure.h stands between the two.
 *
 * S1. At most one send is in flight. It covers the unsent end of `sending`, which does not move meanwhile.
 * S2. A write is first tried at once, so the usual one costs one system call, and no copy or hand-off.
 * S3. No event comes after stream_close(), after the io has stopped, or inside a call of the owner's. */
#pragma once

#include "base/real/lookup.h"

struct listener {
    struct real *real;
    enum io_network network;
    struct list link;
    io_accept_fn *on_accept;
    void *ctx;
    uint64_t quiet_until_ms;
    uv_tcp_t tcp;
    bool holds_one; /* A connection waits for tcp_accept_waiting(), and all others behind it. */
    uint32_t accepted_in_turn;
};

struct io_stream {
    struct real *real;
    struct list link;
    struct io_stream_events events;
    void *ctx;
    bool open, paused, ended, broken, closed;
    struct buf sending, waiting;
    size_t sent_bytes;     /* Of `sending`. */
    struct io_job failure; /* Brings the news of stream_break(). */
    char *why;
    char local[ADDRESS_TEXT_BYTES], remote[ADDRESS_TEXT_BYTES];
    struct tunnel *tunnel; /* NULL without TLS. */

    /* tcp.c's. */
    uv_tcp_t tcp;
    bool reading;
    uv_write_t write;
    size_t write_bytes;
    struct seeker seeker;
    uv_connect_t connect;
};

/* Fills in the io's network functions. */
void streams_init(struct real *real);
void streams_close_listeners(struct real *real);
void streams_close_all(struct real *real);

/* tcp.c */

/* Takes `listener`, even on failure. */
int tcp_listen(struct listener *listener, const struct address *address, struct err *err);
void tcp_unlisten(struct listener *listener);
/* Accepts the connections that have waited for room, if there is some. */
void tcp_accept_waiting(struct real *real);
/* Once in each turn of the loop, before the owner's part. */
void tcp_turn(struct real *real);
void tcp_init(struct io_stream *stream);
/* Ends in stream_opened() or stream_break(). */
void tcp_dial(struct io_stream *stream, const struct address *address);
/* Starts reading, unless it is under way. It stops by itself when it finds `paused` set. */
void tcp_read(struct io_stream *stream);
void tcp_stop_reading(struct io_stream *stream);
/* Whether the next read would find the end. */
bool tcp_is_at_end(struct io_stream *stream);
/* Returns how much the system took without waiting. Errors are left for tcp_send() to find. */
size_t tcp_try_send(struct io_stream *stream, struct slice bytes);
/* Ends in stream_sent() or stream_break(). */
void tcp_send(struct io_stream *stream, struct slice bytes);
/* Ends in stream_free(). */
void tcp_close(struct io_stream *stream);

/* For tcp.c. Those that raise an event may leave the stream closed, though not yet freed. */

struct io_stream *stream_new(struct real *real);
void stream_free(struct io_stream *stream);
void stream_accepted(struct io_stream *stream, struct listener *listener);
void stream_opened(struct io_stream *stream);
/* Whether the owner takes data now. */
bool stream_wants_data(const struct io_stream *stream);
void stream_received(struct io_stream *stream, struct slice bytes);
void stream_sent(struct io_stream *stream, size_t bytes);
/* The other end has finished sending. */
void stream_ended(struct io_stream *stream);
/* Copies `why`. The owner hears of it in the next turn. */
void stream_break(struct io_stream *stream, const char *why);
/* Logs that a connection could not be accepted, unless it did so lately. */
void listener_complain(struct listener *listener, const char *why);

/* secure.h: TLS on the real io's client connections. It stands between stream.c, whose queue stays plain
 * text, and tcp.c. handshake.c brings a connection as far as its owner; secure.c carries the data then.
 *
 * E1. An owner hears of an accepted connection, or of a dial's success, only after the handshake.
 * E2. The loop computes no handshake. While a thread has the session, the loop neither reads the socket nor
 *     touches the session, and the tunnel outlives its stream if need be.
 * E3. One read gives at most one on_data, so a pause never finds decrypted bytes waiting.
 * E4. A long write is encrypted a piece at a time, as the socket takes it. */
#pragma once

#include "base/real/stream.h"
#include "base/real/tls.h"

/* libuv reads a socket up to 32 times in a turn, so this bounds what one connection has decrypted in one. */
#define SECURE_READ_BYTES (32 * KIB)

/* One for an io that uses TLS. */
struct secure {
    struct real *real;
    SSL_CTX *context;
    bool serves; /* TLS is for the client listeners. Otherwise it is for the client dials. */
    bool trusts_loopback;
    struct buf plain; /* For whichever stream is read. */

    struct pool threads;
    uv_timer_t timer;
    struct list handshakes; /* Of tunnels, oldest first. */
    size_t handshake_count;
    uint64_t quiet_until_ms;

    char *cert_path, *key_path;
    struct io_job reload;
    bool reloading, reload_again;
    SSL_CTX *reloaded;
    struct err reload_failure;
};

enum tunnel_phase {
    TUNNEL_DIALING,
    TUNNEL_LISTENING, /* For the other end's part of the handshake. */
    TUNNEL_COMPUTING,
    TUNNEL_SPEAKING, /* Our part is being sent. */
    TUNNEL_REFUSING, /* The client speaks plain text, and is told so. */
    TUNNEL_OPEN,
};

/* One for a stream that uses TLS. */
struct tunnel {
    struct secure *secure;
    struct io_stream *stream; /* NULL once it is freed. */
    struct tls *tls;
    enum tunnel_phase phase;
    struct buf wire;    /* Encrypted, and being sent. */
    size_t wire_sent;   /* Of `wire`. */
    size_t plain_bytes; /* How much of the stream's queue is encrypted, and not yet sent. */
    struct io_job job;  /* A step of the handshake; later, the letter that delivers what came with it. */
    bool posted;

    /* handshake.c's. */
    struct listener *listener; /* NULL for a dial. */
    struct list link;
    uint64_t began_ms, waiting_since_ms;
    bool heard;
    enum tls_state state;
    struct err failure;
};

/* secure.c. The calls on a stream stand in for those of tcp.c, or take their results. */

void secure_read(struct io_stream *stream);
void secure_received(struct io_stream *stream, struct slice bytes);
size_t secure_try_send(struct io_stream *stream, struct slice bytes);
void secure_send(struct io_stream *stream, struct slice bytes);
/* Returns how many bytes of the stream's queue are out with these. With 0 it has seen to what follows. */
size_t secure_sent(struct io_stream *stream, size_t bytes);
/* Before tcp_close(). */
void secure_close(struct io_stream *stream);
/* Starts to send the session's output. */
void tunnel_flush(struct tunnel *tunnel);

/* handshake.c */

void handshakes_init(struct secure *secure);
/* After the loop has closed. */
void handshakes_free(struct secure *secure);
/* While not, connections wait in the listener's backlog; tcp_accept() is called when there is room. */
bool handshakes_have_room(const struct secure *secure);
/* Ends in stream_accepted(), or the stream is closed. */
void handshake_accept(struct io_stream *stream, struct listener *listener);
/* Before the dial. handshake_connected() then ends in stream_opened() or stream_break(). */
void handshake_prepare(struct io_stream *stream, const char *host);
void handshake_connected(struct tunnel *tunnel);
void handshake_received(struct tunnel *tunnel, struct slice bytes);
void handshake_sent(struct tunnel *tunnel);
/* The connection ended, or broke, in the middle. */
void handshake_lost(struct tunnel *tunnel);
/* Its stream is being freed. */
void tunnel_release(struct tunnel *tunnel);

/* secure_setup.c. All are harmless for NULL. */

/* See tls_context_expiry_s(). 0 unless it serves. */
uint64_t secure_expiry_s(const struct secure *secure);
void secure_halt(struct secure *secure);
/* After the loop has closed. */
void secure_free(struct secure *secure);

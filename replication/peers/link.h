/* link.h: one encrypted connection, which carries frames and knows when it last worked both ways.
 *
 * K1. The owner gets no frame, and sends none, until the other end has proved that it holds the secret.
 * K2. Until then a link holds less than a hundred bytes of input.
 * K3. A link is never freed inside a callback: ending it only changes its state. */
#pragma once

#include "replication/peers/cipher.h"

#include "base/mem.h"

#define LINK_FRAME_BYTES_MAX (66 * KIB)
#define LINK_HEARTBEAT_MS 50
#define LINK_SILENCE_MS 300 /* After this long without proof, a path counts as broken. */

enum link_state {
    LINK_GREETING,   /* Awaits the other end's hello. */
    LINK_CONFIRMING, /* Awaits its first frame. */
    LINK_SECURE,
    LINK_LINGERING, /* Ended, but open for a moment, so that the other end learns why. */
    LINK_CLOSED,
};

struct link;
struct peer;

struct link_events {
    void (*on_secure)(struct link *link);
    /* `body` is borrowed for the call, and not empty. */
    void (*on_frame)(struct link *link, struct slice body);
    /* The link has ended by itself. ERR_IO: the connection broke. Other texts also say what to do. */
    void (*on_end)(struct link *link, const struct err *why);
};

/* What the links of one node share. It outlives them. */
struct link_host {
    struct io *io;
    const uint8_t *secret;
    const struct link_events *events;
    bool upgraded; /* Its hellos have the newest version, and otherwise the oldest. */
};

struct link {
    struct link_host *host;
    struct io_stream *stream; /* NULL once closed. */
    enum link_state state;
    bool dialed;
    struct cipher cipher;
    struct buf partial, text, out;
    size_t frame_start; /* In `out`. */
    uint64_t heard_ms;
    uint64_t heartbeat_ms; /* When the next is due. */
    uint64_t proof_ms;     /* The latest time at which each end is known to have heard the other. */
    uint64_t steady_ms;    /* Since when there has been no silence. */
    uint64_t linger_until_ms;

    /* The owner's. */
    struct list entry;
    struct peer *peer;
    uint64_t deadline_ms, serial;
};

struct link *link_dial(struct link_host *host, const char *address);
struct link *link_accept(struct link_host *host, struct io_stream *stream);
/* No event follows either of these. A lingering link still sends what it holds. */
void link_close(struct link *link);
void link_linger(struct link *link);
void link_free(struct link *link);

/* Starts a frame on a secure link. Append its body to the result, then call link_end_frame(). */
struct buf *link_begin_frame(struct link *link, uint64_t now_ms);
void link_end_frame(struct link *link);
/* Makes a heartbeat due now. */
void link_hasten(struct link *link);
/* Bytes that the system has not yet taken. */
size_t link_queued(const struct link *link);
/* Writes the frames made so far, or a heartbeat if one is due, in one call. Returns their size. */
size_t link_flush(struct link *link, uint64_t now_ms);
/* Closes a link that has lingered long enough. */
void link_tick(struct link *link, uint64_t now_ms);

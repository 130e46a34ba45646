/* link.c: the handshake, and the cutting of a stream into frames.
 *
 * The text of a frame starts with how long its sender has not heard us, in ms. With nothing after that it is
 * a heartbeat. The first heartbeat each way is the proof of the secret. */
#include "replication/peers/link.h"

#include "base/check.h"
#include "base/pack.h"

#define LINGER_MS 200
#define FIRST_FRAME_BYTES (CIPHER_LENGTH_BYTES + 1 + CIPHER_TAG_BYTES)

static uint64_t now_of(const struct link *link) {
    return link->host->io->now_ms(link->host->io);
}

static bool is_live(const struct link *link) {
    return link->state < LINK_LINGERING;
}

void link_close(struct link *link) {
    if (link->stream != NULL) link->host->io->stream_close(link->host->io, link->stream);
    link->stream = NULL;
    link->state = LINK_CLOSED;
}

void link_linger(struct link *link) {
    if (!is_live(link)) return;
    link->state = LINK_LINGERING;
    link->linger_until_ms = now_of(link) + LINGER_MS;
}

void link_tick(struct link *link, uint64_t now_ms) {
    if (link->state == LINK_LINGERING && now_ms >= link->linger_until_ms) link_close(link);
}

void link_free(struct link *link) {
    link_close(link);
    cipher_wipe(&link->cipher);
    buf_free(&link->partial);
    buf_free(&link->text);
    buf_free(&link->out);
    free(link);
}

struct buf *link_begin_frame(struct link *link, uint64_t now_ms) {
    link->frame_start = cipher_begin(&link->out);
    link->heartbeat_ms = now_ms + LINK_HEARTBEAT_MS;
    pack_uint(&link->out, now_ms - min_u64(link->heard_ms, now_ms));
    return &link->out;
}

void link_end_frame(struct link *link) {
    cipher_seal(&link->cipher, &link->out, link->frame_start);
    ASSERT(link->out.len - link->frame_start <= LINK_FRAME_BYTES_MAX, "the other end takes the frame");
}

static void add_heartbeat(struct link *link, uint64_t now_ms) {
    link_begin_frame(link, now_ms);
    link_end_frame(link);
}

void link_hasten(struct link *link) {
    link->heartbeat_ms = 0;
}

size_t link_queued(const struct link *link) {
    return link->out.len + link->host->io->stream_queued(link->host->io, link->stream);
}

size_t link_flush(struct link *link, uint64_t now_ms) {
    if (link->state == LINK_SECURE && now_ms >= link->heartbeat_ms) add_heartbeat(link, now_ms);
    size_t bytes = link->stream != NULL ? link->out.len : 0;
    if (bytes > 0) link->host->io->stream_write(link->host->io, link->stream, &link->out);
    return bytes;
}

static void add_hello(struct link *link) {
    cipher_init(&link->cipher, link->host->io,
                link->host->upgraded ? PEER_PROTOCOL_VERSION : PEER_PROTOCOL_OLDEST);
    buf_add(&link->out, link->cipher.hello, CIPHER_HELLO_BYTES);
}

/* A listener spends no work on keys, and says nothing, until the dialer has spoken our protocol. */
static void answer_hello(struct link *link) {
    if (!link->dialed) add_hello(link);
}

static int take_hello(struct link *link, struct slice *input, struct err *err) {
    size_t bytes = min_u64(input->len, CIPHER_HELLO_BYTES - link->partial.len);
    buf_add(&link->partial, input->data, bytes);
    *input = slice_skip(*input, bytes);
    if (cipher_check_hello(buf_slice(&link->partial), err) != 0) {
        if (err->code == ERR_VERSION) answer_hello(link);
        return -1;
    }
    if (link->partial.len < CIPHER_HELLO_BYTES) return 0;
    answer_hello(link);
    if (cipher_agree(&link->cipher, link->host->secret, link->dialed, buf_slice(&link->partial), err) != 0)
        return -1;
    buf_clear(&link->partial);
    link->state = LINK_CONFIRMING;
    link->heard_ms = now_of(link);
    add_heartbeat(link, link->heard_ms);
    return 0;
}

static int reject_frame(const struct link *link, struct err *err) {
    if (link->state == LINK_CONFIRMING) {
        return err_set(err, ERR_INVALID,
                       "it does not hold this cluster's secret. Give every node a copy of the same "
                       "--secret-file");
    }
    REACHED(link->host->io, "a peer link ends on a damaged frame");
    return err_set(err, ERR_CORRUPT,
                   "its data was changed on the way. If this repeats, check the network between the nodes");
}

static void note_heard(struct link *link, uint64_t unheard_ms) {
    link->heard_ms = now_of(link);
    uint64_t proof_ms = link->heard_ms - min_u64(unheard_ms, link->heard_ms);
    if (link->steady_ms == 0 || proof_ms >= link->proof_ms + LINK_SILENCE_MS) link->steady_ms = proof_ms;
    link->proof_ms = max_u64(link->proof_ms, proof_ms);
}

static int open_frame(struct link *link, struct slice frame, struct err *err) {
    if (!cipher_open(&link->cipher, frame, &link->text)) return reject_frame(link, err);
    link->partial.len = 0;
    struct unpacker in = unpacker_of(buf_slice(&link->text));
    uint64_t unheard_ms = unpack_uint(&in);
    if (in.failed) return reject_frame(link, err);
    note_heard(link, unheard_ms);
    if (link->state == LINK_CONFIRMING) {
        link->state = LINK_SECURE;
        link->host->events->on_secure(link);
    } else if (unpack_more(&in)) {
        link->host->events->on_frame(link, in.rest);
    }
    return 0;
}

/* Moves input to `partial` until that holds `bytes`, and returns whether it does. */
static bool gather(struct link *link, struct slice *input, size_t bytes) {
    size_t taken = min_u64(input->len, bytes - min_u64(link->partial.len, bytes));
    buf_add(&link->partial, input->data, taken);
    *input = slice_skip(*input, taken);
    return link->partial.len >= bytes;
}

/* A frame that lies whole in the input is decrypted from there. */
static int take_frame(struct link *link, struct slice *input, struct err *err) {
    bool fresh = link->partial.len == 0 && input->len >= CIPHER_LENGTH_BYTES;
    if (!fresh && !gather(link, input, CIPHER_LENGTH_BYTES)) return 0;
    size_t bytes = cipher_frame_bytes(fresh ? input->data : link->partial.data);
    if (bytes > (link->state == LINK_SECURE ? LINK_FRAME_BYTES_MAX : FIRST_FRAME_BYTES))
        return reject_frame(link, err);
    if (fresh && input->len >= bytes) {
        struct slice frame = {input->data, bytes};
        *input = slice_skip(*input, bytes);
        return open_frame(link, frame, err);
    }
    return gather(link, input, bytes) ? open_frame(link, buf_slice(&link->partial), err) : 0;
}

static void on_data(void *ctx, struct slice input) {
    struct link *link = ctx;
    struct err err;
    while (input.len > 0 && is_live(link)) {
        if ((link->state == LINK_GREETING ? take_hello : take_frame)(link, &input, &err) == 0) continue;
        if (link->state == LINK_SECURE) {
            link_close(link);
        } else {
            link_linger(link);
        }
        link->host->events->on_end(link, &err);
    }
}

static void on_open(void *ctx) {
    struct link *link = ctx;
    if (is_live(link)) add_hello(link);
}

static void on_drain(void *ctx) {
    (void)ctx;
}

static void on_end(void *ctx, const char *why) {
    struct link *link = ctx;
    bool was_live = is_live(link);
    struct err err;
    err_fill(&err, ERR_IO, "%s", why != NULL ? why : "it closed the connection");
    link_close(link);
    if (was_live) link->host->events->on_end(link, &err);
}

static const struct io_stream_events stream_events = {
    .on_open = on_open, .on_data = on_data, .on_drain = on_drain, .on_end = on_end};

struct link *link_dial(struct link_host *host, const char *address) {
    struct link *link = NEW(struct link);
    link->host = host;
    link->dialed = true;
    link->stream = host->io->dial(host->io, IO_PEERS, address, &stream_events, link);
    return link;
}

struct link *link_accept(struct link_host *host, struct io_stream *stream) {
    struct link *link = NEW(struct link);
    link->host = host;
    link->stream = stream;
    host->io->stream_watch(host->io, stream, &stream_events, link);
    return link;
}

/* secure.c: encrypts what a stream sends, and decrypts what it receives. */
#include "base/real/secure.h"

#define PIECE_BYTES (256 * KIB)
/* Of answers to TLS's own messages, which a client could ask for without ever reading. */
#define UNSENT_ANSWER_BYTES (64 * KIB)

/* Sends as much of the session's output as goes at once, and returns whether that was all. */
static bool try_flush(struct tunnel *tunnel) {
    struct buf *output = tls_output(tunnel->tls);
    if (tunnel->wire.len > 0) return false;
    if (output->len > 0) buf_drop_front(output, tcp_try_send(tunnel->stream, buf_slice(output)));
    if (output->len > 0) return false;
    buf_free(output);
    return true;
}

void tunnel_flush(struct tunnel *tunnel) {
    tunnel->wire = buf_take(tls_output(tunnel->tls));
    tunnel->wire_sent = 0;
    tcp_send(tunnel->stream, buf_slice(&tunnel->wire));
}

static void deliver(struct tunnel *tunnel) {
    struct io_stream *stream = tunnel->stream;
    struct buf *plain = &tunnel->secure->plain;
    struct err err;
    plain->len = 0;
    enum tls_state state = tls_decrypt(tunnel->tls, plain, &err);
    if (!try_flush(tunnel) && tls_output(tunnel->tls)->len > UNSENT_ANSWER_BYTES)
        stream_break(stream, "it reads no answers to its TLS messages");
    if (plain->len > 0) stream_received(stream, buf_slice(plain));
    if (state == TLS_ENDED) stream_ended(stream);
    if (state == TLS_FAILED) stream_break(stream, err.text);
}

static void deliver_early_data(struct io_job *letter) {
    struct tunnel *tunnel = CONTAINER_OF(letter, struct tunnel, job);
    tunnel->posted = false;
    if (stream_wants_data(tunnel->stream)) deliver(tunnel);
    if (stream_wants_data(tunnel->stream)) tcp_read(tunnel->stream);
}

void secure_read(struct io_stream *stream) {
    struct tunnel *tunnel = stream->tunnel;
    if (tunnel->posted) return;
    if (!tls_has_input(tunnel->tls)) {
        tcp_read(stream);
        return;
    }
    /* What came with the handshake's last message goes first, and not inside a call of the owner's (S3). */
    tcp_stop_reading(stream);
    tunnel->posted = true;
    tunnel->job.done = deliver_early_data;
    list_init(&tunnel->job.link);
    mailbox_post(&stream->real->mailbox, &tunnel->job);
}

void secure_received(struct io_stream *stream, struct slice bytes) {
    struct tunnel *tunnel = stream->tunnel;
    if (tunnel->phase != TUNNEL_OPEN) {
        handshake_received(tunnel, bytes);
        return;
    }
    tls_feed(tunnel->tls, bytes);
    deliver(tunnel);
}

static bool encrypt_piece(struct tunnel *tunnel, struct slice bytes) {
    struct err err;
    tunnel->plain_bytes = bytes.len = min_u64(bytes.len, PIECE_BYTES);
    if (tls_encrypt(tunnel->tls, bytes, &err) == 0) return true;
    stream_break(tunnel->stream, err.text);
    return false;
}

size_t secure_try_send(struct io_stream *stream, struct slice bytes) {
    struct tunnel *tunnel = stream->tunnel;
    if (!encrypt_piece(tunnel, bytes)) return 0;
    if (!try_flush(tunnel)) {
        /* The piece counts as unsent. The call of secure_send() that follows finds it under way. */
        tunnel_flush(tunnel);
        return 0;
    }
    size_t taken = tunnel->plain_bytes;
    tunnel->plain_bytes = 0;
    return taken;
}

void secure_send(struct io_stream *stream, struct slice bytes) {
    struct tunnel *tunnel = stream->tunnel;
    if (tunnel->plain_bytes == 0 && encrypt_piece(tunnel, bytes)) tunnel_flush(tunnel);
}

size_t secure_sent(struct io_stream *stream, size_t bytes) {
    struct tunnel *tunnel = stream->tunnel;
    tunnel->wire_sent += bytes;
    if (tunnel->wire_sent < tunnel->wire.len) {
        tcp_send(stream, slice_skip(buf_slice(&tunnel->wire), tunnel->wire_sent));
        return 0;
    }
    buf_free(&tunnel->wire);
    size_t sent = tunnel->plain_bytes;
    tunnel->plain_bytes = 0;
    if (tunnel->phase != TUNNEL_OPEN) handshake_sent(tunnel);
    return sent;
}

void secure_close(struct io_stream *stream) {
    struct tunnel *tunnel = stream->tunnel;
    if (tunnel->posted) mailbox_withdraw(&stream->real->mailbox, &tunnel->job);
    /* A close that drops replies must not look like an orderly end. */
    if (tunnel->phase != TUNNEL_OPEN || stream->broken || stream->sending.len > 0) return;
    tls_finish(tunnel->tls);
    try_flush(tunnel);
}

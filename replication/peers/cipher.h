/* cipher.h: the keys of one connection, and the frames sealed with them.
 *
 *   hello   bytes 0-13 "redoubt-peer\r\n", 14-15 the protocol version, 16-47 a public key used only once
 *   frame   bytes 0-3 the length of the text, then the encrypted text, then a 16-byte tag
 *
 * Numbers are little-endian. The line end makes a client port, dialed by mistake, answer at once. */
#pragma once

#include "base/io.h"

#define PEER_PROTOCOL_VERSION 2
#define PEER_PROTOCOL_OLDEST 1 /* The same on the wire, but its nodes may be of release 0.1. */
#define CIPHER_HELLO_BYTES 48
#define CIPHER_KEY_BYTES 32
#define CIPHER_LENGTH_BYTES 4
#define CIPHER_TAG_BYTES 16

struct cipher_direction {
    uint8_t key[CIPHER_KEY_BYTES];
    uint64_t frames; /* The nonce. It is never sent, so a lost, repeated or moved frame fails to open. */
};

struct cipher {
    uint8_t hello[CIPHER_HELLO_BYTES];     /* Ours. */
    uint8_t private_key[CIPHER_KEY_BYTES]; /* Wiped by cipher_agree(). */
    struct cipher_direction sending, receiving;
};

/* Makes our hello. */
void cipher_init(struct cipher *cipher, struct io *io, uint16_t version);
void cipher_wipe(struct cipher *cipher);

/* Judges the other end's hello, or as much of it as has come. ERR_CORRUPT: another protocol. ERR_VERSION:
 * a version of this one that we do not speak. */
int cipher_check_hello(struct slice start, struct err *err);
/* Derives the keys from a whole hello. They match the other end's only if `secret` does. */
int cipher_agree(struct cipher *cipher, const uint8_t *secret, bool dialer, struct slice hello,
                 struct err *err);

/* Starts a frame at the end of `out`. Append the text, then give the result to cipher_seal(). */
size_t cipher_begin(struct buf *out);
void cipher_seal(struct cipher *cipher, struct buf *out, size_t start);

/* The size of a whole frame, as its first CIPHER_LENGTH_BYTES claim it. */
size_t cipher_frame_bytes(const char *start);
/* Replaces the contents of `text`. False unless this is the very frame that the other end sealed next. */
bool cipher_open(struct cipher *cipher, struct slice frame, struct buf *text);

/* tls.h: one TLS session, from bytes to bytes. It knows no socket, and belongs to one thread at a time. */
#pragma once

#include "base/buf.h"
#include "base/real/tls_context.h"

#include <stdbool.h>

#define TLS_RECORD_BYTES 16384 /* The most that one record holds. */
#define TLS_HANDSHAKE_BYTE 22  /* A session's first byte. */
#define TLS_ALERT_BYTE 21
#define TLS_NEEDED "ERR this port needs TLS" /* Begins a node's answer to plain text. */

struct tls;

enum tls_state {
    TLS_HUNGRY, /* All that was fed is used up. */
    TLS_READY,  /* The handshake is complete. */
    TLS_ENDED,  /* The other end has finished sending. It may still read. */
    TLS_FAILED, /* `err` says why. The output may hold an alert; nothing else is of use any more. */
};

struct tls *tls_accept(SSL_CTX *context);
/* The server's certificate must be valid for `host`, a name or an IP address. With `trusts_loopback`, any
 * will do if `host` is a numeric loopback address. */
struct tls *tls_connect(SSL_CTX *context, const char *host, bool trusts_loopback);
/* Harmless for NULL. */
void tls_free(struct tls *tls);

/* Copies bytes that have come from the other end. */
void tls_feed(struct tls *tls, struct slice bytes);
/* Whether some of them are still to be looked at. */
bool tls_has_input(const struct tls *tls);
/* What is to go to the other end. Any call below may append to it. The caller removes what it sends. */
struct buf *tls_output(struct tls *tls);

/* Takes the handshake as far as it goes, which may cost milliseconds. ERR_VERSION: the other end does not
 * speak TLS. ERR_NOT_FOUND: no trusted authority vouches for it. */
enum tls_state tls_shake(struct tls *tls, struct err *err);
/* Appends all that can be decrypted to `plain`, whatever it returns. */
enum tls_state tls_decrypt(struct tls *tls, struct buf *plain, struct err *err);
int tls_encrypt(struct tls *tls, struct slice plain, struct err *err);
/* Tells the other end that nothing more comes, if the session is sound. */
void tls_finish(struct tls *tls);
